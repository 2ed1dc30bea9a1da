from faust.types import TP

from worker.stream.watch import Horizons

EVENTS, FORWARDED = TP("events", 0), TP("forwarded", 0)


def test_the_horizon_advances_on_a_partition_that_always_lags_a_little():
    horizons = Horizons()
    passed = [horizons.passed({EVENTS: 100 * t}, t, {EVENTS: 100 * t - 5}) for t in (1, 2, 3)]
    assert passed == [{}, {0: 1}, {0: 2}]


def test_the_horizon_waits_for_a_backlog_on_either_topic():
    horizons, ends = Horizons(), {EVENTS: 100, FORWARDED: 10}
    reached = [{EVENTS: 50, FORWARDED: 10}, {EVENTS: 100, FORWARDED: 9}, {}, ends, ends]
    passed = [horizons.passed(ends, now, each) for now, each in enumerate(reached)]
    assert passed == [{}, {}, {}, {0: 0}, {0: 3}]
