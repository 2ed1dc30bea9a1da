"""The routes of CDS Hooks. Any worker answers for any case, and for any worker's card."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Protocol

import msgspec
from aiohttp import ClientError, ClientSession, web
from yarl import URL

from spec_compiler import EventError, StateError
from spec_compiler.internal import stamp
from worker.errors import BrokerError
from worker.events.fhir.elements import Json
from worker.text import lasting
from worker.web.access import Access
from worker.web.cases import RELAYED, unavailable
from worker.web.cds.calls import Call, Calls, MissingDataError, decoded
from worker.web.cds.cards import Card, out_of_date
from worker.web.cds.feedback import REASON_SYSTEM, REASONS, Feedback, Overrides
from worker.web.cds.hooks import HOOKS, Held, cards_for

log = logging.getLogger(__name__)

_LONGEST_CHAIN_OF_MERGES = 16
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_REASONS = [{"system": REASON_SYSTEM, "code": c, "display": words} for c, words in REASONS.items()]

Answer = tuple[int, Json]


class Cases(Protocol):
    """What these routes need of a worker. `worker.web.cases.Cases` describes the shared part."""

    def holds(self, case_id: str) -> bool: ...
    def owner(self, case_id: str) -> str | None: ...
    def peers(self) -> list[str]: ...
    def now(self) -> str | None: ...

    def held(self, case_id: str) -> Held | str:
        """Or the case that it has been merged into."""


class CdsRoutes:
    def __init__(
        self,
        calls: Calls,
        overrides: Overrides,
        access: Access,
        client: ClientSession,
        illness: Callable[[], str | None],
    ) -> None:
        self.cases: Cases | None = None
        """Set once the worker has reached Kafka."""
        self._calls = calls
        self._overrides = overrides
        self._access = access
        self._client = client
        self._illness = illness
        self._hooks = [each for each in HOOKS if calls.reads_orders or each == "patient-view"]

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/cds-services", self._guarded(self._discover)),
            web.post("/cds-services/{id}", self._guarded(self._call)),
            web.post("/cds-services/{id}/feedback", self._guarded(self._feedback, changes=True)),
        ]

    def _guarded(
        self, handler: Callable[[web.Request], Awaitable[Answer]], *, changes: bool = False
    ) -> Callable[[web.Request], Awaitable[web.Response]]:
        async def guarded(request: web.Request) -> web.Response:
            headers = []
            try:
                self._access.check_client(request, changes=changes)
                status, body = await handler(request)
            except web.HTTPError as refusal:
                status, body = refusal.status, {"error": refusal.text}
                headers = [each for each in refusal.headers.items() if each[0] != "Content-Type"]
            except web.RequestPayloadError:
                status, body = 400, {"error": "the body cannot be read"}
            except EventError as error:
                status = 412 if isinstance(error, MissingDataError) else 400
                body = {"error": error.cause}
            except (BrokerError, StateError) as error:
                log.warning("a CDS Hooks call failed: %s", error)
                status, body = 503, {"error": str(error)}
            return web.Response(
                status=status,
                body=msgspec.json.encode(body),
                content_type="application/json",
                headers=[*_HEADERS.items(), *headers],
            )

        return guarded

    async def _discover(self, _request: web.Request) -> Answer:
        prefetch = {"prefetch": self._calls.prefetch} if self._calls.prefetch else {}
        services = [
            {"id": hook, "hook": hook, "title": "guidewatch", "description": HOOKS[hook]} | prefetch
            for hook in self._hooks
        ]
        return 200, {"services": services}

    async def _call(self, request: web.Request) -> Answer:
        service, call = self._service(request), decoded(await request.read(), Call)
        if call.hook != service:
            raise EventError(f"this service is for {service}, not for {call.hook[:40]!r}")
        cases, is_relayed = self._ready(), RELAYED in request.headers
        case_id = asked = (is_relayed and request.query.get("case")) or self._calls.case_of(call)
        for _ in range(_LONGEST_CHAIN_OF_MERGES):
            if cases.holds(case_id):
                if isinstance(held := cases.held(case_id), Held):
                    return 200, {"cards": self._cards(call, held, held.present(self._clock()))}
                case_id = held
            elif is_relayed and case_id != asked:
                return 409, {"merged_into": case_id}
            elif is_relayed or (owner := cases.owner(case_id)) is None:
                raise unavailable("the case's partition is moving or being restored")
            else:
                status, body = await self._relay(owner, request, case=case_id)
                if status != 409:
                    return status, body
                case_id = body["merged_into"]
        raise unavailable("the case is being merged")

    def _cards(self, call: Call, held: Held, now: str) -> list[Json]:
        cards = cards_for(call, self._calls, held, now)
        if cause := self._illness():
            cards.append(out_of_date(cause))
        return [self._issued(card, call, held, now) for card in cards]

    def _issued(self, card: Card, call: Call, held: Held, now: str) -> Json:
        """Clients send feedback only on a card that has a uuid."""
        monitor = held.monitor
        if not (card.at_stake and monitor.continuous and self._access.can_authenticate):
            return card.as_json(monitor.name)
        rules = "; ".join(monitor.descriptions.get(name, name) for name in card.at_stake)
        lasts = self._overrides.lasts
        period = "for the rest of this case" if lasts is None else f"for {lasting(lasts)}"
        note = f"Overriding this with a reason switches off, {period}: {rules}."
        issued = card._replace(details=[*card.details, note]).as_json(monitor.name)
        uuid = self._overrides.issue(card, held, call.context.user_id, now)
        return {"uuid": uuid, **issued, "overrideReasons": _REASONS}

    async def _feedback(self, request: web.Request) -> Answer:
        self._service(request)
        reasons, cases = decoded(await request.read(), Feedback).reasons(), self._ready()
        found = await self._overrides.publish(reasons, self._clock())
        if RELAYED in request.headers or len(found) == len(reasons):
            return 200, {"overridden": found}
        asked = (self._relay(peer, request) for peer in cases.peers())
        trouble = None
        for answer in await asyncio.gather(*asked, return_exceptions=True):
            if isinstance(answer, web.HTTPError):
                trouble = answer.text
            elif isinstance(answer, BaseException):
                raise answer
            else:
                found += answer[1].get("overridden", [])
                trouble = answer[1].get("error", trouble)
        if not (missing := [each[:40] for each in reasons if each not in found]):
            return 200, {"overridden": found}
        cause = trouble or "no worker remembers it as one that can be overridden"
        error = f"the card {missing[0]} was not overridden: {cause}"
        return 503 if trouble else 404, {"error": error, "overridden": found}

    def _service(self, request: web.Request) -> str:
        if (name := request.match_info["id"]) in self._hooks:
            return name
        hint = "; orders need a [[fhir.code]] for MedicationRequest" * (name in HOOKS)
        raise web.HTTPNotFound(text=f"there is no such service{hint}")

    def _ready(self) -> Cases:
        if self.cases is None:
            raise unavailable("the worker is starting")
        return self.cases

    def _clock(self) -> str:
        return self._ready().now() or stamp(time.time_ns() // 1000)

    async def _relay(self, peer: str, request: web.Request, **query: str) -> Answer:
        """With the client's own credentials, since workers need not share a token."""
        credentials = {k: request.headers[k] for k in ("Authorization",) if k in request.headers}
        try:
            async with self._client.post(
                URL(peer + request.path).with_query(query),
                data=await request.read(),
                headers={RELAYED: "1", **credentials},
                allow_redirects=False,
            ) as answer:
                return answer.status, msgspec.json.decode(await answer.read(), type=dict)
        except (ClientError, TimeoutError, ValueError):
            raise unavailable(f"the worker at {peer} does not answer") from None
