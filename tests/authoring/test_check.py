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
    assert all(words in text for text, words in zip(found, warnings, strict=True))


def test_a_rule_that_misspells_a_nets_short_code_is_noticed(write):
    write("n.pnml", pnml(("AT", "start", "end"), ("WT", "start", "end")))
    path = write("s.toml", manifest(N={"file": "n.pnml"}, R="Absence[ATT]"))
    assert checked(path).warnings == [
        f"{path}:5: the activities 'AT' and 'ATT' differ only by one letter; if they are one, "
        f"spell it here as at {path}:1"
    ]


TRACE, CONTINUOUS = {}, {"mode": "continuous"}
ITSELF, ENDLESS = "the very event that activates it", "can never be met once it is activated"
STAYS = "it stays stopped"
INR = "Response[Start warfarin, INR]"


@pytest.mark.parametrize(
    ("top", "component", "warning"),
    [
        (TRACE, "Response[a, a]", ITSELF),
        (TRACE, "Response[a, a] |A.x > 2 | |0,6,h", ITSELF),
        (TRACE, "Response[a, a] |A.x > 2 |T.x < 4 |", ITSELF),
        (TRACE, "Precedence[a, a] | |same x |", ITSELF),
        (TRACE, "Response[a, a] |A.x > 2 |T.x <= 2 |", None),
        (TRACE, "Response[a, a] |A.x > 2 | |1,6,h", None),
        (TRACE, "Response[a, a] | |T.x <= 0.9 * A.x |", None),
        (TRACE, "Not Response[a, a] | | |0,4,h", None),
        (CONTINUOUS, "Response[a, a]", ENDLESS),
        (CONTINUOUS, "Response[a, a] | | |0,6,h", ENDLESS),
        (CONTINUOUS, "Chain Response[a, a] |A.x > 2 |T.x > 3 |", ENDLESS),
        (CONTINUOUS, "Precedence[a, a]", "a still earlier one"),
        (CONTINUOUS, "Succession[a, a] |A.x > 2 | |", "a still earlier one"),
        (CONTINUOUS, "Response[a, a] |A.x > 2 | |0,6,h", None),
        (CONTINUOUS, "Responded Existence[a, a]", None),
        (CONTINUOUS, "Not Response[a, a]", None),
        (CONTINUOUS, {"declare": INR, "stops_on": '"Stop warfarin"'}, STAYS),
        (CONTINUOUS, {"declare": INR, "stops_on": 'Stop && drug == "warfarin"'}, STAYS),
        (CONTINUOUS, {"declare": INR, "stops_on": "INR"}, STAYS),
        (CONTINUOUS, {"declare": INR, "stops_on": "Death || Palliative"}, None),
        (CONTINUOUS, {"declare": "Existence[ECG]", "stops_on": "age < 40"}, None),
        (CONTINUOUS, {"declare": INR, "stops_on": "x > 1", "starts_on": '"Start warfarin"'}, None),
        (TRACE, 'Absence["Warfarin therapy"]', "for part of the name"),
        (TRACE, "Absence[a]\nAbsence[b]", "is read as one constraint"),
        (TRACE, {"formula": 'G !(drug == "abc" || "xyz")'}, 'write drug in ("abc", "xyz")'),
        (TRACE, {"formula": 'G (drug == "abc" || Review)'}, None),
        (TRACE, "Response[a, b] |A.x is Low |T.x is low |", "'Low' and 'low' of 'x' differ only"),
        (TRACE, "Response[a, b] |A.x is Low |T.y is low |", None),
    ],
)
def test_a_rule_that_is_read_otherwise_than_meant(write, top, component, warning):
    found = checked(write("s.toml", manifest(top, A=component))).warnings
    assert [warning in each for each in found] == ([True] if warning else [])


@pytest.mark.parametrize(("start", "count"), [({"starts_on": "Pain"}, 1), ({}, 0)])
def test_a_guideline_that_would_start_again_without_the_bans(write, start, count):
    rules = {"ban": "Absence[NSAID]", "pain": {"declare": "Choice[NSAID, Opioid]", **start}}
    found = checked(write("s.toml", manifest(CONTINUOUS | {"stops_on": "Home"}, **rules))).warnings
    assert ["'pain' can start again, but 'ban' stays" in each for each in found] == [True] * count


def test_a_start_that_names_a_component(write):
    rules = {"late": "Absence[a]", "B": {"declare": "Existence[b]", "starts_on": "late"}}
    (warning,) = checked(write("s.toml", manifest(**rules))).warnings
    assert "write breached(late)" in warning


def test_only_trace_mode_is_said_to_fall_silent_and_only_once(write):
    rules = {"A": "Absence[a]", "B": "Absence[b]"}
    (note,) = checked(write("s.toml", manifest(**rules))).notes
    assert 'mode = "continuous"' in note
    assert checked(write("s.toml", manifest(CONTINUOUS, **rules))).notes == ()


def test_rules_that_link_too_much_share_one_warning(write):
    guidelines = {f"G{n}": {"declare": "Existence[a]", "starts_on": f"s{n}"} for n in range(5)}
    rules = {f"R{n}": f"Not Response[x{n}, a]" for n in range(7)}
    (warning,) = checked(write("s.toml", manifest(**guidelines, **rules))).warnings
    assert "'R0', 'R1', 'R2', 'R3', 'R4' and 2 more" in warning


@pytest.mark.parametrize("top", [TRACE, CONTINUOUS])
@pytest.mark.parametrize(
    ("duty", "ban", "history"),
    [
        ("Response[Clot, Drug]", "Not Co-Existence[Drug, Bleed]", ["Bleed", "Clot"]),
        ("Existence[Drug]", {"formula": "G (Bleed -> G !Drug)"}, ["Bleed"]),
        ("Response[Clot, Drug] |||0,24,h", "Not Response[Cut, Drug] |||0,48,h", ["Cut", "Clot"]),
        ("Response[Clot, Drug] |||0,72,h", "Not Response[Cut, Drug] |||0,48,h", None),
        ("Response[Clot, Drug]", "Precedence[Consent, Drug]", None),
    ],
)
def test_two_rules_can_clash_without_a_guideline(write, top, duty, ban, history):
    possible = checked(write("s.toml", manifest(top, A=duty, B=ban))).possible_conflicts
    found = {each.components: [step.activity for step in each.history] for each in possible}
    assert found == ({("A", "B"): history} if history else {})
