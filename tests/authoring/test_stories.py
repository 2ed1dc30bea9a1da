"""`guidewatch test`. Each kind of expectation is shown to pass, and to fail."""

import gc
import re

import pytest
from click.testing import CliRunner

from spec_compiler import Monitor
from tests.cases import ROOT, manifest
from tests.cli.advised import ONE_OR_TWO, advised, entry, stop
from tests.cli.sedation import SEDATION
from tests.test_docs import block
from worker.cli.main import main

WARD = manifest(
    treat={"declare": "Response[Deep clot, Start] | |T.drug in (heparin, warfarin) |0,24,h"},
    wound={"declare": "Not Response[Biopsy, Start] | |T.drug is warfarin |0,48,h", "cost": 4},
    allergy={"declare": "Not Response[Allergy, Start] | |T.drug is heparin |", "cost": 9},
    dose="Not Response[Weigh, Dose] | |T.mg > 500 and T.route is oral |",
    same="Response[Order, Give] | |same code |",
)
WARD += '\n[aliases.activities]\nDVT = "Deep clot"'
CLASH = "0h Biopsy\n0h Allergy\n1h DVT\nconflict: wound + allergy + treat\n"
LATER = "0h Biopsy\n0h Allergy\n30h Deep clot\n"


def run_stories(*arguments):
    thresholds = gc.get_threshold()
    try:
        return CliRunner().invoke(main, ["test", *map(str, arguments)], catch_exceptions=False)
    finally:  # a command tunes the collector for a process of its own
        gc.unfreeze()
        gc.set_threshold(*thresholds)


@pytest.fixture
def played(write):
    def play(steps, spec=WARD, title="story: t\n"):
        write("s.stories", title + steps)
        return run_stories(write("s.toml", spec))

    return play


@pytest.mark.parametrize(
    "spec", sorted(ROOT.glob("examples/**/spec.toml")), ids=lambda p: p.parent.name
)
def test_every_example_has_stories_that_pass(spec):
    result = run_stories(spec)
    assert result.exit_code == 0, result.output


def test_the_manual(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("ward.toml", block("testing.md", "toml"))
    stories = block("testing.md", "", "story:")
    write("ward.stories", stories)
    assert run_stories("ward.toml").output.endswith("2 of 2 stories passed\n")
    write("ward.stories", stories.replace("due 7h", "due 8h"))
    assert block("testing.md", "", "  FAILED") in run_stories("ward.toml").output


# The steps, an expectation that holds after them, one that does not, and what is shown for that.
PAIRS = [
    ("0h Deep clot", "recommended: Start, due 1d", "recommended: Start, due 23h", "due 24h"),
    ("2h Deep clot", "recommended: Start, due +1d", "recommended: Start, due 1d", "due 26h"),
    ("0h DVT", "recommended: Start (drug = warfarin)", "recommended: Start (drug = x)", "heparin"),
    ("0h DVT", "not recommended: Start (drug = x)", "not recommended: Start", "because treat"),
    ("0h DVT", "overdue: nothing", "recommended: nothing", "recommended: Start"),
    ("0h DVT", "not overdue: Start", "overdue: Start", "overdue: nothing"),
    ("0h DVT", "recommended: Start, because treat", "recommended: Start, because dose", "treat"),
    (LATER, "recommended: Start, not before 2d", "recommended: Start, not before 1d", "re 48h"),
    ("0h Biopsy", "banned: Start, until 48h", "banned: Start, until 2d1s", "until 48h"),
    ("0h Biopsy\n48h wait", "banned: Start", "not banned: Start", "until 48h"),
    ("0h Biopsy\n49h wait", "banned: nothing", "banned: Start", "banned: nothing"),
    ("0h Weigh", "banned: Dose (mg = 900)", "banned: Dose (mg = 500)", "mg > 500"),
    ("0h Weigh", "not banned: Dose (mg = 900, route = iv)", "not banned: Dose (mg = 900)", "oral"),
    ("0h Allergy", 'banned: Start, when drug == "heparin"', "banned: Start, when x", "heparin"),
    ("0h Order (code = 7)", "recommended: Give (code = 7)", "recommended: Give (code = 8)", "== 7"),
    (CLASH, "avoid: Start (drug = heparin), best cost 9", "avoid: Start, best cost 2", "cost 9"),
    (CLASH, "way out: wound, cost 4", "way out: wound, cost 1", "way out: treat, cost 1"),
    (CLASH, "way out: allergy", "way out: allergy + wound", "way out: allergy, cost 9"),
    (CLASH, "best cost: 1", "best cost: 0", "best cost: 1"),
    (CLASH, "plan: nothing", "plan: Start", "plan: nothing"),
    (LATER, "plan: Start (drug = warfarin)", "plan: Start (drug = heparin)", "(drug = warfarin)"),
    ("0h DVT", "cost now: 1", "cost spent: 1", "cost spent: 0"),
    ("0h DVT\n1d1s wait", "deadline: treat", "", "deadline: treat"),
    ("0h DVT\n2d anything else", "deadline: treat", "violation: treat", "deadline: treat"),
    ("0h DVT\n1d wait", "", "deadline: treat", "no alert"),
    ("0h DVT\n1h close", "violation: treat", "violation: treat\nviolation: treat", "n: treat"),
    ("0h Allergy\n1h Start", "warning: is absent", "", "warning: the attribute 'drug'"),
    ("0h Allergy", "", "warning: is absent", "no warning"),
    ("0h Allergy", "", "exact: no", "an exact answer"),
]


@pytest.mark.parametrize(("steps", "right", "wrong", "shown"), PAIRS)
def test_an_expectation_holds_only_if_it_is_right(played, steps, right, wrong, shown):
    result = played(f"{steps}\n{right}\nstory: u\n{steps}\n{wrong}")
    assert result.exit_code == 1
    assert "  ok      t\n  FAILED  u\n" in result.output
    came = result.output.partition("but got")[2].partition("\n\n")[0]
    assert shown in came
    if ":" in came:  # what is shown can be pasted in
        assert played(f"{steps}\n{came}").exit_code == 0


def test_in_continuous_mode(played):
    ban = {"declare": "Absence[Heparin]", "starts_on": "Bleed", "stops_on": "Dry", "cost": 9}
    top = {"mode": "continuous", "unplanned": ["Dry"]}
    spec = manifest(top, treat="Response[Clot, Heparin] | | |0,1,h", bleeding=ban)
    steps = """0h Clot
        2h wait
            deadline: treat
            overdue: Heparin, due 1h
            cost spent: 1
        3h Bleed
            conflict: bleeding + treat
        4h Dry
            resolved: bleeding + treat
        5h Heparin
            overdue: nothing"""
    assert played(steps, spec).exit_code == 0
    assert "but got   resolved:" in played(steps.replace("resolved:", "#"), spec).output


def test_an_answer_that_is_not_proven_fails_unless_foreseen(write):
    spec = ROOT / "examples" / "comorbidity" / "spec.toml"
    story = "story: t\n0h Helicobacter pylori test\n"
    assert "but got   exact: no" in run_stories(spec, write("a", story), "--budget", 0).output
    assert run_stories(spec, write("a", story + "exact: no"), "--budget", 0).exit_code == 0


def test_names_that_look_like_the_formats_own_words(played):
    spec = manifest(**{"a + b": {"formula": 'G (close -> F "X-ray (chest), AP")'}})
    steps = '0h close\nrecommended: \u201cX-ray (chest), AP\u201d\n1h Close\nviolation: "a + b"'
    assert played(steps, spec).exit_code == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1h Biopsi", "no activity 'Biopsi'; did you mean 'Biopsy'?"),
        ("1h Lunch", "write `anything else`"),
        ("not banned: Strat", "no activity 'Strat'; did you mean 'Start'?"),
        ("not banned: Start (drgu = x)", "no attribute 'drgu'; did you mean 'drug'?"),
        ("not banned: Start (drug = warfrin)", "did you mean 'warfarin'? If not, put it in quotes"),
        ("not banned: Start, until 1h", "nothing after a comma"),
        ("violation: wund", "no component 'wund'; did you mean 'wound'?"),
        ("conflict: treat, wound, allergy, dose", "with +"),
        ("recomended: Start", "did you mean 'recommended'?"),
        ("recommended Start", "with a colon"),
        ("recommended: Start, Give", "a line of its own"),
        ("recommended: Start, due 1h, due 2h", "given twice"),
        ("recommended:", "something must follow"),
        ("no violation: wound", "leave the line out"),
        ("either: Start", "two or more ways"),
        ("either: Start or Strat", "no activity 'Strat'"),
        ("best cost: high", "a whole number"),
        ("exact: yes", "only `exact: no`"),
        ("2 hours Start", "expected a time such as"),
        ("08:00 Start", "expected a time such as"),
        ("999999w Start", "1,000 years"),
        ("2h", "needs an activity"),
        ("0h wait", "a time after theirs"),
        ("1h Start drug=heparin", "values go in parentheses"),
        ("1h Dose (mg = 1,5)", "write numbers as"),
        ("1h Start (drug = 'heparin')", "in double quotes"),
        ("story: empty", "nothing happens"),
    ],
)
def test_a_slip_is_refused_with_its_line(played, line, message):
    result = played(f"1h Biopsy\n{line}")
    assert result.exit_code == 2
    assert re.search(rf"s\.stories:3: .*{re.escape(message)}", result.output)


@pytest.mark.parametrize(
    ("text", "message"),
    [("# none", "holds no story"), ("0h Biopsy", "a title"), ("story: t\nplan: Give", "an event")],
)
def test_a_file_that_tests_nothing_is_refused(played, text, message):
    result = played(text, title="")
    assert (result.exit_code, message in result.output) == (2, True)


def test_which_files_are_played(write):
    spec = write("s.toml", manifest({"include": ["s.g.toml"]}, A="Existence[a]"))
    write("s.g.toml", manifest(B={"declare": "Existence[b]", "cost": 2}))
    assert "has no stories: write them in" in run_stories(spec).output
    for name, cost in (("s", 3), ("s.more", 3), ("s.g", 2), ("s2", 0)):
        write(f"{name}.stories", f"story: {name}\n0h anything else\ncost now: {cost}")
    assert run_stories(spec).output.endswith("3 of 3 stories passed\n")
    assert run_stories(spec, spec.with_name("s2.stories")).output.endswith("0 of 1 story passed\n")


DRUGS = """mode = "continuous"
[classes]
nsaid = ["Ibuprofen", "naproxen", "aspirin"]
[states.on]
key = "drug"
starts = "Start"
ends = "Stop"
[[component]]
name = "bleeding"
never = 'on(nsaid) && on("warfarin")'
cost = 15
"""
WARFARIN = "0h Start (drug = Warfarin)\n"
BOTH = WARFARIN + "1h Start (drug = naproxen), id n\nviolation: bleeding\n"


@pytest.mark.parametrize(
    ("steps", "right", "wrong"),
    [
        (WARFARIN, "banned: Start (drug = NAPROXEN)", "banned: Start (drug = paracetamol)"),
        (WARFARIN, "not banned: Start (drug = warfarin)", "not banned: Start (drug = aspirin)"),
        ("0h Start (drug = aspirin)", "banned: Start (drug = WARFARIN)", "not banned: Start"),
        (BOTH + "2h retract n", "withdrawn: bleeding\ncost spent: 0", ""),
        (BOTH + "1h Start (drug = codeine), replaces n", "withdrawn: bleeding", ""),
        (BOTH + "1h Start (drug = aspirin), id m, replaces n", "cost spent: 15", "cost spent: 30"),
        (
            "0h retract n\nwarning: no event\n" + WARFARIN + "1h Start (drug = aspirin), id n",
            "warning: had been retracted",
            "violation: bleeding",
        ),
        (
            WARFARIN + "1h override bleeding, until +2h\n2h Start (drug = aspirin)",
            "overridden: bleeding",
            "overridden: nothing",
        ),
        (
            WARFARIN + "1h override bleeding, id o\n2h retract o\n3h Start (drug = aspirin)",
            "violation: bleeding\noverridden: nothing",
            "",
        ),
    ],
)
def test_classes_and_revisions(played, steps, right, wrong):
    result = played(f"{steps}\n{right}\nstory: u\n{steps}\n{wrong}", DRUGS)
    assert "  ok      t\n  FAILED  u\n" in result.output


@pytest.mark.parametrize(
    ("spec", "line", "message"),
    [
        (DRUGS, "not banned: Start (drug = ibuprofin)", "did you mean 'Ibuprofen'?"),
        (DRUGS, "1h Start (drug = warfrin)", "did you mean 'warfarin'?"),
        (DRUGS, "1h retract order", "end that event's line with `, id order`"),
        (DRUGS, "1h wait, id w", "no record"),
        (DRUGS, "1h override bleding", "did you mean 'bleeding'?"),
        (
            DRUGS,
            "1h override bleeding, until 1h",
            "refused: the override of 'bleeding' ends before",
        ),
        (WARD, "1h override wound", 'needs mode = "continuous"'),
    ],
)
def test_a_slip_in_a_member_or_a_revision_is_named(played, spec, line, message):
    result = played(f"0h anything else\n{line}", spec)
    assert result.exit_code
    assert re.search(rf"s\.stories:3.*{re.escape(message)}", result.output, re.S)


A, B, C = (f"Stop (drug = {drug})" for drug in ("warfarin", "aspirin", '"this or that"'))


@pytest.mark.parametrize(
    ("right", "wrong", "shown"),
    [
        (f"now: {A}, because bleeding", "now: Start", 'now: Stop, when drug == "warfarin"'),
        ("not now: Start", f"not now: {B}", 'now: Stop, when drug == "aspirin"'),
        ("now: Stop", "now: nothing", "now: Stop"),
        (f"either: {A} or {B} + {C}", f"either: {A} or {B}", f"either: {A} or {B} + {C}"),
        (f"either: {C} + {B} or {A}", f"either: {A} or {B} or {C}", f"either: {A} or"),
        ("either: Stop or Stop + Stop", f"either: {B} or {A} + {C}", f"either: {A} or"),
        (f"either: {A} or {B} + Stop", f"either: {A} or {B} + {B}", f"either: {A} or"),
        (f"either: {A} or {B} + {C}", "either: nothing", f"either: {A} or"),
    ],
)
def test_urgent_steps_and_alternatives(played, monkeypatch, right, wrong, shown):
    stops = [stop(drug, "bleeding") for drug in ("warfarin", "aspirin", "this or that")]
    advice = advised(*stops, entry("Start", "naproxen"), ways={"bleeding": ONE_OR_TWO})
    monkeypatch.setattr(Monitor, "step", lambda _self, state, _event: (state, (advice,)))
    result = played(f"{WARFARIN}{right}\nstory: u\n{WARFARIN}{wrong}", DRUGS)
    assert "  ok      t\n  FAILED  u\n" in result.output
    came = result.output.partition("but got")[2].partition("\n\n")[0]
    assert shown in came
    assert played(WARFARIN + came, DRUGS).exit_code == 0


def test_a_choice_that_is_not_offered(played):
    assert played(f"{WARFARIN}either: nothing", DRUGS).exit_code == 0
    assert "but got   either: nothing" in played(f"{WARFARIN}either: {A} or {B}", DRUGS).output


def test_at_most_one_of_three_drugs(played):
    a, p, s = (f"Stop (drug = {each}vastatin)" for each in ("ator", "pra", "sim"))
    steps = f"""0h Sepsis
        0h Start (drug = atorvastatin)
        0h Start (drug = pravastatin)
            violation: duplicate
            now: {a}
            not now: Antibiotic
            either: {a} or {p}
        0h Start (drug = simvastatin)
            either: {a} + {p} or {a} + {s} or {p} + {s}"""
    assert played(steps, SEDATION).exit_code == 0
