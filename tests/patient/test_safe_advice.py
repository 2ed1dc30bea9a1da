"""Harm ends first, a duty ends with its reason, and tests are free."""

import pytest

from tests.cases import pnml, variable, writes
from tests.continuous.cases import continuous, named, now, story, told
from tests.patient.cases import BLEEDING, listed, start
from tests.tracking.cases import HOUR, at

HAS = '[states.has]\nkey = "problem"\nstarts = "Diagnosis"\n'
UNPLANNED = {"unplanned": ["Diagnosis"]}
LAXATIVE = {"goal": 'on("senna")', "while": 'on("morphine")', "within": "24h", "cost": 3}


def diagnosis(hours, problem):
    return hours, "Diagnosis", {"problem": problem}


def steps(plan):
    return [(step.activity, *step.attributes.values()) for step in plan]


def advised(entries):
    return [(each.activity, *each.example.values()) for each in entries]


def test_the_gravest_harm_ends_first_and_before_any_care(ward):
    monitor = ward(
        a_mild={"never": 'on("a")', "severity": "info", "cost": 50},
        b_grave={"never": 'on("b")', "severity": "critical"},
        abx="Response[Triage, Antibiotics] | | |0,1,h",
        course={"goal": '!on("b")', "within": "5d"},
    )
    found = now(monitor, (0, "Triage"), start(2, "b"), start(2, "a"))
    expected = [("Stop", "b"), ("Stop", "a"), ("Antibiotics",)]
    assert steps(found.plan) == advised(found.recommended) == expected
    assert [(e.urgent, e.due) for e in found.recommended] == [(True, None)] * 2 + [
        (False, at(HOUR))
    ]


def test_a_harm_is_not_waited_out_and_to_leave_it_standing_is_priced(ward):
    monitor = ward(bleeding=BLEEDING, settle={"declare": "Not Response[Start, Stop] | | |0,48,h"})
    found = now(monitor, start(0, "warfarin"), start(1, "naproxen"))
    assert (found.conflicts, found.cost_best) == ((("bleeding", "settle"),), 1)
    assert [(step.activity, step.not_before) for step in found.plan] == [("Stop", None)]


def test_a_drug_that_lingers_is_stopped_at_once(monitor_of):
    text = continuous(thin={"never": "thinned()"}, later={"goal": "!thinned()", "within": "30d"})
    monitor = monitor_of(
        "s.toml", text + '\n[states.thinned]\nstarts = "Start"\nends = "Stop"\nlingers = "5d"'
    )
    found = now(monitor, (0, "Start"))
    assert [(e.activity, e.urgent, e.due) for e in found.recommended] == [("Stop", True, None)]
    assert (found.cost_best, found.plan[0].not_before) == (0, None)


def test_no_care_is_slipped_in_while_the_harm_that_it_needs_still_stands(ward):
    monitor = ward(
        overload={"never": 'on("fluids")', "cost": 9},
        dry={"never": 'Contrast && !on("fluids")', "cost": 5},
        scan={"when": "Order", "do": "Contrast"},
    )
    found = now(monitor, start(0, "fluids"), (1, "Order"))
    assert (found.conflicts, steps(found.plan)) == (
        (("dry", "overload", "scan"),),
        [("Stop", "fluids")],
    )


def test_a_standing_breach_is_no_licence_to_add_to_it(ward):
    monitor = ward(
        high={"never": '(on("losartan") || on("potassium")) && latest(K, value) > 5.5', "cost": 30},
        low={"when": "K && value < 3.5", "do": 'on("potassium")', "cost": 8},
    )
    found = now(monitor, start(0, "losartan"), (1, "K", {"value": 3}), (9, "K", {"value": 6}))
    assert (advised(found.recommended), found.cost_best) == ([("Stop", "losartan")], 8)
    assert [(e.example, e.because) for e in found.avoid] == [({"drug": "potassium"}, ("high",))]


def test_a_replacement_follows_the_stop_unless_there_must_be_no_gap(ward):
    clash = {"never": 'on("warfarin") && has("rash")'}
    trace = [start(0, "warfarin"), diagnosis(1, "rash")]
    usual = ward(UNPLANNED, HAS, clash=clash, stroke={"goal": "on(anticoagulant)"})
    assert steps(now(usual, *trace).plan) == [("Stop", "Warfarin"), ("Start", "apixaban")]
    valve = now(ward(UNPLANNED, HAS, clash=clash, valve={"never": "!on(anticoagulant)"}), *trace)
    assert steps(valve.plan) == [("Start", "apixaban"), ("Stop", "Warfarin")]
    assert [(*advised([e]), e.urgent) for e in valve.recommended] == [(("Start", "apixaban"), True)]


@pytest.mark.parametrize(("first", "second"), [("info", "critical"), ("critical", "warning")])
@pytest.mark.parametrize("is_form", [True, False])
def test_of_equal_costs_the_milder_rule_is_given_up(ward, first, second, is_form):
    duty = {"when": "Order", "do": "Dose"} if is_form else {"declare": "Response[Order, Dose]"}
    monitor = ward(a=duty | {"severity": first}, b={"declare": "Absence[Dose]", "severity": second})
    found, keeps_duty = now(monitor, (0, "Order")), first == "critical"
    assert [each.give_up for each in found.options] == [("a",), ("b",)][:: -1 if keeps_duty else 1]
    assert named(found.recommended) == named(found.plan) == ["Dose"] * keeps_duty


def test_a_duty_that_cannot_be_met_is_no_reason_to_stop_its_drug(ward):
    monitor = ward(laxative=LAXATIVE, allergy={"never": 'on("senna")', "cost": 9})
    found = now(monitor, start(0, "morphine"))
    assert (found.conflicts, found.recommended, found.plan) == ((("allergy", "laxative"),), (), ())


def test_nor_is_a_duty_that_would_arise(ward):
    loose = {"never": 'on("senna") && has("diarrhoea")', "cost": 9}
    monitor = ward(UNPLANNED, HAS, laxative=LAXATIVE, loose=loose)
    found = now(monitor, start(0, "morphine"), start(0, "senna"), diagnosis(1, "diarrhoea"))
    assert (found.cost_best, advised(found.recommended)) == (3, [("Stop", "senna")])


def test_that_duty_costs_nothing_once_another_rule_needs_the_stop(ward):
    monitor = ward(
        laxative=LAXATIVE,
        allergy={"never": 'on("senna")', "cost": 9},
        sedation={"never": 'on("morphine") && on("diazepam")', "cost": 20},
    )
    found = now(monitor, start(0, "morphine"), start(1, "diazepam"))
    assert (found.cost_best, found.conflicts, steps(found.plan)) == (0, (), [("Stop", "morphine")])


def test_but_not_if_a_stop_that_is_needed_anyway_does_the_job(ward):
    monitor = ward(
        laxative=LAXATIVE,
        old={"never": 'on("diazepam")'},
        sedation={"never": 'on("morphine") && on("diazepam")'},
    )
    found = now(monitor, start(0, "diazepam"), start(1, "morphine"))
    assert (
        steps(found.plan)
        == advised(found.recommended)
        == [("Stop", "diazepam"), ("Start", "senna")]
    )


def test_a_declare_rule_is_no_reason_to_avoid_the_event_that_lifts_it(monitor_of):
    text = continuous(
        monitor={"declare": "Response[Warfarin, INR] | | |24,72,h", "stops_on": "Hold", "cost": 5},
        bleed={"declare": "Response[Bleed, Hold] | | |0,1,h", "cost": 50},
    )
    _, (alone, found) = story(monitor_of("s.toml", text), (0, "Warfarin"), (1, "Bleed"))
    assert (named(alone.plan), named(found.plan)) == (["INR"], ["Hold"])
    assert (found.cost_best, found.avoid, found.banned, found.exact) == (0, (), (), True)


def test_the_next_dose_is_not_advised_beside_the_stop_but_the_next_test_is(ward):
    on_it = {"every": "24h", "while": 'on("warfarin")'}
    monitor = ward(
        daily=on_it | {"do": "Dose"},
        check=on_it | {"do": "INR"},
        high={"never": 'on("warfarin") && latest(INR, value) > 4'},
    )
    _, (usual, high) = story(monitor, start(0, "warfarin"), (1, "INR", {"value": 8}))
    assert (named(usual.recommended), named(high.recommended)) == (["Dose", "INR"], ["Stop", "INR"])


@pytest.mark.parametrize(
    "rule",
    [
        {"never": "K && latest(K, value) > 6"},
        {"never": "K && !(value <= 6)"},
        {"never": "K && value > 1.1 * lowest(K, value, 7d)"},
        {"never": 'on("ramipril") && latest(K, value, 2h) > 6'},
        {"declare": "Not Response[Start, K] | |T.value > latest(Usual, value)"},
        {"when": "K && value > 6", "do": "Never"},
    ],
)
def test_a_test_is_not_held_back_for_what_it_showed_or_might(ward, rule):
    top = {"unplanned": ["Never"]}
    monitor = ward(
        top,
        rule=rule | {"overdue": False, "within": "1h"} if "do" in rule else rule,
        daily={"every": "1d", "do": "K"},
        seen={"never": "Dose && latest(K, value) > 9"},
    )
    trace = [(0, "Usual", {"value": 4}), (0, "K", {"value": 4}), (0, "K", {"value": 7})]
    found = now(monitor, *trace, start(3, "ramipril"))
    assert [(e.activity, e.not_before) for e in found.recommended] == [("K", None)]
    assert "K" not in named([*found.avoid, *found.banned])


def test_a_rule_against_the_test_itself_still_bans_it(ward):
    monitor = ward(
        often={"never": "CRP && count(CRP, 24h) > 1"},
        high={"never": "Dose && latest(CRP, value) > 999"},
    )
    found = now(monitor, (0, "CRP", {"value": 80}))
    assert [(ban.activity, ban.until) for ban in found.banned] == [("CRP", at(24 * HOUR))]


def test_a_result_expires_for_the_rule_that_demands_it_and_for_no_other(ward):
    monitor = ward(
        recent={"never": "Contrast && !(latest(eGFR, value, 7d) > 0)"},
        low={"never": 'on("metformin") && latest(eGFR, value, 7d) < 30', "cost": 9},
        scan={"when": "Order", "do": "Contrast"},
    )
    found = now(monitor, (0, "eGFR", {"value": 20}), start(200, "metformin"), (201, "Order"))
    assert (found.cost_best, steps(found.plan)) == (0, [("eGFR", 20), ("Contrast",)])
    assert found.plan[0].assumes == {"value": 20}


def test_no_ban_is_said_to_end_because_a_bad_result_grows_old(ward):
    monitor = ward(toxic={"never": "Dose && latest(Level, value, 24h) > 25"})
    assert [(b.activity, b.until) for b in now(monitor, (0, "Level", {"value": 40})).banned] == [
        ("Dose", None)
    ]


def test_a_ban_names_the_test_that_lifts_it(ward):
    monitor = ward(level={"never": "Dose && count(Dose, 3d) >= 3 && count(Level, 3d) == 0"})
    (ban,) = now(monitor, (0, "Dose"), (12, "Dose")).banned
    assert (ban.activity, ban.until, ban.unless) == ("Dose", at(72 * HOUR), ("Level",))


def test_a_net_that_branches_on_a_result_keeps_its_outcomes_and_its_warning(ward, write):
    test = ("Swab", "p", "q", "", writes("found"))
    treat, done = (
        ("Dose", "q", "end", 'guard="found &gt; 0"'),
        ("Home", "q", "end", 'guard="found &lt;= 0"'),
    )
    write(
        "g.pnml",
        pnml(("Cough", "start", "p"), test, treat, done, variables=variable("found", "Integer")),
    )
    monitor = ward(
        {"observed": ["found"], "unplanned": ["Diagnosis"]},
        HAS,
        G={"file": "g.pnml", "starts_on": "Cough"},
        allergy={"never": 'Dose && has("allergy")', "cost": 9},
    )
    found = now(monitor, diagnosis(0, "allergy"), (1, "Cough"))
    assert told(found) == [("at_risk", "G", "allergy")]
    assert [each.cost_best for each in found.recommended[0].outcomes] == [0, 1]


@pytest.mark.parametrize(("top", "banned"), [({}, []), ({"chosen": ["mg"]}, [("Dose", "mg > 20")])])
def test_a_dose_that_latest_reads_has_to_be_chosen(ward, top, banned):
    monitor = ward(top, step={"never": "Dose && mg > 2 * highest(Usual, mg)"})
    assert listed(now(monitor, (0, "Usual", {"mg": 10})).banned) == banned


def test_unless_it_is_added_up_or_asked_for(ward):
    monitor = ward(
        most={"never": "Dose && sum(Dose, mg, 24h) > 10 * latest(Usual, mg)"},
        daily={"every": "1d", "do": "Tablet && mg >= latest(Usual, mg)"},
    )
    found = now(monitor, (0, "Usual", {"mg": 10}))
    assert (listed(found.banned), listed(found.recommended)) == (
        [("Dose", "mg > 100")],
        [("Tablet", "mg >= 10")],
    )


@pytest.mark.parametrize("total", ["sum(Dose, mg, 24h) > 4000", "count(Dose, 24h) > 4"])
def test_a_daily_maximum_is_for_one_day(ward, total):
    doses = [(hours, "Dose", {"mg": 1000}) for hours in (0, 6, 12, 18, 24, 30, 35.99)]
    seen = story(ward(most={"never": f"Dose && {total}"}), *doses)[1]
    assert [each.cost_spent for each in seen if each.activity] == [0] * 6 + [1]


@pytest.mark.parametrize(
    ("hold", "substitutes"), [("", [("Start", "apixaban")]), (" && !(latest(INR, value) > 4)", [])]
)
def test_a_hold_can_suspend_the_goal_that_would_bring_a_substitute(ward, hold, substitutes):
    monitor = ward(
        UNPLANNED,
        HAS,
        high={"never": 'on("warfarin") && latest(INR, value) > 4'},
        af={"goal": 'on("warfarin") || on("apixaban")', "while": f'has("AF"){hold}'},
    )
    events = [diagnosis(0, "AF"), start(1, "warfarin"), (2, "INR", {"value": 8.5})]
    assert advised(now(monitor, *events).recommended) == [("Stop", "Warfarin"), *substitutes]
    later = now(monitor, *events, (3, "Stop", {"drug": "warfarin"}), (48, "INR", {"value": 2}))
    assert [each.activity for each in later.recommended] == ["Start"]
