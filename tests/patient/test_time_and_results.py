"""States that run out, routine care, and rules about results."""

from datetime import timedelta

import pytest

from spec_compiler import load
from tests.continuous.cases import continuous, now, story, told
from tests.patient.cases import listed, start, stop
from tests.tracking.cases import HOUR, at, moment

DAY = 24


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
    _, seen = story(monitor, *[(hours, "Dose", {"g": 0.1}) for hours in (0, 1, 2, 24, 24.5, 26)])
    assert [(ban.when, ban.until) for ban in seen[1].banned] == [
        ("g > 0.1", at(24 * HOUR)),
        ("g > 0.2", at(25 * HOUR)),
    ]
    assert [each.cost_spent for each in seen if each.activity] == [0, 0, 0, 0, 1, 1]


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
