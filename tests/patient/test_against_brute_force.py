"""Rules about the patient, against an evaluator of whole histories and a search of all futures."""

from collections import Counter

from hypothesis import given, note, settings
from hypothesis import strategies as st

from tests.continuous.cases import at_the_end
from tests.oracles.futures import UndecidedError
from tests.oracles.patient import played
from tests.patient.comparison import Comparison
from tests.patient.strategies import traces, wards
from tests.tracking.cases import seconds_at, stepped

EXAMPLES = settings().max_examples
COSTS = st.permutations([1, 2, 4, 8, 16]) | st.lists(st.integers(1, 2), min_size=5, max_size=5)


@settings(max_examples=EXAMPLES // 2)
@given(wards(timed=False) | wards(timed=True), traces(12))
def test_breaches(monitor_of, ward, trace):
    monitor = monitor_of("s.toml", ward.manifest([1] * 5), budget=2_000)
    assessments = stepped(monitor, trace)[1]
    after, expected = played(ward, trace)
    found = [
        (int(alert.components[0][1:]), seconds_at(each.timestamp))
        for each in assessments
        for alert in each.alerts
        if alert.kind in ("violation", "deadline")
    ]
    assert sorted(found) == expected
    assert assessments[-1].cost_now == len(after.owing())


def compare(monitor_of, *, timed):
    """Compares the advice on many wards, and counts those that could not be compared in full."""
    tally = Counter()

    @settings(max_examples=EXAMPLES * (1 if timed else 4))
    @given(wards(timed), COSTS, traces(5 if timed else 6))
    def on_one_ward(ward, costs, trace):
        text = ward.manifest(costs)
        _, assessment = at_the_end(monitor_of("s.toml", text), trace)
        note(f"{text}\n{trace}\n{assessment.to_json().decode()}")
        tally.update(all=1, inexact=not assessment.exact)
        try:
            comparison = Comparison(played(ward, trace)[0], costs, timed, assessment)
            comparison.check_bounds()
            if assessment.exact:
                comparison.check_all()
            tally.update(undecided=not comparison.is_decided)
        except UndecidedError:
            tally.update(undecided=1)

    on_one_ward()
    return tally


def test_costs_conflicts_and_advice(monitor_of):
    tally = compare(monitor_of, timed=False)
    assert tally["inexact"] == tally["undecided"] == 0


def test_costs_conflicts_and_advice_in_time(monitor_of):
    tally = compare(monitor_of, timed=True)
    print(tally)
    assert tally["inexact"] <= 0.02 * tally["all"]
    assert tally["undecided"] <= 0.25 * tally["all"]
