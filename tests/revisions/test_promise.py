"""However a case was charted, it ends up as if it had been charted right."""

import os
from datetime import timedelta
from random import Random

import pytest

from spec_compiler import load
from spec_compiler.internal import reassessed, reviser_of
from tests.revisions.charting import (
    STATES,
    TIMED,
    UNTIMED,
    charted,
    findings,
    horizon,
    standing,
    write_ward,
)
from tests.tracking.cases import moment

CASES = int(os.environ.get("GUIDEWATCH_EXAMPLES", "250")) // 5


def run(monitor, records, until, state=None):
    """The state goes through its stored form after every record."""
    told = []
    for record in records:
        state, new = monitor.step(state, record)
        held, state = state, monitor.unpack(monitor.pack(state))
        assert state == held
        if new:
            assert monitor.latest(state, "p") == new[-1]
            assert len(new) == 1 or not any(each.revised for each in new)
        told += new
    state, new = monitor.advance(state, "p", moment(until))
    assert len({each.id for each in (*told, *new)}) == len(told) + len(new)
    return state, [each.to_dict() for each in (*told, *new)]


@pytest.mark.parametrize(
    ("components", "due_soon"),
    [(UNTIMED, None), (TIMED, None), (TIMED, timedelta(minutes=20)), (STATES, None)],
    ids=["untimed", "timed", "reminded", "states"],
)
def test_any_charting_ends_as_the_clean_log_does(tmp_path, components, due_soon):
    monitor, withdrawn = load(write_ward(tmp_path, components), due_soon=due_soon), 0
    cases = CASES // 6 if components is STATES else CASES  # they take far longer to plan for
    for seed in range(cases):
        random = Random(f"{seed}{len(components)}{due_soon}")
        clean, records = charted(random, "p", random.choice([2, 6, 12, 40]))
        right, expected = run(monitor, clean, horizon(records))
        state, told = run(monitor, records, horizon(records))

        assert findings(told[-1]) == findings(expected[-1]), seed
        assert standing(told) == standing(expected), seed
        assert monitor.timer(state) == monitor.timer(right), seed
        announced = [
            set(a["components"]) for each in told for a in each["alerts"] if a["kind"] == "conflict"
        ]
        for conflict in map(set, told[-1]["conflicts"]):
            assert any(conflict <= each for each in announced), seed
        withdrawn += sum(a["kind"] == "withdrawn" for each in told for a in each["alerts"])
    assert withdrawn > cases


def test_a_case_that_is_reassessed_halfway_ends_as_if_it_had_begun_under_the_new_rules(tmp_path):
    old, new = (load(write_ward(tmp_path, each)) for each in (TIMED, STATES))
    for seed in range(CASES // 8):
        clean, records = charted(Random(seed), "p", 12, ends=False)
        half, until = len(records) // 2, horizon(records)
        state, told = run(old, records[:half], 0)
        state, (anew,) = reassessed(reviser_of(old), reviser_of(new), state, "p")
        told += [anew.to_dict(), *run(new, records[half:], until, state)[1]]
        expected = run(new, clean, until)[1]
        assert findings(told[-1]) == findings(expected[-1]), seed
        assert standing(told) <= standing(expected), seed
