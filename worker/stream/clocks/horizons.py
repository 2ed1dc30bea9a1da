"""Finds, for a shard, a time before which it has seen all events for its cases.

Only up to there may a deadline pass or a case count as idle: a backlog may hold its next event.
"""

import logging
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from spec_compiler.internal import SECOND, readable, stamp
from worker.events.event_clock import believed
from worker.stream.cases.checkpoint import Checkpoint
from worker.stream.settings import WorkerSettings

log = logging.getLogger(__name__)

INTERVAL_SECONDS = 0.5


class Horizon(NamedTuple):
    wall: float
    """In seconds since 1970."""
    clock: int | None
    """What the chosen clock showed then, in microseconds since 1970."""


class Horizons:
    def __init__(
        self, settings: WorkerSettings, checkpoints: Callable[[], Iterable[Checkpoint]]
    ) -> None:
        """`checkpoints` gives those of the worker's shards, which the event clock goes by."""
        self._settings = settings
        self._checkpoints = checkpoints
        self._next: dict[int, tuple[float, Horizon]] = {}
        self._stray: int | None = None

    def passed(self, shard: int, known_until: float) -> Horizon | None:
        """`known_until` is the monotonic time as of which the shard has seen every event."""
        at, horizon = self._next.get(shard) or self._next.setdefault(shard, self._now())
        if known_until < at or time.monotonic() < at + INTERVAL_SECONDS:
            return None
        self._next[shard] = self._now()
        return horizon

    def clock(self, wall: float) -> int | None:
        return self._event_time() if self._settings.clock == "event" else int(wall * SECOND)

    def _now(self) -> tuple[float, Horizon]:
        wall = time.time()
        return time.monotonic(), Horizon(wall, self.clock(wall))

    def _event_time(self) -> int | None:
        times = [each for checkpoint in self._checkpoints() for each in checkpoint.recent.values()]
        clock = believed(times, int(self._settings.max_leap * SECOND))
        if clock is not None and clock < max(times) != self._stray:
            self._stray = max(times)
            log.warning(
                "an event's time is more than --max-leap beyond the other cases', so their clock "
                "stays at %s until more cases get there",
                readable(stamp(clock)),
            )
        return clock
