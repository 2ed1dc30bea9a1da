"""A turn gives way to other work between its events."""

import asyncio
from types import SimpleNamespace

import pytest

from spec_compiler import Event
from tests.stream.brokerless import Brokerless
from worker.metrics.registry import Metrics
from worker.metrics.status import Status
from worker.stream.cases.partition import Partition
from worker.stream.faust_app import turns

EVENTS = 20


class Held:
    """One partition with events waiting, whose commits go into a list."""

    def __init__(self):
        worker = Brokerless()
        for number in range(EVENTS):
            worker.send(Event(f"p{number}", "Warfarin therapy"))
        worker.read_all()
        self.layout, self.stirred = SimpleNamespace(shards=1), asyncio.Event()
        self.partition, self.commits = Partition(0, self.layout, None, None), []
        self.partition.commit = lambda outputs, *_: self.commits.append(len(outputs))
        self.ready, self.committing = {self.partition: worker.inbox}, {}
        self.wake, self.errors = self.stirred.set, []
        self.fail = self.errors.append
        metrics = Metrics(worker.versions.current, Status(60))
        self.turns = turns.Turns(self, worker.versions, worker.settings, metrics)

    async def in_thread(self, work):
        work()

    async def begin(self):
        taking = asyncio.create_task(self.turns.take(await self.turns.next(0)))
        await asyncio.sleep(0)
        assert not taking.done()
        return taking

    async def finish(self, taking):
        await taking
        await asyncio.gather(*self.committing.values())
        assert not any(self.errors)


@pytest.fixture
def held(monkeypatch):
    monkeypatch.setattr(turns, "_YIELD_AFTER_SECONDS", -1)
    monkeypatch.setattr(turns, "SLICE_SECONDS", 3_600)
    return Held()


def test_others_see_only_what_is_committed_and_no_event_is_offered_twice(held):
    async def meanwhile():
        taking = await held.begin()
        assert not held.partition.shard.open
        assert await held.turns.next(0) is None
        await held.finish(taking)

    asyncio.run(meanwhile())
    assert (held.commits, len(held.partition.shard.open)) == ([EVENTS], EVENTS)


def test_a_partition_that_is_lost_in_its_turn_commits_nothing(held):
    async def meanwhile():
        taking = await held.begin()
        held.ready.clear()
        await held.finish(taking)

    asyncio.run(meanwhile())
    assert (held.commits, held.partition.shard.open) == ([], {})
