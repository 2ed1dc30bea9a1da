"""The worker's port: metrics and health for anyone, the case routes, and CDS Hooks."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from ipaddress import ip_address
from typing import NamedTuple

from aiohttp import ClientSession, ClientTimeout, web
from aiohttp.http import HttpProcessingError
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from yarl import URL

from spec_compiler import Monitor
from worker.errors import SettingsError
from worker.metrics.registry import Metrics
from worker.metrics.status import Status
from worker.web.access import Access, Verifier
from worker.web.cases import CaseRoutes
from worker.web.cds.calls import Calls
from worker.web.cds.feedback import Overrides
from worker.web.cds.routes import CdsRoutes
from worker.web.pacing import Pacing

log = logging.getLogger(__name__)

_RELAY_SECONDS = 10


class Binding(NamedTuple):
    host: str
    port: int
    advertised_host: str | None
    token: str | None
    verifier: Verifier | None = None


class Routes(NamedTuple):
    """They answer once they are given the worker's cases."""

    cases: CaseRoutes
    hooks: CdsRoutes


@asynccontextmanager
async def serving(
    binding: Binding,
    monitor: Monitor,
    status: Status,
    metrics: Metrics,
    calls: Calls,
    overrides: Overrides,
) -> AsyncIterator[tuple[str, Routes]]:
    """Yields the address at which other workers can reach this one, and the routes."""
    host, port = binding.host, binding.port
    access = Access(host, binding.token, binding.verifier)
    client = ClientSession(timeout=ClientTimeout(_RELAY_SECONDS, connect=2))
    cases = CaseRoutes(monitor, access, client)
    hooks = CdsRoutes(calls, overrides, access, client, status.illness)

    async def exposition(_request: web.Request) -> web.Response:
        body = generate_latest(metrics.registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def health(_request: web.Request) -> web.Response:
        return _answer(status.illness())

    async def readiness(_request: web.Request) -> web.Response:
        return _answer(status.illness() or (None if status.is_ready() else "recovering"))

    application = web.Application()
    application.add_routes(
        [
            web.get("/metrics", exposition),
            web.get("/healthz", health),
            web.get("/readyz", readiness),
            *map(Pacing().paced, (*cases.routes(), *hooks.routes())),
        ]
    )
    log.addFilter(_without_the_request)
    runner = web.AppRunner(application, access_log=None, logger=log, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise SettingsError(
                f"cannot listen on {host}:{port} ({error.strerror}); choose another --port"
            ) from None
        bound, port = runner.addresses[0][:2]
        log.info("listening on %s", _url(bound, port))
        if access.is_off:
            log.warning("cases are not served: beyond loopback that needs GUIDEWATCH_HTTP_TOKEN")
        yield _url(binding.advertised_host or _reachable(bound, access), port), Routes(cases, hooks)
    finally:
        await runner.cleanup()
        await client.close()


def _without_the_request(record: logging.LogRecord) -> bool:
    """aiohttp quotes a request that it cannot parse, which may hold a case id or the token."""
    error = record.exc_info and record.exc_info[1]
    if isinstance(error, HttpProcessingError | web.RequestPayloadError):
        record.msg, record.args = "a request was malformed: %s", (type(error).__name__,)
        record.exc_info = None
    return True


def _url(host: str, port: int) -> str:
    return str(URL.build(scheme="http", host=host, port=port))


def _reachable(bound: str, access: Access) -> str:
    """A container's name often means nothing to its neighbours, but its address does."""
    if not access.can_authenticate or not ip_address(bound).is_unspecified:
        return bound
    try:
        return socket.gethostbyname(socket.gethostname())
    except OSError as error:
        raise SettingsError(
            f"cannot find this machine's address ({error.strerror}); give --advertised-host"
        ) from None


def _answer(problem: str | None) -> web.Response:
    return web.Response(status=503 if problem else 200, text=f"{problem or 'ok'}\n")
