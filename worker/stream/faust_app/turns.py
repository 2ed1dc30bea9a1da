"""Gives each shard its turn with the agent. One computes while the others commit."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache

from worker.errors import BrokerError
from worker.events.feeds.remarks import UnmappedLog
from worker.metrics.registry import Metrics
from worker.stream.cases.batch import SLICE_SECONDS, Batch
from worker.stream.cases.checkpoint import Checkpoint
from worker.stream.cases.partition import Partition
from worker.stream.cases.versions import Versions
from worker.stream.clocks.horizons import Horizon, Horizons
from worker.stream.clocks.timers import pass_time
from worker.stream.faust_app.assignment import Assignment
from worker.stream.faust_app.sweeps import Sweeps
from worker.stream.order.chunks import Arrival
from worker.stream.order.inbox import Inbox
from worker.stream.settings import WorkerSettings

IDLE_COMMIT_SECONDS = 5.0
"""A shard with no events of its own still has to note how far it has looked for them."""

REBUILD_ENDS_AFTER_SECONDS = 3_600

_YIELD_AFTER_SECONDS = 0.005
"""A request waits this long at each of its steps. At 2 ms a backlog takes a tenth longer."""


@dataclass(slots=True)
class Turn:
    """What the agent receives as one event."""

    partition: Partition
    inbox: Inbox
    arrivals: list[Arrival]
    horizon: Horizon | None
    taken: asyncio.Event = field(default_factory=asyncio.Event)


class Turns:
    def __init__(
        self, assignment: Assignment, versions: Versions, settings: WorkerSettings, metrics: Metrics
    ) -> None:
        self._assignment = assignment
        self._versions = versions
        self._settings = settings
        self._metrics = metrics
        self._horizons = Horizons(settings, lambda: [each.checkpoint for each in assignment.ready])
        self._sweeps = Sweeps(versions)
        self._unmapped = UnmappedLog()
        self._offered: Turn | None = None
        self._taking = asyncio.Lock()
        self._served_at: dict[int, float] = {}
        self._committed_at: dict[int, float] = {}
        self._caught_up_at: dict[int, float] = {}

    async def next(self, timeout: float) -> Turn | None:
        """Of the shard that has waited longest. An earlier turn that was not taken is void."""
        async with self._taking:
            assignment, self._offered = self._assignment, None
        assignment.stirred.clear()
        for partition in sorted(assignment.ready, key=lambda p: self._served_at.get(p.number, 0)):
            if partition not in assignment.committing:
                inbox = assignment.ready[partition]
                horizon = self._horizons.passed(partition.number, inbox.known_until())
                if (arrivals := inbox.in_order()) or horizon or inbox.parcels:
                    self._offered = Turn(partition, inbox, arrivals, horizon)
                    return self._offered
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await assignment.stirred.wait()
        return None

    async def take(self, turn: Turn) -> None:
        """Assesses it, and leaves the commit to go on in the background."""
        async with self._taking:
            turn.taken.set()
            if turn is self._offered and self._is_held(turn):
                await self._assess(turn)

    def _is_held(self, turn: Turn) -> bool:
        """If not, the partition goes on from its last commit, here or on another worker."""
        return self._assignment.ready.get(turn.partition) is turn.inbox

    async def _assess(self, turn: Turn) -> None:
        assignment, partition, inbox = self._assignment, turn.partition, turn.inbox
        number, now = partition.number, time.monotonic()
        self._served_at[number] = now
        batch = Batch(
            number,
            partition.shard,
            inbox.checkpoint,
            self._versions,
            self._settings,
            time.time(),
            partition.told,
            assignment.layout.shards,
        )
        has_work = bool(turn.arrivals or inbox.parcels)
        try:
            self._pass_time(batch, turn)
            await self._take_events(batch, turn)
        except BrokerError as error:
            assignment.start_over(str(error), [partition])
        if not self._is_held(turn):
            return
        reached = inbox.snapshot()
        batch.keep_retries(reached)
        gets_on = has_work or inbox.is_idle()
        is_due = now - self._committed_at.get(number, -IDLE_COMMIT_SECONDS) >= IDLE_COMMIT_SECONDS
        if has_work or batch.changes or (is_due and reached != partition.checkpoint):
            self._committed_at[number] = now
            task = asyncio.create_task(self._commit(partition, batch, reached, gets_on))
            task.add_done_callback(lambda done: assignment.fail(done.exception()))
            assignment.committing[partition] = task
        elif gets_on:
            partition.progressed_at = now

    def _pass_time(self, batch: Batch, turn: Turn) -> None:
        inbox, shard = turn.inbox, turn.partition.shard
        if turn.horizon is not None:
            all_rung = pass_time(shard, batch, turn.horizon, cache(inbox.pending), self._settings)
            if all_rung and inbox.checkpoint.told is not None:
                self._end_rebuild(turn, turn.horizon)
            if self._settings.reassess:
                self._sweeps.go_on(turn.partition, inbox, batch)

    async def _take_events(self, batch: Batch, turn: Turn) -> None:
        """Lets requests in between them. Those see the shard, which only a commit changes."""
        inbox, taken, now = turn.inbox, 0, time.monotonic()
        pause, stop = now + _YIELD_AFTER_SECONDS, now + SLICE_SECONDS
        while inbox.parcels and time.monotonic() < stop:
            batch.receive(*inbox.parcels.popleft())
        for arrival in turn.arrivals:
            batch.take(arrival)
            taken += 1
            if (now := time.monotonic()) > pause:
                await asyncio.sleep(0)
                if now > stop or not self._is_held(turn):
                    break
                pause = time.monotonic() + _YIELD_AFTER_SECONDS
        inbox.take(turn.arrivals[:taken])

    def _end_rebuild(self, turn: Turn, horizon: Horizon) -> None:
        """Ends it a while after it has caught up, when every rebuilt timer has had its chance."""
        checkpoint, number = turn.inbox.checkpoint, turn.partition.number
        reached = checkpoint.source.offsets
        if all(reached.get(n, 0) >= offset for n, offset in (checkpoint.told or {}).items()):
            since = self._caught_up_at.setdefault(number, horizon.wall)
            if horizon.wall - since > REBUILD_ENDS_AFTER_SECONDS:
                checkpoint.told = None

    async def _commit(
        self, partition: Partition, batch: Batch, reached: Checkpoint, gets_on: bool
    ) -> None:
        assignment = self._assignment
        try:
            await assignment.in_thread(
                lambda: partition.commit(batch.outputs, batch.changes, reached)
            )
        except BrokerError as error:
            assignment.start_over(str(error), [partition])
        else:
            partition.adopt(batch.changes, reached)
            partition.shard.archive.remember(batch.shelves)
            self._metrics.count(batch.tally, batch.now, time.time())
            self._unmapped.add(batch.tally.unmapped)
            if gets_on:
                partition.progressed_at = time.monotonic()
        finally:
            del assignment.committing[partition]
            assignment.wake()
