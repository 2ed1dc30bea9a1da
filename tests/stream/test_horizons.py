from faust.types import TP

from worker.stream.horizons import Horizons
from worker.stream.workarounds import Progress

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
