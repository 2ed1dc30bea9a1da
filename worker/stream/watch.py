"""Watches that the worker gets on, so that it never idles looking healthy."""

import asyncio
import logging
import time

from worker.errors import BrokerError
from worker.stream.owner import Owner
from worker.stream.workarounds import App
from worker.web.metrics import Metrics
from worker.web.status import Status

log = logging.getLogger(__name__)

INTERVAL_SECONDS = 1.0


async def watch(app: App, owner: Owner, status: Status, metrics: Metrics) -> None:
    """Reports to the consumer group, measures the lag, and expires cases where there is none."""
    while True:
        await asyncio.sleep(INTERVAL_SECONDS)
        began = time.monotonic()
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
        behind = {tp: end - reached.get(tp, 0) for tp, end in ends.items() if tp in reached}
        metrics.lag.set(sum(max(0, records) for records in behind.values()))
        caught_up = {tp.partition for tp in behind} - {
            tp.partition for tp in behind if behind[tp] > 0
        }
        stuck = [
            number
            for number, partition in owner.held.items()
            if number not in caught_up and partition.progressed_at < began - INTERVAL_SECONDS
        ]
        status.report(f"no progress on partitions {sorted(stuck)}" if stuck else None)
        await owner.expire(sorted(caught_up))
