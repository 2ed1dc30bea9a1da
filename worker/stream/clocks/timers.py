"""What the passing of time does to a partition's cases: timers ring, and cases expire."""

import time
from collections.abc import Callable, Container
from itertools import islice

from spec_compiler.internal import SECOND
from worker.stream.cases.batch import SLICE_SECONDS, Batch
from worker.stream.cases.table import Shard, StoredCase, untouched_since
from worker.stream.clocks.horizons import Horizon
from worker.stream.settings import WorkerSettings

EXPIRIES_PER_BATCH = 10_000

Pending = Callable[[], Container[bytes]]
"""Gives the cases that have an event on its way, and that time leaves alone."""


def pass_time(
    shard: Shard, batch: Batch, horizon: Horizon, pending: Pending, settings: WorkerSettings
) -> bool:
    """Says whether all timers that are due have rung."""
    closed = untouched_since(shard.closed, horizon.wall - settings.forget_closed_after)
    for key in islice(closed, EXPIRIES_PER_BATCH):
        if key not in pending():
            batch.forget(key)

    if horizon.clock is not None:
        now, stop = (
            horizon.clock - int(settings.lateness * SECOND),
            time.monotonic() + SLICE_SECONDS,
        )
        for key in shard.timers_before(now):
            # A case that has changed since the horizon may be in the middle of its old events.
            if key not in pending() and StoredCase.unpack(shard.open[key]).touched < horizon.wall:
                batch.ring(key, now)
            if time.monotonic() > stop:
                return False  # so that no case expires ahead of its timer

    if settings.expire_idle_after is not None:
        idle = untouched_since(shard.open, horizon.wall - settings.expire_idle_after)
        for key in islice(idle, EXPIRIES_PER_BATCH):
            if key not in batch.changes and key not in pending():
                batch.expire(key)
    return True
