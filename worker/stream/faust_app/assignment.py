"""Holds this worker's partitions: claims them, feeds them, and claims them again after a fault."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor

from faust.types import TP

from worker.errors import BrokerError
from worker.metrics.registry import Metrics
from worker.metrics.tally import Cohort, Readings
from worker.stream.cases.batch import SLICE_SECONDS, Batch
from worker.stream.cases.partition import Partition
from worker.stream.cases.ranks import unpack_rank
from worker.stream.cases.table import Shard
from worker.stream.cases.versions import Versions
from worker.stream.clocks.horizons import Horizon
from worker.stream.clocks.timers import pass_time
from worker.stream.faust_app.workarounds import CaseTable, Offsets, Poll
from worker.stream.kafka.admin import partitions_changed
from worker.stream.settings import WorkerSettings

log = logging.getLogger(__name__)

RETRY_SECONDS = 2.0
"""Longer than a heartbeat, so that a fenced worker hears of its loss before it claims again."""


class Owner:
    def __init__(
        self,
        settings: WorkerSettings,
        table: CaseTable,
        partitions: int,
        versions: Versions,
        metrics: Metrics,
    ) -> None:
        self.rebalancing = True
        self.held: dict[int, Partition] = {}
        self.ready: dict[int, Partition] = {}
        """Those that are claimed, restored and not at fault."""
        self.lags: dict[TP, int] = {}
        self.failed: asyncio.Future[None] = asyncio.Future()
        """Gets the error that keeps the worker from going on."""
        self._settings = settings
        self._table = table
        self._partitions = partitions
        self._versions = versions
        self._metrics = metrics
        self._claiming: dict[Partition, asyncio.Task[None]] = {}
        self._generation = 0
        self._stopped = False
        self._busy = asyncio.Lock()
        self._threads = ThreadPoolExecutor(2 * partitions, "partition")

    def suspend(self) -> None:
        self.rebalancing = True
        self._generation += 1
        self.ready.clear()

    def assign(self, partitions: set[int]) -> None:
        self.suspend()
        if self._stopped:
            return
        self.rebalancing = False
        for number in self.held.keys() - partitions:
            self.held.pop(number).abandoned = True
            del self._table.shards[number]
        # Even a partition that stays may have been elsewhere in between, so all are claimed.
        for number in sorted(partitions):
            if number not in self.held:
                shard = self._table.shards[number] = Shard()
                self.held[number] = Partition(number, shard, self._settings)
            self._start_claim(self.held[number], delay=0)
        log.info("assigned partitions: %s", sorted(partitions) or "none")

    def start_over(self, partitions: Iterable[int], reason: str) -> None:
        for number in partitions:
            log.warning("partition %d starts over from its last commit: %s", number, reason)
            self._metrics.broker_faults.inc()
            if (partition := self.ready.pop(number, None)) is not None:
                self._start_claim(partition, delay=RETRY_SECONDS)

    def fail(self, error: BaseException | None) -> None:
        if error is not None and not self.failed.done():
            self.ready.clear()
            self.failed.set_exception(error)

    async def stop(self) -> Offsets:
        """Lets the batches under way commit, and returns the offsets that they reach."""
        async with self._busy:
            offsets = self.offsets()
            self._stopped = True
            self.suspend()
            for partition in self.held.values():
                partition.abandoned = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        return offsets

    def is_ready(self) -> bool:
        return not self.rebalancing and len(self.ready) == len(self.held)

    def readings(self) -> Readings:
        """Cases count only while their partition is ready, so that no two workers count one."""
        shards = [partition.shard for partition in self.ready.values()]
        return Readings(
            cohorts=[
                Cohort(cases, *unpack_rank(rank))
                for shard in shards
                for rank, cases in shard.ranks.items()
            ],
            timers=sum(len(each.timers) for each in shards),
            lag=sum(lag for tp, lag in self.lags.items() if tp.partition in self.held),
            ready=len(self.ready),
            recovering=len(self.held) - len(self.ready),
        )

    def offsets(self) -> Offsets:
        return {
            TP(topic, number): offset
            for number, partition in self.ready.items()
            for topic, offset in zip(
                self._settings.topics.sources, partition.shard.checkpoint.offsets, strict=True
            )
        }

    async def wanted(self) -> Offsets:
        async with self._busy:
            return self.offsets()

    async def take(self, poll: Poll) -> None:
        """Assesses what was fetched. One partition computes while the others commit."""
        async with self._busy:
            poll.taken.set()
            numbers = sorted({tp.partition for tp in poll.fetched})
            await self._run(numbers, lambda partition, batch: self._fill(partition, batch, poll))

    def feeders(self) -> dict[int, list[TP]]:
        """For each partition that is ready, those that have forwarded events to it."""
        return {
            number: [
                TP(self._settings.topics.events, int(n)) for n in each.shard.checkpoint.forwarded
            ]
            for number, each in self.ready.items()
        }

    def event_time(self) -> int | None:
        times = [each.shard.checkpoint.event_time for each in self.ready.values()]
        return max((time for time in times if time is not None), default=None)

    async def pass_time(self, horizons: Mapping[int, Horizon]) -> None:
        async with self._busy:
            await self._run(
                horizons,
                lambda p, batch: pass_time(p.shard, batch, horizons[p.number], self._settings),
            )

    async def _run(self, numbers: Iterable[int], fill: Callable[[Partition, Batch], None]) -> None:
        commits = []
        for number in numbers:
            if (partition := self.ready.get(number)) is None:
                continue
            batch = Batch(
                number,
                self._partitions,
                partition.shard,
                self._versions,
                self._settings,
                time.time(),
            )
            try:
                fill(partition, batch)
            except BrokerError as error:
                self.start_over([number], str(error))
            else:
                commits.append(asyncio.ensure_future(self._commit(partition, batch)))
            await asyncio.sleep(0)
        await asyncio.gather(*commits)

    def _fill(self, partition: Partition, batch: Batch, poll: Poll) -> None:
        for source, topic in enumerate(self._settings.topics.sources):
            fetched = poll.fetched.get(TP(topic, partition.number))
            if fetched is None or fetched.start != batch.checkpoint.offsets[source]:
                continue
            deadline = time.monotonic() + SLICE_SECONDS
            for record in fetched.records:
                batch.take(source, record)
                if time.monotonic() > deadline:
                    break
            else:
                batch.checkpoint.offsets[source] = fetched.end

    async def _commit(self, partition: Partition, batch: Batch) -> None:
        if batch.tally.outcomes or batch.changes:
            try:
                await self._in_thread(lambda: partition.commit(batch))
            except BrokerError as error:
                self.start_over([partition.number], str(error))
                return
            self._metrics.count(batch.tally, batch.now, time.time())
        elif batch.checkpoint == partition.shard.checkpoint:
            return
        partition.adopt(batch)

    def _start_claim(self, partition: Partition, delay: float) -> None:
        if partition not in self._claiming:
            task = self._claiming[partition] = asyncio.create_task(self._claim(partition, delay))
            task.add_done_callback(lambda done: self.fail(done.exception()))

    async def _claim(self, partition: Partition, delay: float) -> None:
        if partition.number >= self._partitions:
            raise partitions_changed(self._settings.topics, partition.number + 1, self._partitions)
        while not partition.abandoned:
            await asyncio.sleep(delay)
            async with self._busy:  # waits for a commit that is under way
                generation = self._generation
            if self.rebalancing or partition.abandoned:
                delay = 0.05
                continue
            try:
                began = time.monotonic()
                await self._in_thread(partition.claim)
            except BrokerError as error:
                log.warning("partition %d cannot be claimed yet: %s", partition.number, error)
                self._metrics.broker_faults.inc()
                delay = RETRY_SECONDS
                continue
            if generation == self._generation:
                self.ready[partition.number] = partition
                self._metrics.recovery.observe(time.monotonic() - began)
                log.info("partition %d is ready", partition.number)
                break
        del self._claiming[partition]

    async def _in_thread(self, work: Callable[[], None]) -> None:
        await asyncio.get_running_loop().run_in_executor(self._threads, work)
