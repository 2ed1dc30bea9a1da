"""To split rules by their terms, and to reuse timeless advice, changes no answer."""

from unittest.mock import patch

from hypothesis import assume, given, note

from spec_compiler.planner.patient.timeless import TimelessAdviser
from tests.continuous.cases import at_the_end
from tests.patient.strategies import traces, wards


def answers(assessment):
    """All but what may differ between equally good plans."""
    options = [(option.give_up, option.cost) for option in assessment.options]
    prices = {(e.activity, e.cost_best) for e in assessment.avoid}
    return assessment.cost_best, assessment.conflicts, options, prices, assessment.banned


@given(wards(timed=True, most=6), traces(6))
def test_against_one_search_for_all_rules(monitor_of, ward, trace):
    text = ward._replace(lasts=None, lingers=None).manifest([1, 2, 4, 8, 16, 32])
    note(text)
    state, fast = at_the_end(monitor_of("s.toml", text, budget=30_000), trace)
    with patch.object(TimelessAdviser, "split", return_value=[]):
        other, plain = at_the_end(monitor_of("s.toml", text, budget=30_000), trace)
    assume(fast.exact and plain.exact)
    assert (answers(fast), state.position.tipping) == (answers(plain), other.position.tipping)
    dues = [{(e.activity, e.when, e.because): e.due for e in a.recommended} for a in (fast, plain)]
    assert all(dues[0][key] == dues[1][key] for key in dues[0].keys() & dues[1].keys())
