"""Watches that the worker gets on, so that it never idles looking healthy."""

import asyncio
import logging
import time
from collections.abc import Iterator
from itertools import count

from worker.errors import BrokerError
from worker.metrics.registry import Metrics
from worker.metrics.status import Status
from worker.metrics.tally import Cohort, Readings, TopicProblem
from worker.stream.cases.partition import Partition
from worker.stream.cases.ranks import unpack_rank
from worker.stream.cases.told import note_for_the_group
from worker.stream.faust_app import memory
from worker.stream.faust_app.assignment import Assignment
from worker.stream.faust_app.workarounds import App, GroupOffsets
from worker.stream.kafka.admin import Admin
from worker.stream.kafka.audit import topic_problems
from worker.stream.order.feed import Feed
from worker.stream.settings import Topics

log = logging.getLogger(__name__)

INTERVAL_SECONDS = 1.0
AUDIT_SECONDS = 30.0


class Health:
    def __init__(self, app: App, assignment: Assignment, feed: Feed, shards: int) -> None:
        self._app = app
        self._assignment = assignment
        self._feed = feed
        self._shards = shards
        self._group_trouble: str | None = None
        self._furthest: dict[Partition, int] = {}
        self._lags: dict[int, int] = {}

    async def watch(self, status: Status) -> None:
        for tick in count(1):
            await asyncio.sleep(INTERVAL_SECONDS)
            memory.release(tick)
            stuck = sorted(self._stuck())
            if self._assignment.rebalancing:
                status.report(self._group_trouble or "waiting for the consumer group")
            elif stuck:
                trouble = self._feed.trouble or self._feed.frames.trouble
                cause = f": {trouble}" if trouble else ""
                status.report(f"no progress on partitions {stuck}{cause}")
            else:
                # A worker that is getting on needs its group only at the next rebalance.
                status.report(None if self._assignment.held else self._feed.trouble)

    async def report_to_the_group(self) -> None:
        """For lag monitors, and as a witness should the changelog be lost. Nothing waits for it."""
        while True:
            await asyncio.sleep(INTERVAL_SECONDS)
            try:
                await self._app.report(self.offsets(list(self._assignment.ready)))
                self._group_trouble = None
            except BrokerError as error:
                log.warning("%s", error)
                self._group_trouble = str(error)

    def offsets(self, partitions: list[Partition]) -> GroupOffsets:
        events = self._feed.events
        return {
            number: (offset, note_for_the_group(each.checkpoint, number) * (number == each.number))
            for each in partitions
            if each.checkpoint.sources and each.checkpoint.source.id == events.id
            for number, offset in each.checkpoint.source.offsets.items()
            if number % self._shards == each.number
        }

    def readings(self) -> Readings:
        """Cases count only while their partition is ready, so that no two workers count one."""
        ready, held = self._assignment.ready, self._assignment.held
        self._lags |= {each.number: inbox.lag(self._shards) for each, inbox in ready.items()}
        return Readings(
            cohorts=[
                Cohort(cases, *unpack_rank(rank))
                for each in ready
                for rank, cases in each.shard.ranks.items()
            ],
            timers=sum(len(each.shard.timers) for each in ready),
            overdue=[care for each in ready for care in each.shard.all_overdue()],
            cases_overdue=sum(len(each.shard.overdue) for each in ready),
            lag=sum(self._lags.get(number, 0) for number in held),
            ready=len(ready),
            recovering=len(held) - len(ready),
            lost=sum(inbox.checkpoint.lost for inbox in ready.values()),
            lost_at=max((inbox.checkpoint.lost_at for inbox in ready.values()), default=0),
        )

    def _stuck(self) -> Iterator[int]:
        """Reading through a backlog is progress too, but not reading it once more after a fault."""
        now, assignment = time.monotonic(), self._assignment
        furthest = {each: self._furthest.get(each, 0) for each in assignment.held.values()}
        for partition in furthest:
            lanes = inbox.lanes if (inbox := assignment.ready.get(partition)) else []
            if (read := sum(lane.read for lane in lanes)) > furthest[partition]:
                furthest[partition] = read
                if any(lane.is_behind for lane in lanes) and partition not in assignment.committing:
                    partition.progressed_at = now
            if partition.progressed_at < now - 2 * INTERVAL_SECONDS:
                yield partition.number
        self._furthest = furthest


async def audit(admin: Admin, topics: Topics, metrics: Metrics) -> None:
    """A topic's settings can change at any time. Each problem is logged when first seen."""
    while True:
        try:
            found = await asyncio.to_thread(topic_problems, admin, topics)
        except BrokerError as error:
            log.warning("the topics' settings were not checked: %s", error)
        else:
            for problem in found:
                if problem not in metrics.topic_problems:
                    log.log(_level(problem), "%s", problem.message)
            metrics.topic_problems = found
        await asyncio.sleep(AUDIT_SECONDS)


def _level(problem: TopicProblem) -> int:
    return logging.ERROR if problem.kind in ("compacted", "not_compacted") else logging.WARNING
