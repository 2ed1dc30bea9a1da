"""The case routes. They change nothing, and any worker answers for any case."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Protocol

import msgspec
from aiohttp import ClientError, ClientSession, web
from yarl import URL

from spec_compiler import Assessment, EventError, Monitor, StateError
from worker.errors import BrokerError
from worker.web import pages
from worker.web.access import Access
from worker.web.history import Timeline
from worker.web.listing import Listing

log = logging.getLogger(__name__)

CASES_LISTED = 100
MAX_CASES_LISTED = 1_000

RELAYED = "Guidewatch-Relayed"
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": f"{pages.LIST_POLICY}; frame-ancestors 'none'",
}

Handler = Callable[[web.Request], Awaitable[web.Response]]


class Cases(Protocol):
    """What the routes need of a worker."""

    def holds(self, case_id: str) -> bool:
        """Whether the case's partition is here, and ready."""

    def owner(self, case_id: str) -> str | None:
        """The address of the worker that has its partition, if that is another."""

    def now(self) -> str | None:
        """By the clock that rings the timers, if that has started."""

    def peers(self) -> list[str]: ...
    def latest(self, case_id: str) -> Assessment | None: ...
    def timeline(self, case_id: str) -> Timeline | None: ...

    def what_if(self, case_id: str, record: bytes) -> Assessment | None:
        """`None` for a retry. Raises `EventError`."""

    async def worst(self, count: int) -> Listing: ...


class CaseRoutes:
    def __init__(self, monitor: Monitor, access: Access, client: ClientSession) -> None:
        self.cases: Cases | None = None
        """Set once the worker has reached Kafka."""
        self._monitor = monitor
        self._access = access
        self._client = client

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._guarded(self._home)),
            web.get("/cases", self._guarded(self._list)),
            web.get("/cases/{id:[^/]+}", self._guarded(self._show)),
            web.get("/cases/{id:[^/]+}/timeline", self._guarded(self._timeline)),
            web.post("/cases/{id:[^/]+}/what-if", self._guarded(self._what_if)),
        ]

    def _guarded(self, handler: Handler) -> Handler:
        async def guarded(request: web.Request) -> web.Response:
            try:
                self._access.check(request)
                response = await handler(request)
            except web.HTTPError as refusal:
                response = _refusal(request, refusal)
            except web.RequestPayloadError:
                response = _refusal(request, web.HTTPBadRequest(text="the body cannot be read"))
            except (BrokerError, StateError) as error:
                log.warning("a case cannot be opened: %s", error)
                response = _refusal(request, unavailable(f"a case cannot be opened: {error}"))
            response.headers.update(_HEADERS)
            return response

        return guarded

    async def _home(self, _request: web.Request) -> web.Response:
        return _redirect("cases")

    async def _list(self, request: web.Request) -> web.Response:
        if case_id := request.query.get("id"):  # from the page's search box
            return _redirect(f"cases/{pages.segment(case_id)}")
        cases, count = self._ready(), _count(request.query)
        peers = [] if RELAYED in request.headers else cases.peers()
        own, *others = await asyncio.gather(
            cases.worst(count), *(self._listing_of(peer, request) for peer in peers)
        )
        assert own is not None
        listing = own.merged([each for each in others if each], count)
        if _wants_page(request):
            return _page(pages.open_cases(listing, self._monitor, cases.now()))
        return _json(msgspec.json.encode(listing))

    async def _listing_of(self, peer: str, request: web.Request) -> Listing | None:
        """The partitions of a worker that does not answer are then listed as missing."""
        try:
            return msgspec.json.decode(await self._relay(peer, request), type=Listing)
        except web.HTTPError:
            return None

    async def _show(self, request: web.Request) -> web.Response:
        cases, case_id = self._ready(), request.match_info["id"]
        if not cases.holds(case_id):
            body = await self._relay(cases.owner(case_id), request)
        elif assessment := cases.latest(case_id):
            body = assessment.to_json()
        else:
            raise web.HTTPNotFound(text="no such case is open, or was closed lately")
        if _wants_page(request):
            shown = msgspec.json.decode(body, type=Assessment)
            timeline = None
            # In trace mode it has none, and a worker of an earlier release has no such route.
            with suppress(web.HTTPNotFound, web.HTTPServiceUnavailable):
                timeline = msgspec.json.decode(
                    await self._history(request, "/timeline"), type=Timeline
                )
            return _page(pages.case(shown, self._monitor, cases.now(), timeline))
        return _json(body)

    async def _timeline(self, request: web.Request) -> web.Response:
        return _json(await self._history(request))

    async def _history(self, request: web.Request, below: str = "") -> bytes:
        cases, case_id = self._ready(), request.match_info["id"]
        if not cases.holds(case_id):
            return await self._relay(cases.owner(case_id), request, below)
        if (timeline := cases.timeline(case_id)) is None:
            raise web.HTTPNotFound(text="no such case has a history")
        return msgspec.json.encode(timeline)

    async def _what_if(self, request: web.Request) -> web.Response:
        record = await request.read()
        cases, case_id = self._ready(), request.match_info["id"]
        if not cases.holds(case_id):
            return _json(await self._relay(cases.owner(case_id), request))
        try:
            assessment = cases.what_if(case_id, record)
        except EventError as error:
            raise web.HTTPBadRequest(text=error.cause) from None
        if assessment is None:
            raise web.HTTPConflict(text="the case has already had this event")
        return _json(assessment.to_json())

    def _ready(self) -> Cases:
        if self.cases is None:
            raise unavailable("the worker is starting")
        return self.cases

    async def _relay(self, peer: str | None, request: web.Request, below: str = "") -> bytes:
        """Another worker's answer, for a path `below` this one if given. It asks nobody in turn."""
        url = request.rel_url
        if peer is None or RELAYED in request.headers:
            raise unavailable("the case's partition is moving or being restored")
        try:
            async with self._client.request(
                request.method,
                URL(peer + (url.raw_path + below if below else url.raw_path_qs), encoded=True),
                data=await request.read(),
                headers={RELAYED: "1", **self._access.credentials()},
                allow_redirects=False,
            ) as answer:
                body = await answer.read()
            if answer.status == web.HTTPOk.status_code:
                return body
            reason = msgspec.json.decode(body, type=dict[str, str])["error"]
        except (ClientError, TimeoutError, ValueError, KeyError):
            raise unavailable(f"the worker at {peer} does not answer") from None
        for refusal in (web.HTTPBadRequest, web.HTTPNotFound, web.HTTPConflict):
            if answer.status == refusal.status_code:
                raise refusal(text=reason)
        raise unavailable(f"the worker at {peer} says: {reason}")


def _refusal(request: web.Request, refusal: web.HTTPError) -> web.Response:
    reason = refusal.text or refusal.reason
    if _wants_page(request):
        may_pass = "Retry-After" in refusal.headers
        response = _page(pages.refusal(refusal.reason, reason, may_pass=may_pass))
    else:
        response = _json(msgspec.json.encode({"error": reason}))
    response.set_status(refusal.status)
    response.headers.extend(each for each in refusal.headers.items() if each[0] != "Content-Type")
    return response


def _redirect(relative: str) -> web.Response:
    return web.Response(status=302, headers={"Location": relative})


def _count(query: Mapping[str, str]) -> int:
    text = query.get("limit", str(CASES_LISTED))
    if not (text.isdecimal() and len(text) < 10 and 1 <= int(text) <= MAX_CASES_LISTED):
        raise web.HTTPBadRequest(text=f"limit must be from 1 to {MAX_CASES_LISTED}")
    return int(text)


def unavailable(reason: str) -> web.HTTPError:
    return web.HTTPServiceUnavailable(text=reason, headers={"Retry-After": "2"})


def _wants_page(request: web.Request) -> bool:
    return request.method != "POST" and request.headers.get("Accept", "").startswith("text/html")


def _page(html: str) -> web.Response:
    return web.Response(text=html, content_type="text/html", headers={"Vary": "Accept"})


def _json(body: bytes) -> web.Response:
    return web.Response(body=body, content_type="application/json", headers={"Vary": "Accept"})
