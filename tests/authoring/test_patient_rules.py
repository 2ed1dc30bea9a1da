"""`check` and `simulate` on classes, states and the rule forms."""

import json
from datetime import timedelta
from itertools import pairwise

import pytest

from spec_compiler import Event, load
from spec_compiler.authoring import obstacles
from spec_compiler.authoring.check import check
from spec_compiler.authoring.simulate import Simulator
from spec_compiler.automata.compiler import compile_specification
from spec_compiler.model.times import parsed
from spec_compiler.readers.specification import read_specification
from tests.cases import ROOT, manifest, replayed
from worker.web.findings import findings_page

CASES = ROOT / "examples" / "multimorbidity"
TOP = """mode = "continuous"
unplanned = ["Diagnosis", "Resolved"]
[classes]
nsaid = ["Ibuprofen", "naproxen"]
anticoagulant = ["warfarin", "apixaban"]
[states.on]
key = "drug"
starts = "Start"
ends = "Stop"
[states.has]
key = "problem"
starts = "Diagnosis"
ends = "Resolved"
"""
BASE = {
    "bleeding": {"never": "on(nsaid) && on(anticoagulant)"},
    "stroke": {"goal": "on(anticoagulant)", "while": 'has("AF")'},
}
GOUT = {"goal": "on(nsaid)", "while": 'has("gout")'}


def compiled(path):
    return compile_specification(read_specification(path))


@pytest.fixture
def spec(write):
    return lambda top=TOP, **rules: write("s.toml", top + manifest(**BASE, **rules))


def reached(path, possible):
    monitor, state, start = load(path), None, "2026-03-02T08:00:00Z"
    for step in possible.history:
        state, records = monitor.step(state, Event("c", step.activity, step.attributes, start))
    if possible.then_wait:
        later = parsed(start) + timedelta(hours=int(possible.then_wait[:-1]), seconds=1)
        records = monitor.advance(state, "c", later)[1]
    return records[-1].conflicts


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({}, {}),
        ({"x": GOUT}, {"bleeding stroke x": 2}),
        ({"x": {**GOUT, "goal": 'on("naproxen")'}}, {"bleeding stroke x": 2}),
        ({"x": {**GOUT, "goal": 'on(nsaid) || on("colchicine")'}}, {}),
        ({"x": {"never": 'on("warfarin") && has("liver")'}}, {}),
        ({"x": {"never": "on(anticoagulant) && latest(Platelets, n) < 50"}}, {"stroke x": 2}),
        ({"x": {"never": "Start && drug in anticoagulant && count(Fall) >= 2"}}, {"stroke x": 3}),
        (
            {"x": {"never": "on(anticoagulant) && latest(C, v) >= 2 * lowest(C, v)"}},
            {"stroke x": 3},
        ),
        (
            {
                "x": {"never": 'on("warfarin") && has("pregnancy")'},
                "y": {"never": 'on("apixaban") && has("valve")'},
            },
            {"stroke x y": 3},
        ),
        (
            {
                "x": {"never": "count(on(nsaid)) >= 2"},
                "y": {"goal": 'on("naproxen")', "while": 'has("a")'},
                "z": {"goal": 'on("ibuprofen")', "while": 'has("b")'},
            },
            {"x y z": 2, "bleeding stroke y": 2, "bleeding stroke z": 2},
        ),
        ({"x": "Response[Mass, Scan]", "y": {"never": 'Scan && has("implant")'}}, {"x y": 2}),
        ({"x": {"when": "Mass", "do": "Scan"}, "y": "Not Response[Implant, Scan]"}, {"x y": 2}),
        (
            {
                "x": {"every": "48h", "do": "INR", "while": 'has("valve")'},
                "y": {"never": 'INR && has("phobia")'},
            },
            {"x y": 2},
        ),
    ],
)
def test_the_conflicts_that_rules_allow(spec, rules, expected):
    path = spec(**rules)
    report = check(compiled(path), 100_000)
    found = {" ".join(each.components): len(each.history) for each in report.possible_conflicts}
    assert (found, report.warnings) == (expected, [])
    for each in report.possible_conflicts:
        assert each.components in reached(path, each)


def test_large_classes_hide_no_conflict(spec):
    members = [json.dumps([f"{letter}{n}" for n in range(2_000)]) for letter in "ab"]
    top = TOP.replace('["Ibuprofen", "naproxen"]', members[0])
    path = spec(top.replace('["warfarin", "apixaban"]', members[1]), x=GOUT)
    (found,) = check(compiled(path), 100_000).possible_conflicts
    assert found.components == ("bleeding", "stroke", "x")


def test_a_chain_of_interactions_is_found_and_drawn():
    whole = compiled(CASES / "osteoporosis" / "spec.toml")
    report = check(whole, 100_000)
    (found,) = report.possible_conflicts
    assert (found.components, report.warnings) == (("allergy", "bone loss", "stroke", "ulcer"), [])
    assert "A PPI worsens" in "".join(findings_page(report, whole)).partition("<svg")[2]


def test_a_search_that_is_cut_short_says_so(spec, monkeypatch):
    monkeypatch.setattr(obstacles, "MAX_TRIALS", 1)
    (warning,) = check(compiled(spec(x=GOUT)), 100_000).warnings
    assert "more conflicts may arise" in warning


def state(text):
    return f"{TOP}[states.s]\n{text}\n"


READS = {"never": "Fall && s()"}
MAPPED = """[[fhir.code]]
resource = "MedicationRequest"
class = "nsaid"
code_as = "medicine"
activity = "Start"
"""


@pytest.mark.parametrize(
    ("top", "rule", "words"),
    [
        (TOP.replace("[classes]", "[classes]\nppi = []"), None, "s.toml:4: the class ppi is empty"),
        (TOP.replace("[classes]", '[classes]\nppi = ["a"]'), None, "no rule uses the class ppi"),
        (state('starts = "A"'), None, "no rule reads the state s"),
        (state('starts = "A && B"'), READS, "no event can meet its `starts`; an event has one"),
        (state('starts = "A && x > 5 && x < 3"'), READS, "no event can meet its `starts`"),
        (state('starts = "A && drug in nsaid && drug in anticoagulant"'), READS, "never holds"),
        (state('starts = "A && x > 5"\nends = "A"'), READS, "that starts it also ends it"),
        (state('starts = "A"\nends = "B && C"'), READS, "is never ended"),
        (state('key = "drgu"\nstarts = "Start"'), READS, "did you mean 'drug'?"),
        (TOP + MAPPED, None, "which no mapping gives to 'Start'"),
        (TOP.replace(', "Resolved"]', "]"), None, "a plan may advise 'Resolved' to end it"),
        (TOP.replace("unplanned", "# "), None, "may advise 'Diagnosis' or 'Resolved'"),
        (TOP, {"never": 'on("ibuprofin")'}, "did you mean 'Ibuprofen'?"),
        (TOP, {"never": 'Start && drug == "warfrin"'}, "did you mean 'warfarin'?"),
        (TOP, {"never": 'on("NSAID")'}, "for the class, write on(nsaid)"),
        (TOP, {"never": 'Start && drug == "nsaid"'}, "for the class, write drug in nsaid"),
        (TOP, {"never": "count(nsaid) > 1"}, "takes 'nsaid' for an activity"),
        (state('starts = "A"'), {"never": "s && on(nsaid)"}, "for the state, write s()"),
        (TOP, {"never": "on(nsaid) && eGFR < 30"}, "write latest(ACTIVITY, eGFR)"),
        (TOP, {"never": "on(nsaid) && !on(nsaid)"}, "can never be violated"),
        (TOP, {"never": "A", "while": "latest(K, v) > 6 && latest(K, v) < 3"}, "never starts"),
        (TOP, {"when": "A && B", "do": "C"}, "never applies"),
        (TOP, {"when": "A", "do": "B && C"}, "its `do` cannot come true"),
        (TOP, {"when": "INR", "do": "INR"}, "write `every`"),
        (TOP, {"goal": "latest(BP, v) < 140"}, "only a result could meet"),
        (
            state('key = "drug"\nstarts = "Start && drug in nsaid"'),
            {"never": 's("warfarin")'},
            "can never be violated",
        ),
    ],
)
def test_a_likely_mistake_gets_a_warning(spec, top, rule, words):
    path = spec(top, **({"x": rule} if rule else {}))
    assert words in "\n".join(check(compiled(path), 100_000).warnings)


def test_sound_rules_get_none(spec):
    top = state('starts = "Admission"\nends = "ReleaseA || ReleaseB"').replace(
        "[classes]", '[classes]\nsome = ["naproxen"]'
    )
    rules = {
        "a": {"goal": "latest(BP, v) < 140 || on(nsaid)", "while": "s()"},
        "b": {"goal": "count(Review, 30d) > 0"},
        "c": {"when": "Lactate && v > 2", "do": "Lactate"},
        "d": {"never": 'on("metformin") && count(Fall) > 50 && Dose && mg > 2'},
        "e": {"declare": "Response[Start, Review] |A.drug in nsaid | |"},
    }
    assert check(compiled(spec(top, **rules)), 100_000).warnings == []


@pytest.mark.parametrize("deviations", [0, 0.3])
def test_simulated_patients_take_real_drugs_and_have_results(spec, deviations):
    path = spec(
        kidney={"never": "on(nsaid) && latest(eGFR, value) < 30"},
        inr={"every": "72h", "do": "INR", "while": 'on("warfarin")'},
    )
    events = list(Simulator(compiled(path), 100_000, 1, deviations).events(25, 5, close=True))

    def values(activity, name):
        return {each.attributes[name] for each in events if each.activity == activity}

    assert values("Start", "drug") == {"Ibuprofen", "naproxen", "warfarin", "apixaban"}
    assert len(values("Stop", "drug")) == 4
    assert min(values("eGFR", "value")) < 30 < max(values("eGFR", "value"))
    assert any(each.activity == "INR" for each in events)
    records = replayed(load(path), events)
    assert not any(each.warnings for each in records)
    breached = {name for each in records if each.closed for name in each.breaches}
    assert breached >= {"bleeding", "kidney"} if deviations else not breached


def test_simulated_patients_wait_for_a_state_to_run_out(write):
    top = TOP.replace('ends = "Stop"', 'ends = "Stop"\nlingers = "5d"')
    rules = manifest(
        operate={"when": 'has("mass")', "do": "Surgery", "within": "14d"},
        bleeding={"never": "Surgery && on(anticoagulant)"},
    )
    path = write("s.toml", top + rules)
    events = list(Simulator(compiled(path), 100_000, 1, 0).events(12, 1, close=True))
    assert any((parsed(b.timestamp) - parsed(a.timestamp)).days >= 4 for a, b in pairwise(events))
    assert not any(each.cost_spent for each in replayed(load(path), events))


@pytest.mark.parametrize(
    "rule",
    ["Dose && mg > 2 * latest(Usual, mg)", "Dose && sum(Dose, mg, 1d) > 4 * highest(Dose, mg)"],
)
@pytest.mark.parametrize("top", ["", 'chosen = ["mg"]\n', 'observed = ["mg"]\n'])
def test_a_dose_that_counts_as_a_result_is_reported(spec, rule, top):
    warnings = check(compiled(spec(top + TOP, most={"never": rule})), 100_000).warnings
    assert any("treats 'mg' like a dose" in each for each in warnings) == (not top)
