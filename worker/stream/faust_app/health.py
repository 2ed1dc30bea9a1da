"""Watches that the worker gets on, so that it never idles looking healthy."""

import asyncio
import logging
import time
from itertools import count

from worker.errors import BrokerError
from worker.metrics.status import Status
from worker.stream.clocks.horizons import Horizon, Horizons
from worker.stream.faust_app import memory
from worker.stream.faust_app.assignment import Owner
from worker.stream.faust_app.workarounds import App

log = logging.getLogger(__name__)

INTERVAL_SECONDS = 1.0


async def watch(app: App, owner: Owner, status: Status) -> None:
    """Reports to the consumer group, measures the lag, rings timers and expires cases."""
    horizons = Horizons()
    for tick in count(1):
        await asyncio.sleep(INTERVAL_SECONDS)
        memory.release(tick)
        began, now = time.monotonic(), Horizon(time.time(), owner.event_time())
        feeders = owner.feeders()
        try:
            progress = await app.report(owner.offsets(), set().union(*feeders.values()))
        except BrokerError as error:
            log.warning("%s", error)
            status.report(str(error))
            continue
        if owner.rebalancing:
            status.report("waiting for the consumer group")
            continue
        reached = await owner.wanted()
        lags = {tp: max(0, end - reached[tp]) for tp, end in progress.ends.items() if tp in reached}
        owner.lags = lags
        idle = {tp.partition for tp in lags} - {tp.partition for tp in lags if lags[tp]}
        stuck = [
            number
            for number, partition in owner.held.items()
            if number not in idle and partition.progressed_at < began - INTERVAL_SECONDS
        ]
        status.report(f"no progress on partitions {sorted(stuck)}" if stuck else None)
        # A batch that was under way at `now` may have shown a feeder that was not asked about.
        asked = {
            number: each for number, each in owner.feeders().items() if each == feeders.get(number)
        }
        await owner.pass_time(horizons.passed(now, progress, reached, asked))
