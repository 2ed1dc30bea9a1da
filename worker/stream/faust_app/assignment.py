"""The partitions of the table that this worker holds: claims them, and again after a fault."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from datetime import tzinfo
from functools import partial

from worker.errors import BrokerError
from worker.metrics.registry import Metrics
from worker.stream.cases.layout import Layout
from worker.stream.cases.partition import Partition
from worker.stream.cases.table import Shard
from worker.stream.order.feed import Feed
from worker.stream.order.inbox import Inbox
from worker.stream.settings import WorkerSettings

log = logging.getLogger(__name__)

RETRY_SECONDS = 2.0
"""Longer than a heartbeat, so that a fenced worker hears of its loss before it claims again."""


class Assignment:
    """No lock is shared: a partition only ever waits for its own commit."""

    def __init__(
        self,
        settings: WorkerSettings,
        layout: Layout,
        feed: Feed,
        shards: dict[int, Shard],
        zone: tzinfo,
        metrics: Metrics,
    ) -> None:
        """`shards` is the Faust table's, and is kept to those that are held."""
        self.layout = layout
        self.rebalancing = True
        self.held: dict[int, Partition] = {}
        self.ready: dict[Partition, Inbox] = {}
        """Those that are claimed, restored and not at fault."""
        self.committing: dict[Partition, asyncio.Task[None]] = {}
        self.stirred = asyncio.Event()
        """Set whenever some partition may have something to do."""
        self.failed: asyncio.Future[None] = asyncio.Future()
        """Gets the error that keeps the worker from going on."""
        self._settings = settings
        self._feed = feed
        self._shards = shards
        self._zone = zone
        self._metrics = metrics
        self._claiming: dict[Partition, asyncio.Task[None]] = {}
        self._generation = 0
        self._stopped = False
        self._threads = ThreadPoolExecutor(2 * layout.shards, "partition")

    def suspend(self) -> None:
        self.rebalancing = True
        self._generation += 1
        self.ready.clear()

    def assign(self, numbers: set[int]) -> None:
        self.suspend()
        if self._stopped:
            return
        self.rebalancing = False
        numbers = {number for number in numbers if number < self.layout.shards}
        for number in self.held.keys() - numbers:
            self.held.pop(number).abandoned = True
            del self._shards[number]
        # Even a partition that stays may have been elsewhere in between, so all are claimed.
        for number in sorted(numbers):
            if number not in self.held:
                settings = self._settings
                partition = Partition(
                    number, self.layout, settings.connection, settings.topics, settings.data_dir
                )
                self.held[number], self._shards[number] = partition, partition.shard
            self._start_claim(self.held[number], delay=0)
        log.info("assigned partitions: %s", sorted(numbers) or "none")

    def start_over(self, reason: str, partitions: Collection[Partition] | None = None) -> None:
        for partition in list(self.ready if partitions is None else partitions):
            log.warning(
                "partition %d starts over from its last commit: %s", partition.number, reason
            )
            self._metrics.broker_faults.inc()
            if self.ready.pop(partition, None) is not None:
                self._start_claim(partition, delay=RETRY_SECONDS)

    def fail(self, error: BaseException | None) -> None:
        if error is not None and not self.failed.done():
            self.suspend()
            self.failed.set_exception(error)

    async def stop(self) -> None:
        """Lets the batches under way commit."""
        self._stopped = True
        self.suspend()
        for partition in self.held.values():
            partition.abandoned = True
        if self.committing:
            await asyncio.wait(self.committing.values())
        self._threads.shutdown(wait=False, cancel_futures=True)

    def is_ready(self) -> bool:
        return not self.rebalancing and len(self.ready) == len(self.held)

    def inboxes(self) -> Collection[Inbox]:
        return self.ready.values()

    def ready_shards(self) -> dict[int, Shard]:
        return {partition.number: partition.shard for partition in self.ready}

    def wake(self) -> None:
        self.stirred.set()

    async def in_thread(self, work: Callable[[], None]) -> None:
        await asyncio.get_running_loop().run_in_executor(self._threads, work)

    def _start_claim(self, partition: Partition, delay: float) -> None:
        if partition not in self._claiming:
            task = self._claiming[partition] = asyncio.create_task(self._claim(partition, delay))
            task.add_done_callback(lambda done: self.fail(done.exception()))

    async def _claim(self, partition: Partition, delay: float) -> None:
        while not partition.abandoned:
            await asyncio.sleep(delay)
            if self.rebalancing or partition.abandoned or partition in self.committing:
                delay = 0.02
                continue
            generation, began = self._generation, time.monotonic()
            try:
                await self.in_thread(partial(partition.claim, self._feed.events))
            except BrokerError as error:
                log.warning("partition %d cannot be claimed yet: %s", partition.number, error)
                self._metrics.broker_faults.inc()
                delay = RETRY_SECONDS
                continue
            if generation == self._generation:
                inbox = Inbox(partition.number, partition.checkpoint, self._feed.events, self._zone)
                self.ready[partition] = inbox
                self._metrics.recovery.observe(time.monotonic() - began)
                log.info("partition %d is ready", partition.number)
                break
        del self._claiming[partition]
