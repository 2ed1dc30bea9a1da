"""However a case was charted, it ends up as if it had been charted right."""

import os
from datetime import timedelta
from random import Random

import pytest

from spec_compiler import load
from tests.revisions.charting import (
    TIMED,
    UNTIMED,
    charted,
    findings,
    horizon,
    standing,
    write_ward,
)
from tests.tracking.cases import moment

CASES = int(os.environ.get("GUIDEWATCH_EXAMPLES", "250")) // 4


def run(monitor, records, until):
    """The state goes through its stored form after every record."""
    state, told = None, []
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
    [(UNTIMED, None), (TIMED, None), (TIMED, timedelta(minutes=20))],
    ids=["untimed", "timed", "reminded"],
)
def test_any_charting_ends_as_the_clean_log_does(tmp_path, components, due_soon):
    monitor, withdrawn = load(write_ward(tmp_path, components), due_soon=due_soon), 0
    for seed in range(CASES):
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
    assert withdrawn > CASES
