import asyncio
from types import SimpleNamespace

import pytest
from faust.types import TP

from worker.metrics.status import Status
from worker.stream.clocks.horizons import Horizons
from worker.stream.faust_app import health as watch
from worker.stream.faust_app.workarounds import Progress

EVENTS, FORWARDED, FEEDER = TP("events", 0), TP("forwarded", 0), TP("events", 1)


def test_the_horizon_advances_on_a_partition_that_always_lags_a_little():
    horizons = Horizons()
    passed = [
        horizons.passed(t, Progress({}, {EVENTS: 100 * t}), {EVENTS: 100 * t - 5}, {0: []})
        for t in (1, 2, 3)
    ]
    assert passed == [{}, {0: 1}, {0: 2}]


def test_the_horizon_waits_for_a_backlog_on_either_topic():
    horizons, ends = Horizons(), {EVENTS: 100, FORWARDED: 10}
    reached = [{EVENTS: 50, FORWARDED: 10}, {EVENTS: 100, FORWARDED: 9}, {}, ends, ends]
    passed = [
        horizons.passed(now, Progress({}, ends), each, {0: []}) for now, each in enumerate(reached)
    ]
    assert passed == [{}, {}, {}, {0: 0}, {0: 3}]


def test_the_horizon_waits_for_a_partition_that_forwards_and_then_for_what_it_forwarded():
    horizons = Horizons()

    def passed(now, feeder_at, forwarded, taken):
        progress = Progress({FEEDER: feeder_at}, {EVENTS: 5, FORWARDED: forwarded, FEEDER: 100})
        return horizons.passed(now, progress, {EVENTS: 5, FORWARDED: taken}, {0: [FEEDER]})

    assert [passed(0, 40, 1, 1), passed(1, 100, 9, 1), passed(2, 100, 9, 9)] == [{}, {}, {0: 0}]


def test_it_waits_for_a_feeder_that_the_batch_under_way_is_the_first_to_show(monkeypatch):
    monkeypatch.setattr(watch, "INTERVAL_SECONDS", 0)
    feeders, reached, passed = [], {EVENTS: 0, FORWARDED: 5}, []

    async def report(_offsets, others):
        caught_up = len(passed) >= 3
        return Progress({FEEDER: 100 if caught_up else 5}, reached | dict.fromkeys(others, 100))

    async def once_the_batch_is_committed():
        feeders[:] = [FEEDER]
        return reached

    async def pass_time(horizons):
        passed.append(list(horizons))
        if len(passed) == 4:
            raise StopAsyncIteration

    owner = SimpleNamespace(
        rebalancing=False,
        held={},
        event_time=lambda: None,
        offsets=lambda: reached,
        feeders=lambda: {0: [*feeders]},
        wanted=once_the_batch_is_committed,
        pass_time=pass_time,
    )
    with pytest.raises(StopAsyncIteration):
        asyncio.run(watch.watch(SimpleNamespace(report=report), owner, Status(60)))
    assert passed == [[], [], [], [0]]
