import pytest

from benchmarks import workloads
from spec_compiler import load
from spec_compiler.authoring.check import check
from spec_compiler.automata.compiler import compile_specification
from spec_compiler.readers.specification import read_specification
from tests.cases import EXAMPLE, manifest, pnml, run


def checked(path):
    return check(compile_specification(read_specification(path)), 100_000)


def test_the_example_is_clean_and_shows_how_its_conflicts_arise():
    report = checked(EXAMPLE / "spec.toml")
    assert (report.cost_best, report.conflicts, report.warnings) == (0, (), [])
    assert {each.components: len(each.history) for each in report.possible_conflicts} == {
        ("C", "PU", "VT"): 3,
        ("C", "PU"): 4,
        ("C", "VT"): 4,
        ("PU", "order"): 4,
    }


@pytest.mark.parametrize(
    ("write_workload", "count"),
    [(lambda folder: workloads.hospital(folder, 4, 6), 6), (workloads.long_guidelines, 1)],
)
def test_each_history_leads_to_its_conflict(tmp_path, write_workload, count):
    path = write_workload(tmp_path)
    monitor, possible = load(path), checked(path).possible_conflicts
    assert len(possible) >= count
    for each in possible:
        history = [(step.activity, step.attributes) for step in each.history]
        assert each.components in run(monitor, history)[-1].conflicts


def test_conflicts_from_the_start(write):
    rules = {"A": "Existence[give]", "B": {"declare": "Absence[give]", "cost": 4}}
    report = checked(write("s.toml", manifest(**rules)))
    assert (report.cost_best, report.conflicts) == (1, (("A", "B"),))


@pytest.mark.parametrize(
    ("component", "warnings"),
    [
        ({"formula": "F (x > 2 && x < 1)"}, ["'A' can never be met"]),
        ({"formula": "G (a || !a)"}, ["'A' can never be violated"]),
        (
            {"declare": "Init[admit]", "starts_on": "refer"},
            ["'A' can never be met once it has started"],
        ),
        ({"declare": "Init[admit]", "starts_on": "refer || admit"}, []),
        ({"declare": "Response[Triage, triage]"}, ["'Triage' and 'triage' differ only by case"]),
        (
            {"declare": "Response[Warfarin, Warfarn]"},
            ["'Warfarin' and 'Warfarn' differ only by one letter"],
        ),
        ({"declare": "Response[Heparin, Heperin]"}, ["differ only by one letter"]),
        ({"formula": 'F "Release A" && F "Release B" && F dose1 && F dose2 && F AT && F WT'}, []),
        (
            {"file": "n.pnml"},
            [
                "n.pnml:6: the variable 'y' is read but never written",
                "n.pnml:6: the transition 'stuck' can never fire",
                "n.pnml:7: the transition 'orphan' can never fire",
            ],
        ),
    ],
)
def test_warnings(write, component, warnings):
    stuck = ("stuck", "start", "end", 'guard="y > 1"')
    write("n.pnml", pnml(("fine", "start", "end"), stuck, ("orphan", "empty", "end")))
    found = checked(write("s.toml", manifest(A=component))).warnings
    assert len(found) == len(warnings)
    assert all(text.endswith(end) for text, end in zip(found, warnings, strict=True))


def test_a_rule_that_misspells_a_nets_short_code_is_noticed(write):
    write("n.pnml", pnml(("AT", "start", "end"), ("WT", "start", "end")))
    path = write("s.toml", manifest(N={"file": "n.pnml"}, R="Absence[ATT]"))
    assert checked(path).warnings == ["the activities 'AT' and 'ATT' differ only by one letter"]
