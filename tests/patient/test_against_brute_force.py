"""Rules about the patient, against an evaluator of whole histories and a search of all futures."""

from collections import Counter

import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st

from spec_compiler.model.results import Results
from spec_compiler.planner.hitting_sets import HittingSets
from spec_compiler.planner.patient.alternatives import Arranger
from spec_compiler.planner.patient.bans import PatientBans
from spec_compiler.planner.patient.entries import Entries
from spec_compiler.planner.patient.independence import Independence
from spec_compiler.planner.patient.judging import Harm, Judge
from spec_compiler.planner.patient.problem import Problem
from spec_compiler.planner.patient.search import Search
from spec_compiler.planner.patient.times import Times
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

    @settings(max_examples=EXAMPLES * (2 if timed else 6), report_multiple_bugs=False)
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
    assert tally["inexact"] <= 0.005 * tally["all"]
    assert tally["undecided"] <= 0.04 * tally["all"]


def test_costs_conflicts_and_advice_in_time(monitor_of):
    tally = compare(monitor_of, timed=True)
    assert tally["inexact"] <= 0.03 * tally["all"]
    assert tally["undecided"] <= 0.2 * tally["all"]


def _always(answer):
    return lambda *_, **__: answer


def _without_entries(_entries, dated, *_):
    return dated._replace(advice=dated.advice._replace(exact=True))


def _by_cost_alone(sets, given_up, best):
    return sets.choice(given_up).cost <= best.cost


FAULTS = {
    "no recommendations": (False, Entries, "added_to", _without_entries),
    "nothing to avoid": (False, Judge, "harm", _always(Harm(0, frozenset(), frozenset()))),
    "no bans": (False, PatientBans, "of", _always([])),
    "detours": (False, Judge, "_is_needed", _always(True)),
    "a stop only to lift a duty": (False, Search, "_others_lift", _always(True)),
    "a duty outlasts its reason": (False, Search, "_others_lift", _always(False)),
    "a result is foreseen": (False, Results, "regardless", lambda _, condition, *__: condition),
    "severity breaks no tie": (False, HittingSets, "is_as_good", _by_cost_alone),
    "urgent steps come last": (False, Arranger, "_pressure", lambda _, entry: not entry.urgent),
    "a rule is overlooked": (False, Independence, "_may_be_upset", _always(False)),
    "harm may stand": (True, Problem, "with_harms", lambda problem: problem),
    "nothing is due": (True, Times, "due", _always(None)),
    "bans never end": (True, PatientBans, "_lasts", _always(None)),
}
"""Whether it takes time to show, and what to replace with what."""


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_found(monitor_of, monkeypatch, fault):
    timed, *patch = FAULTS[fault]
    monkeypatch.setattr(*patch)
    with pytest.raises(AssertionError) as raised:
        compare(monitor_of, timed=timed)
    assert raised.traceback[-1].path.name == "comparison.py"
