"""`check` names each rule that a slip has switched off, and leaves sound ones alone."""

import re

import pytest

from spec_compiler import load
from spec_compiler.authoring.check import check
from spec_compiler.internal import compile_file
from tests.cases import manifest

TOP = """mode = "continuous"
ends_on = "Discharge"
unplanned = ["Diagnosis"]
[classes]
nsaid = ["ibuprofen", "naproxen"]
analgesic = { classes = ["nsaid"], members = ["paracetamol"] }
[states.on]
key = "drug"
starts = "Start"
ends = "Stop"
[states.has]
key = "problem"
starts = "Diagnosis"
"""
SOUND = {"never": 'on(analgesic) && has("pregnancy") && latest(Creatinine, value) > 200'}
WARFARIN = 'on("warfarin")'
CLASH, APPLIED = "pass all its tests", "with the event itself applied"
CLOSED, NO_ADVICE = "after the `ends_on` event", "move the drug from the `while` into the `never`"


@pytest.fixture
def warnings(write):
    def warnings_of(rule=None, top=TOP):
        rules = {"x": {"never": rule} if isinstance(rule, str) else rule} if rule else {}
        path = write("s.toml", top + manifest(**rules, a=SOUND, b=SOUND))
        found = check(compile_file(path), 100_000).warnings
        return [each.replace(str(path), "s.toml") for each in found]

    return warnings_of


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ('on("ibuprofen, naproxen")', 'write on("ibuprofen") || on("naproxen")'),
        ('on("ibuprofen and naproxen")', 'write on("ibuprofen") || on("naproxen")'),
        ('Start && drug == "aspirin or heparin"', 'drug == "aspirin" || drug == "heparin"'),
        ('Dose && route in ("iv, im")', 'route == "iv" || route == "im"'),
        ({"never": "Fall", "while": 'has("AF; stroke")'}, 'has("AF") || has("stroke")'),
        ({"never": "Fall", "while": 'on("NSAID")'}, "for the class, write on(nsaid)"),
        ("Dose && mg > 5 && mg < 3", CLASH),
        ("Dose && Fall", "an event has one activity"),
        ("Faint || Dose && Fall", "number 2 between the ||; an event has one activity"),
        ("on(nsaid) && !on(analgesic)", CLASH),
        ('on("naproxen") && !on(nsaid)', CLASH),
        ("on(nsaid) && !on()", CLASH),
        ('on(nsaid) && !on("naproxen") && !on("ibuprofen")', CLASH),
        ("on(nsaid) && count(on(analgesic)) == 0", CLASH),
        ('count(on(nsaid)) >= 2 && !on("naproxen")', CLASH),
        ('on("naproxen") && on("ibuprofen") && count(on(nsaid)) < 2', CLASH),
        ("count(on(nsaid)) >= 3", "a whole number up to 2"),
        ('count(on("warfarin")) > 1', "a whole number up to 1"),
        ("count(Fall) < 0", CLASH),
        ("count(Fall, 0h) > 1", "looks back over no time"),
        ("Fall && count(Fall, 30d) == 0", APPLIED),
        ("Start && drug in nsaid && !on(analgesic)", APPLIED),
        ({"when": f'Stop && drug == "warfarin" && {WARFARIN}', "do": "INR"}, APPLIED),
        ("INR && value > 4 && latest(INR, value) < 3", APPLIED),
        ("Creatinine && value >= 1.5 * latest(Creatinine, value)", APPLIED),
        ("Creatinine && value > highest(Creatinine, value, 7d)", APPLIED),
        ("latest(Hb, value) <= lowest(Hb, value) - 2", APPLIED),
        ({"never": "on(nsaid)", "while": "!on(analgesic)"}, "while its `while` holds"),
        ({"never": "!on(nsaid)", "while": 'on("naproxen") && has("a")'}, "its `while` holds"),
        ({"when": 'Stop && drug == "warfarin"', "do": "INR", "while": WARFARIN}, APPLIED),
        ({"never": "Fall", "while": "count(on(nsaid)) > 2"}, "never starts"),
        ({"never": "Fall", "starts_on": "Admit && age > 64", "stops_on": "Admit"}, "also stops it"),
        ({"never": "Fall", "while": WARFARIN, "stops_on": WARFARIN}, "also stops it"),
        ({"never": "Fall", "starts_on": "Admit", "stops_on": "Fall || Home"}, "is not judged"),
        ({"goal": "count(Review, 30d) >= 0"}, "its `goal` is always true;"),
        ({"goal": "on(nsaid) || !on(nsaid)"}, "its `goal` is always true;"),
        ({"goal": "on(analgesic)", "while": "on(nsaid)"}, "always true while its `while` holds"),
        ({"when": "on(nsaid)", "do": "on(analgesic)"}, "is true whenever its `when` is"),
        ({"when": "Discharge", "do": "Letter", "within": "24h"}, CLOSED),
        ({"every": "7d", "do": "Call", "starts_on": "Discharge"}, CLOSED),
        ({"declare": "Response[Discharge, Letter]"}, CLOSED),
        ({"declare": "Not Response[Discharge, Admission] | | |0,30,d"}, CLOSED),
        ("Admission && count(Discharge, 30d) > 0", "looks back at 'Discharge'"),
        ({"declare": "Absence[Fall] |count(on(nsaid)) > 2 |"}, "a whole number up to 2"),
        ("latest(value, eGFR) < 30", "the activity comes first: latest(eGFR, value)"),
        ("sum(mg, Dose, 24h) > 30", "the activity comes first: sum(Dose, mg)"),
        ("latest(creatinine, value) > 9", "'Creatinine' and 'creatinine' differ only by case"),
        ("latest(Creatinnie, value) > 9", "'Creatinine' and 'Creatinnie' differ only by one"),
        ("latest(Creatinine, Value) > 9", "attributes 'Value' and 'value' differ only by case"),
        ("latest(Creatinine, vaule) > 9", "attributes 'value' and 'vaule' differ only by one"),
        ("Start && drugs in nsaid", "attributes 'drug' and 'drugs' differ only by one"),
        ('Scan && has("pregnacy")', "keys 'pregnacy' and 'pregnancy' differ only by one"),
        ({"never": "latest(INR, value) > 4", "while": WARFARIN}, NO_ADVICE),
        ({"never": 'has("ulcer") || on("aspirin")', "while": "on(nsaid)"}, NO_ADVICE),
        ({"never": "count(Fall, 30d) > 1", "while": WARFARIN}, NO_ADVICE),
    ],
)
def test_a_dead_rule_is_named_with_its_line(warnings, rule, words):
    assert any(each.startswith("s.toml:14: ") and words in each for each in warnings(rule))


@pytest.mark.parametrize(
    "rule",
    [
        'has("heart failure, unspecified") && on("insulin, regular")',
        'on("sulfamethoxazole and trimethoprim") || on("1,25-dihydroxyvitamin D")',
        'Lab && code == "http://loinc.org|2160-0"',
        'on(analgesic) && !on(nsaid) || on(nsaid) && !on("naproxen")',
        '(on(nsaid) || has("a")) && (!on(nsaid) || has("b"))',
        "count(on(nsaid)) >= 2 || count(on()) > 10",
        "on(analgesic) && count(on(nsaid)) == 0",
        "Fall && count(on(analgesic)) < 2",
        "Fall && count(Fall, 30d) == 1",
        "Stop && drug in nsaid && on(nsaid)",
        "Start && drug in analgesic && !on(nsaid)",
        "sum(Fluid, ml, 24h) < 0",
        "INR && !(latest(INR, value) > 0)",
        "Creatinine && value >= 1.5 * lowest(Creatinine, value, 7d)",
        "Creatinine && value >= highest(Creatinine, value)",
        "lowest(Hb, value, 1d) > lowest(Hb, value, 7d)",
        "Discharge && count(Letter) == 0",
        "Vitals && height > 1 && weight > 1 && sbp > 1 && dbp > 1",
        'has("STEMI") || has("NSTEMI") || has("factor VII") || has("factor VIII")',
        'has("HFrEF") || has("HFpEF")',
        {"when": "Discharge", "do": "on(analgesic)"},
        {"when": "Admission", "do": "Discharge", "within": "7d"},
        {"declare": "Precedence[Letter, Discharge]"},
        {"goal": f"!{WARFARIN}", "while": WARFARIN, "within": "5d"},
        {"never": "Fall", "starts_on": "Admit", "stops_on": "Admit && age < 65"},
        {"never": "on(nsaid)", "while": WARFARIN},
        {"never": "INR && value > 4", "while": WARFARIN},
        {"never": "count(INR, 7d) == 0", "while": WARFARIN},
        {"never": "!(latest(eGFR, value, 90d) > 0)", "while": WARFARIN},
        {"never": "latest(INR, value) > 4", "while": 'has("AF")'},
    ],
)
def test_a_sound_rule_gets_no_warning(warnings, rule):
    assert warnings(rule) == []


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ('starts = "K && value > 2 * latest(K, value)"', APPLIED),
        ('starts = "Dose && route == \\"iv or im\\""', 'route == "iv" || route == "im"'),
        ('starts = "start"', "'Start' and 'start' differ only by case"),
        ('starts = "Admit"\nends = "Admit || Home"', "narrow its `ends`"),
        ('key = "drug"\nstarts = "Dose && drug in nsaid && !on(nsaid)"', None),
        ('starts = "Start && drug in nsaid && count(on(nsaid)) > 1"', None),
    ],
)
def test_a_slip_in_a_state_is_named_at_the_state(warnings, state, words):
    found = warnings("Fall && s()", f"{TOP}[states.s]\n{state}\n")
    assert (
        any(re.match(f"s.toml:14: .*{re.escape(words)}", w) for w in found) if words else not found
    )


def test_an_end_that_no_event_can_be(warnings):
    (found,) = warnings(top=TOP.replace('"Discharge"', '"Discharge && Death"'))
    assert found.startswith("s.toml: `ends_on` closes no case")


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ('["aspirin, clopidogrel"]', 'its own quotes: "aspirin", "clopidogrel"'),
        ('["heart failure; stroke", "gout"]', 'its own quotes: "heart failure", "stroke"'),
        ('{ members = ["aspirin or clopidogrel"] }', 'its own quotes: "aspirin", "clopidogrel"'),
        ('["NSAID", "aspirin"]', 'write c = { classes = ["nsaid"], members = [...] }'),
        ('["I48*"]', "* is no wildcard"),
        ("[]", "is empty"),
        ('["insulin, regular", "Heparin Sodium, Porcine", "1,25-dihydroxyvitamin D"]', None),
        ('["morphine, liposomal", "morphine sulfate"]', None),
        ('["c", "sulfamethoxazole and trimethoprim", "amoxicillin/clavulanate"]', None),
        ('{ classes = ["nsaid"], members = ["nsaid"] }', None),
    ],
)
def test_a_slip_in_a_class_is_noted_by_every_command(warnings, tmp_path, members, words):
    found = warnings("on(c)", TOP.replace("[classes]", f"[classes]\nc = {members}"))
    found = [each for each in found if each.startswith("s.toml:5: the class c ")]
    assert [words in each for each in found] == ([True] if words else [])
    assert len(load(tmp_path / "s.toml").notes) == len(found)


@pytest.mark.parametrize(("chosen", "count"), [({}, 1), ({"chosen": ["mg"]}, 0)])
@pytest.mark.parametrize(
    "rule",
    [
        {"goal": "latest(Dose, mg) <= 20"},
        {"goal": "latest(Dose, mg) <= 2 * latest(Weight, kg)"},
        {"never": "latest(Dose, mg) > 20", "while": WARFARIN},
    ],
)
def test_a_chosen_dose_can_meet_a_rule_that_a_result_cannot(warnings, rule, chosen, count):
    assert sum("only a result" in w or NO_ADVICE in w for w in warnings(rule | chosen)) == count
