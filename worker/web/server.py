"""Serves `/metrics`, `/healthz` and `/readyz`."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from worker.errors import SettingsError
from worker.web.metrics import Metrics
from worker.web.status import Status

log = logging.getLogger(__name__)


@asynccontextmanager
async def serving(host: str, port: int, status: Status, metrics: Metrics) -> AsyncIterator[None]:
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
        ]
    )
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise SettingsError(
                f"cannot listen on {host}:{port} ({error.strerror}); choose another --port"
            ) from None
        log.info("serving metrics and health on http://%s:%d", *runner.addresses[0][:2])
        yield
    finally:
        await runner.cleanup()


def _answer(problem: str | None) -> web.Response:
    return web.Response(status=503 if problem else 200, text=f"{problem or 'ok'}\n")
