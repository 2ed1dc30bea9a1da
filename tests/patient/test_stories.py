"""What a ward sees of rules about the patient, alone and beside nets and Declare."""

import json
from datetime import timedelta

import pytest

from spec_compiler import Event, SpecificationError, StateError, load
from tests.cases import manifest, pnml, run, variable, writes
from tests.continuous.cases import closing, continuous, named, now, story, told
from tests.tracking.cases import HOUR, at, moment

DAY = 24
PATIENT = """
[classes]
nsaid = ["ibuprofen", "naproxen"]
anticoagulant = ["Warfarin", "apixaban"]
analgesic = { classes = ["nsaid"], members = ["paracetamol"] }

[states.on]
key = "drug"
starts = "Start"
ends = "Stop"
"""
BLEEDING = {"never": "on(nsaid) && on(anticoagulant)", "cost": 15}


@pytest.fixture
def ward(monitor_of):
    def loaded(top=None, more="", **components):
        return monitor_of("s.toml", continuous(top, **components) + PATIENT + more)

    return loaded


def start(hours, drug):
    return hours, "Start", {"drug": drug}


def stop(hours, drug):
    return hours, "Stop", {"drug": drug}


def listed(entries):
    return [(each.activity, each.when) for each in entries]


def test_an_interaction_is_banned_by_class_and_its_alert_names_and_cites_both_drugs(ward):
    _, (warned, _, found) = story(
        ward(bleeding=BLEEDING), start(0, "WARFARIN "), (1, "Pulse"), start(2, "Ibuprofen")
    )
    assert listed(warned.banned) == [("Start", "drug in nsaid")]
    assert "on Warfarin, ibuprofen" in found.alerts[0].message
    assert [(e.seq, e.attributes["drug"]) for e in found.alerts[0].evidence] == [
        (1, "WARFARIN "),
        (3, "Ibuprofen"),
    ]
    assert {each.when for each in found.recommended} == {
        'drug == "Warfarin"',
        'drug == "ibuprofen"',
    }
    assert [step.attributes for step in found.plan] == [{"drug": "ibuprofen"}]


def test_the_substitute_is_advised_and_a_needed_drug_is_not_stopped_only_to_start_it_again(ward):
    monitor = ward(
        bleeding=BLEEDING,
        stroke={"goal": "on(anticoagulant)", "cost": 20},
        pain={"goal": "on(analgesic)"},
    )
    found = now(monitor, start(0, "warfarin"))
    assert listed(found.recommended) == [("Start", 'drug == "paracetamol"')]
    assert [(*e, found.avoid[0].cost_best) for e in listed(found.avoid)] == [
        ("Start", "drug in nsaid", 15)
    ]
    assert listed(now(monitor, start(0, "warfarin"), start(1, "naproxen")).recommended) == [
        ("Start", 'drug == "paracetamol"'),
        ("Stop", 'drug == "naproxen"'),
    ]


def test_a_needed_drug_may_be_replaced_by_one_that_does_not_interact(ward):
    monitor = ward(
        clash={"never": 'on("warfarin") && on(nsaid)'}, stroke={"goal": "on(anticoagulant)"}
    )
    found = now(monitor, start(0, "warfarin"), start(1, "naproxen"))
    assert {each.example["drug"] for each in found.recommended} == {"Warfarin", "naproxen"}


def test_many_interactions_are_ended_without_touching_a_drug_that_a_goal_needs(ward):
    rules = {f"R{n}": {"never": f'on(anticoagulant) && on("d{n}")'} for n in range(8)}
    monitor = ward(
        stroke={"goal": "on(anticoagulant)", "cost": 20},
        pain={"goal": "on(analgesic)"},
        bleeding=BLEEDING,
        **rules,
    )
    found = now(monitor, start(0, "warfarin"), *[start(1, f"d{n}") for n in range(8)])
    drugs = {"paracetamol", *[f"d{n}" for n in range(8)]}
    assert (found.exact, found.cost_best) == (True, 0)
    assert {each.example["drug"] for each in found.recommended} == drugs
    assert sorted(step.attributes["drug"] for step in found.plan) == sorted(drugs)


def test_no_member_that_any_of_many_rules_bans_is_covered_by_the_advice(monitor_of):
    classes = "".join(f'c{n} = ["m{n}", "other{n}"]\n' for n in range(30))
    rules = {f"R{n}": {"never": f'on("w") && on(c{n})'} for n in range(30)}
    text = continuous(need={"goal": "on(big)"}, keep={"goal": 'on("w")'}, **rules)
    big = json.dumps([f"m{n}" for n in range(32)])
    monitor = monitor_of(
        "s.toml", text + PATIENT.replace("[classes]", f"[classes]\nbig = {big}\n{classes}")
    )
    assert listed(now(monitor, start(0, "w")).recommended) == [("Start", 'drug in ("m30", "m31")')]


@pytest.mark.parametrize("more", ["", 'lingers = "1d"'])
def test_a_conflict_is_proven_however_many_members_the_classes_have(monitor_of, more):
    classes = "".join(f"{c} = {json.dumps([f'{c}{n}' for n in range(500)])}\n" for c in "ab")
    text = continuous(A={"goal": "on(a)"}, B={"goal": "on(b)"}, C={"never": "on(a) && on(b)"})
    monitor = monitor_of(
        "s.toml", text + PATIENT.replace("[classes]", f"[classes]\n{classes}") + more
    )
    found = now(monitor, (0, "Pulse"))
    assert (found.exact, found.conflicts) == (True, (("A", "B", "C"),))


def test_a_guideline_as_a_net_conflicts_with_what_the_patient_is_on(ward, write):
    guard = 'guard="drug\' in nsaid"'
    write(
        "g.pnml",
        pnml(
            ("Gout", "start", "p"),
            ("Start", "p", "end", guard, writes("drug")),
            variables=variable("drug", "String"),
        ),
    )
    monitor = ward(
        G={"file": "g.pnml", "starts_on": "Gout", "cost": 4},
        bleeding=BLEEDING,
        stroke={"never": "Stop && drug in anticoagulant", "cost": 20},
    )
    assert listed(now(monitor, (0, "Gout")).recommended) == [("Start", "drug in nsaid")]
    found = now(monitor, start(0, "warfarin"), (1, "Gout"))
    assert (found.conflicts, found.cost_best, found.exact) == (
        (("G", "bleeding", "stroke"),),
        4,
        True,
    )


def test_a_plain_net_is_planned_round_a_rule_about_the_patient(ward, write):
    write("g.pnml", pnml(("Mass", "start", "p"), ("Surgery", "p", "q"), ("Review", "q", "end")))
    monitor = ward(
        G={"file": "g.pnml", "starts_on": "Mass"},
        bleed={"never": "Surgery && on(anticoagulant)", "cost": 9},
    )
    found = now(monitor, start(0, "apixaban"), (1, "Mass"))
    assert named(found.plan) == ["Stop", "Surgery", "Review"]
    assert [(each.activity, each.cost_best) for each in found.avoid] == [("Surgery", 9)]
    assert listed(found.banned) == [("Surgery", None)]


def test_declare_reads_classes_and_states_in_both_conditions(ward):
    rule = "Response[Start, Start] |A.drug in nsaid and on(anticoagulant) |T.drug is ppi |0,24,h"
    monitor = ward(cover=rule)
    assert now(monitor, start(0, "naproxen")).recommended == ()
    _, (*_, owed, missed, late) = story(
        monitor, start(0, "warfarin"), start(1, "naproxen"), start(30, "ppi")
    )
    assert [(e.when, e.due) for e in owed.recommended] == [('drug == "ppi"', at(25 * HOUR))]
    assert (told(missed), missed.recommended[0].overdue, late.done_late) == (
        [("deadline", "cover")],
        True,
        {"cover": at(25 * HOUR)},
    )


def test_a_formula_and_an_ltl_file_read_terms(ward, write):
    write("f.ltl", "G (Start -> F Review) |Start.drug in nsaid")
    monitor = ward(a={"formula": "G (Scan -> latest(eGFR, value) >= 30)"}, b={"file": "f.ltl"})
    found = now(monitor, (0, "eGFR", {"value": 20}), start(1, "naproxen"), (2, "Scan"))
    assert (told(found), named(found.recommended)) == ([("violation", "a")], ["Review"])


LINGERING = '[states.thinned]\nstarts = "Start"\nends = "Stop"\nlingers = "5d"\n'


def test_a_state_lingers_and_a_plan_waits_for_it(ward):
    monitor = ward(
        more=LINGERING,
        bleed={"never": "Surgery && thinned()"},
        operate={"when": "Mass", "do": "Surgery", "within": "7d"},
    )
    state, seen = story(monitor, start(0, "x"), (1, "Mass"), stop(2, "x"), stop(30, "x"))
    assert [(e.activity, e.due) for e in seen[1].recommended] == [
        ("Stop", at((1 + 2 * DAY) * HOUR))
    ]
    end = at((2 + 5 * DAY) * HOUR)
    assert (seen[-1].banned[0].until, seen[-1].recommended[0].not_before) == (end, end)
    _, (ended,) = monitor.advance(state, "case", moment((2 + 5 * DAY) * HOUR))
    assert (ended.timestamp, ended.banned, ended.recommended[0].not_before) == (end, (), None)


def test_waiting_too_long_to_stop_a_drug_is_warned_of_and_then_a_conflict(write):
    rules = {
        "bleed": {"never": "Surgery && thinned()"},
        "operate": {"when": "Mass", "do": "Surgery", "within": "7d"},
    }
    monitor = load(
        write("s.toml", continuous(**rules) + "\n" + LINGERING), due_soon=timedelta(hours=1)
    )
    _, seen = story(monitor, start(0, "x"), (0, "Mass"), (3 * DAY, "Pulse"))
    assert [(a.kind, each.timestamp) for each in seen for a in each.alerts] == [
        ("due_soon", at(47 * HOUR)),
        ("conflict", at(48 * HOUR)),
    ]


def test_a_rule_turns_true_by_time_alone(ward):
    covered = '[states.covered]\nstarts = "Dose"\nlasts = "12h"\n'
    monitor = ward(more=covered, gap={"never": "on(nsaid) && !covered()"})
    _, seen = story(monitor, (0, "Dose"), start(1, "naproxen"), (12, "Dose"))
    assert [(each.timestamp, told(each)) for each in seen[2:]] == [
        (at(12 * HOUR), [("violation", "gap")]),
        (at(12 * HOUR), []),
    ]
    assert seen[2].alerts[0].message.startswith("Time has run out for gap")


def test_routine_care_is_advised_when_it_is_allowed_and_goes_into_a_plan_that_waits(ward):
    monitor = ward(
        inr={"every": "2d", "do": "INR"},
        soon="Not Response[INR, INR] | | |0,12,h",
        later="Response[Mass, Scan] | | |5,9,d",
    )
    found = now(monitor, (0, "INR"), (0, "Mass"))
    inr = found.recommended[0]
    assert (inr.due, inr.not_before, found.cost_now) == (at(48 * HOUR), at(12 * HOUR + 1e-6), 1)
    assert [(s.activity, s.not_before) for s in found.plan] == [
        ("INR", at(48 * HOUR)),
        ("INR", at(96 * HOUR)),
        ("Scan", at(120 * HOUR)),
    ]


def test_the_next_dose_is_one_that_no_other_rule_forbids(ward):
    monitor = ward(
        daily={"every": "1d", "do": "Dose && mg >= 4.5"},
        less={"never": "Dose && on(nsaid) && mg > 4.5"},
    )
    assert listed(now(monitor, start(0, "naproxen")).recommended) == [("Dose", "mg == 4.5")]


@pytest.mark.parametrize("age", ["", ", 7d"])
def test_neither_testing_again_nor_waiting_gets_round_a_bad_result(ward, age):
    monitor = ward(
        kidney={"never": f"Contrast && latest(eGFR, value{age}) < 30", "cost": 9},
        scan={"when": "Order", "do": "Contrast"},
    )
    found = now(monitor, (0, "eGFR", {"value": 20}), (1, "Order"))
    assert (found.conflicts, found.recommended, found.exact) == ((("kidney", "scan"),), (), True)


def test_a_fall_in_a_result_is_met_by_stopping_the_drug_now(ward):
    fall = 'on("ace") && latest(eGFR, value) < 0.7 * highest(eGFR, value, 120d)'
    monitor = ward(
        injury={"never": fall, "cost": 9}, kidneys={"goal": 'on("ace")', "within": "200d"}
    )
    found = now(monitor, start(0, "ace"), (0, "eGFR", {"value": 35}), (DAY, "eGFR", {"value": 22}))
    assert [(e.activity, e.due, e.not_before) for e in found.recommended] == [("Stop", None, None)]
    assert found.conflicts == (("injury", "kidneys"),)


def test_a_result_that_was_never_measured_may_turn_out_as_needed_and_its_risk_is_told(ward):
    monitor = ward(
        kidney={"never": "Contrast && !(latest(eGFR, value) >= 30)"},
        scan={"when": "Order", "do": "Contrast"},
    )
    found = now(monitor, (0, "Order"))
    assert [(s.activity, s.assumes) for s in found.plan] == [
        ("eGFR", {"value": 30}),
        ("Contrast", None),
    ]
    assert [(e.activity, e.when, e.example) for e in found.recommended] == [("eGFR", None, {})]


def test_a_daily_maximum_bans_only_the_excess_and_adds_decimals_exactly(ward):
    monitor = ward(most={"never": "Dose && sum(Dose, g, 24h) > 0.3"})
    _, seen = story(monitor, *[(hours, "Dose", {"g": 0.1}) for hours in (0, 1, 2, 24, 25.5)])
    assert [(ban.when, ban.until) for ban in seen[1].banned] == [
        ("g > 0.1", at(24 * HOUR)),
        ("g > 0.2", at(25 * HOUR)),
    ]
    assert [each.cost_spent for each in seen if each.activity] == [0, 0, 0, 1, 1]


def test_a_rule_that_starts_while_its_condition_is_true_is_breached_at_once(ward):
    ill = '[states.ill]\nstarts = "latest(eGFR, value) < 30"\nends = "latest(eGFR, value) > 45"\n'
    monitor = ward(more=ill, kidney={"never": "on(nsaid)", "while": "ill()"})
    results = [(n, "eGFR", {"value": v}) for n, v in enumerate([25, 40, 20, 50, 25], start=1)]
    assert [each.cost_spent for each in story(monitor, start(0, "naproxen"), *results)[1]] == [
        0,
        1,
        1,
        1,
        1,
        2,
    ]


def test_a_state_that_is_asked_for_need_not_begin_again(ward):
    monitor = ward(cover={"when": "Bleed", "do": 'on("ppi")', "within": "1h"})
    assert (
        closing(monitor, story(monitor, start(0, "ppi"), (1, "Bleed"), (9, "Pulse"))[0]).breaches
        == {}
    )
    assert listed(now(monitor, (1, "Bleed")).recommended) == [("Start", 'drug == "ppi"')]


def test_only_an_event_that_meets_a_term_ends_the_case(ward):
    monitor = ward({"ends_on": "Discharge && !on(nsaid)"}, bleeding=BLEEDING)
    trace = [
        ("Start", {"drug": "naproxen"}),
        "Discharge",
        ("Stop", {"drug": "naproxen"}),
        "Discharge",
    ]
    assert [each.closed for each in run(monitor, trace)] == [False] * 4 + [True]


def test_an_event_without_its_key_changes_nothing_and_says_so(ward):
    found = now(ward(bleeding=BLEEDING), start(0, "warfarin"), (1, "Stop"))
    assert "'drug'" in found.warnings[0]
    assert named(found.banned) == ["Start"]


def test_an_event_cannot_pose_as_a_term_and_a_code_may_be_a_number(ward):
    monitor = ward(a={"formula": "G !on(nsaid)"}, b={"never": 'on("1191")'})
    assert now(monitor, (0, "Pulse", {"on(nsaid)": True}), start(1, 1191.0)).breaches == {"b": 1}


def test_stored_state_is_refused_once_a_class_has_other_members(ward, monitor_of):
    old = ward(bleeding=BLEEDING)
    packed = old.pack(old.step(None, Event("p", "Start", {"drug": "warfarin"}))[0])
    assert ward(bleeding=BLEEDING | {"cost": 2}).unpack(packed).seq == 1
    with pytest.raises(StateError):
        monitor_of(
            "t.toml", continuous(bleeding=BLEEDING) + PATIENT.replace("naproxen", "aspirin")
        ).unpack(packed)


@pytest.mark.parametrize(
    ("keys", "more", "cause"),
    [
        ({"never": "on(nsiad)"}, "", "no class named 'nsiad'; did you mean 'nsaid'"),
        ({"never": "on(aspirin)"}, "", r'write on\("aspirin"\)'),
        ({"never": "Start && drug in nsiad"}, "", "did you mean 'nsaid'"),
        ({"never": "onn(nsaid)"}, "", "no state named 'onn'; did you mean 'on'"),
        ({"never": "on(nsaid, analgesic)"}, "", "takes one key or class"),
        ({"never": "latest(eGFR) < 3"}, "", r"write it as latest\(Creatinine, value, 7d\)"),
        ({"never": "latest(eGFR, 7d) < 3"}, "", "write it as"),
        ({"never": "latest(eGFR, value, 7 days) < 3"}, "", "write `7d`"),
        ({"never": "latest(eGFR, value)"}, "", "compare latest"),
        ({"never": "latest(Swab, result) == positive"}, "", "text needs quotes"),
        ({"never": "latest(A, x) * latest(B, x) > 3"}, "", "must be linear"),
        ({"never": "on(nsaid) &&"}, "", r"`on\(nsaid\) ?&&`: it ends too early"),
        ({"goal": "Review"}, "", "write `when` and `do`"),
        ({"never": "A", "while": "Admission"}, "", "write starts_on and stops_on"),
        ({"never": "A", "within": "1h"}, "", "never takes no within"),
        ({"when": "A"}, "", "needs to say what is owed"),
        ({"when": "A", "do": "B", "after": "2h", "within": "1h"}, "", "within ends before after"),
        ({"every": "0h", "do": "B"}, "", "more than no time"),
        ({"every": "1h", "do": "on(nsaid)"}, "", "write goal"),
        ({"never": "A", "goal": "on(nsaid)"}, "", "exactly one of never, goal"),
        ({"never": "s(nsaid)"}, '[states.s]\nstarts = "A"', r"has no key, so write s\(\)"),
        ({"never": "A"}, '[states.s]\nends = "A"', "nothing starts the state s"),
        ({"never": "A"}, '[states.s]\nstarts = "A && s()"', "rest on each other: s -> s"),
        ({"never": "A"}, '[states.latest]\nstarts = "A"', "a word of the language"),
    ],
)
def test_errors(ward, keys, more, cause):
    with pytest.raises(SpecificationError, match=cause) as raised:
        ward(more=more, rule=keys)
    assert raised.value.where.line


@pytest.mark.parametrize(
    "text",
    [
        manifest(a={"never": "A"}),
        manifest(a={"formula": "G latest(A, x) > 1"}),
        manifest(a="Absence[A] |A.drug in nsaid"),
        manifest(a="Absence[A]") + PATIENT,
    ],
)
def test_trace_mode_says_what_to_set(monitor_of, text):
    with pytest.raises(SpecificationError, match='needs mode = "continuous"'):
        monitor_of("s.toml", text)


def test_a_small_dose_is_allowed_again_before_a_large_one(ward):
    monitor = ward(maximum={"never": "Dose && sum(Dose, mg, 24h) > 4000"})
    last = now(monitor, *[(hours, "Dose", {"mg": 1000}) for hours in (0, 4, 8, 12)])
    assert {ban.when: ban.until for ban in last.banned} == {
        None: at(24 * HOUR),
        "mg > 1000": at(28 * HOUR),
        "mg > 2000": at(32 * HOUR),
        "mg > 3000": at(36 * HOUR),
    }


@pytest.mark.parametrize("test", ["latest(K, v) > 6", "2 * latest(K, v, 7d) > lowest(K, v) + 6"])
def test_a_spoilt_sample_does_not_hide_the_last_result(ward, test):
    monitor = ward(potassium={"never": f'on("ramipril") && {test}'})
    last = now(monitor, (0, "K", {"v": 6.8}), (1, "K", {"v": "haemolysed"}))
    assert [ban.when for ban in last.banned] == ['drug == "ramipril"']
    assert "not of type number" in last.warnings[0]


def test_the_latest_result_may_be_text(ward):
    monitor = ward(resistant={"never": 'on("meropenem") && latest(Culture, found) == "CRE"'})
    first, second = ((hours, "Culture", {"found": v}) for hours, v in enumerate(["CRE", "none"]))
    assert [len(now(monitor, *each).banned) for each in ([first], [first, second])] == [1, 0]
