"""Watches that the worker gets on, so that it never idles looking healthy."""

import asyncio
import gc
import logging
import time
from itertools import count

from worker.errors import BrokerError
from worker.stream.owner import Owner
from worker.stream.workarounds import App, Offsets
from worker.web.metrics import Metrics
from worker.web.status import Status

log = logging.getLogger(__name__)

INTERVAL_SECONDS = 1.0

_TICKS_BETWEEN_FULL_COLLECTIONS = 60


async def watch(app: App, owner: Owner, status: Status, metrics: Metrics) -> None:
    """Reports to the consumer group, measures the lag, and expires cases."""
    horizons = Horizons()
    for tick in count(1):
        await asyncio.sleep(INTERVAL_SECONDS)
        # A dropped fetch is a reference cycle around a large buffer, and a steady stream allocates
        # too little to set the collector off.
        gc.collect(0 if tick % _TICKS_BETWEEN_FULL_COLLECTIONS else 2)
        began, asked_at = time.monotonic(), time.time()
        try:
            ends = await app.report(owner.offsets())
        except BrokerError as error:
            log.warning("%s", error)
            status.report(str(error))
            continue
        if owner.rebalancing:
            status.report("waiting for the consumer group")
            continue
        reached = await owner.wanted()
        lags = {tp: max(0, end - reached[tp]) for tp, end in ends.items() if tp in reached}
        metrics.lag.set(sum(lags.values()))
        idle = {tp.partition for tp in lags} - {tp.partition for tp in lags if lags[tp]}
        stuck = [
            number
            for number, partition in owner.held.items()
            if number not in idle and partition.progressed_at < began - INTERVAL_SECONDS
        ]
        status.report(f"no progress on partitions {sorted(stuck)}" if stuck else None)
        await owner.expire(horizons.passed(ends, asked_at, reached))


class Horizons:
    """Finds a time for each partition before which all of its events have been assessed.

    A busy partition is never without lag, but it does pass where it ended a moment ago.
    """

    def __init__(self) -> None:
        self._marks: dict[int, tuple[Offsets, float]] = {}

    def passed(self, ends: Offsets, now: float, reached: Offsets) -> dict[int, float]:
        """`ends` are the ends of the partitions at the time `now`."""
        passed = {}
        for number in sorted({tp.partition for tp in ends}):
            own = {tp: end for tp, end in ends.items() if tp.partition == number}
            marked, marked_at = self._marks.setdefault(number, (own, now))
            if all(reached.get(tp, -1) >= end for tp, end in marked.items()):
                passed[number] = marked_at
                self._marks[number] = (own, now)
        return passed
