"""`check` warns of a critical rule that the advice would give up for lesser ones."""

import pytest

from spec_compiler.authoring.check import check
from spec_compiler.internal import compile_file
from tests.cases import manifest

TOP = """mode = "continuous"
unplanned = ["Diagnosis"]
[states.on]
key = "drug"
starts = "Start"
ends = "Stop"
[states.has]
key = "problem"
starts = "Diagnosis"
"""
ULCER = 'on("naproxen") && has("ulcer")'
BLEEDING = 'on("naproxen") && on("warfarin")'


def critical(never, cost):
    return {"never": never, "cost": cost, "severity": "critical"}


def goals(drug, severity="warning", **costs):
    return {
        name: {"goal": f'on("{drug}")', "while": f'has("{name}")', "cost": c, "severity": severity}
        for name, c in costs.items()
    }


def warnings(write, top=TOP, **rules):
    return check(compile_file(write("s.toml", top + manifest(**rules))), 100_000).warnings


def test_lesser_goals_that_outweigh_it_only_together(write, tmp_path):
    rules, path = goals("naproxen", gout=9, pain=8, fever=1), tmp_path / "s.toml"
    assert warnings(write, x=critical(ULCER, 15), **rules) == [
        f"{path}:10: 'x' is critical, but at a cost of 15 the advice gives it up to keep 'gout' "
        "(cost 9), 'pain' (cost 8), after Diagnosis (problem = ulcer) → Diagnosis (problem = gout) "
        "→ Diagnosis (problem = pain); severity changes no advice, so raise its cost above theirs "
        "together"
    ]


@pytest.mark.parametrize(
    ("never", "others", "is_outweighed"),
    [
        (ULCER, goals("naproxen", gout=16), True),
        (ULCER, goals("naproxen", gout=15), False),
        (ULCER, goals("naproxen", gout=8, pain=7), False),
        (ULCER, goals("naproxen", gout=4, pain=4, fever=4, sprain=4), True),
        (ULCER, goals("naproxen", "critical", gout=16), False),
        (ULCER, goals("naproxen", "critical", gout=10) | goals("naproxen", pain=10), False),
        (ULCER, goals("paracetamol", gout=16), False),
        (BLEEDING, goals("naproxen", gout=20) | goals("warfarin", clot=20), True),
        (BLEEDING, goals("naproxen", gout=10) | goals("warfarin", clot=20), False),
        (BLEEDING, goals("naproxen", gout=9, pain=9) | goals("warfarin", clot=9, valve=9), True),
        (BLEEDING, goals("naproxen", gout=20) | goals("warfarin", "critical", clot=20), True),
    ],
)
def test_only_where_keeping_it_is_strictly_dearer(write, never, others, is_outweighed):
    found = warnings(write, x=critical(never, 15), **others)
    assert ["'x' is critical" in each for each in found] == [True] * is_outweighed


def test_goals_that_never_apply_together_do_not_add_up(write):
    low, high = (
        {"goal": 'on("naproxen")', "while": f"latest(Pain, score) {test}", "cost": 10}
        for test in ("< 5", ">= 5")
    )
    assert warnings(write, x=critical(ULCER, 15), low=low, high=high) == []


@pytest.mark.parametrize(
    ("duty", "words"),
    [("Existence[Give]", "from the start"), ("Response[Pain, Give]", "after Pain")],
)
def test_in_trace_mode(write, duty, words):
    ban = {"declare": "Absence[Give]", "severity": "critical"}
    (found,) = warnings(write, "", ban=ban, duty={"declare": duty, "cost": 2})
    assert f"to keep 'duty' (cost 2), {words};" in found
