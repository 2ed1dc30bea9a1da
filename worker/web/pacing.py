"""Keeps a flood of requests from starving the events, with which they share a thread."""

import asyncio
import time

from aiohttp import web

SHARE_SECONDS = 0.02
"""Of each round of the event loop. An event needs some tens of rounds from Kafka to its alert."""


class Pacing:
    def __init__(self) -> None:
        self._began: float | None = None
        """When this round's first request did."""

    def paced(self, route: web.RouteDef) -> web.RouteDef:
        async def in_its_turn(request: web.Request) -> web.StreamResponse:
            await self.wait()
            return await route.handler(request)

        return web.route(route.method, route.path, in_its_turn, **route.kwargs)

    async def wait(self) -> None:
        while self._began is not None and time.monotonic() - self._began > SHARE_SECONDS:
            await asyncio.sleep(0)
        if self._began is None:
            self._began = time.monotonic()
            asyncio.get_running_loop().call_soon(self._next_round)

    def _next_round(self) -> None:
        self._began = None
