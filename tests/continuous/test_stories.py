"""What a ward sees in continuous mode."""

from datetime import timedelta

import pytest
from msgspec.structs import replace

from spec_compiler import Event, SpecificationError, load
from spec_compiler.internal import applied
from tests.cases import manifest, pnml, run, variable, writes
from tests.continuous.cases import closing, continuous, named, now, story, told
from tests.tracking.cases import HOUR, at, event, moment

ANTIBIOTICS = {"declare": "Response[Triage, Antibiotics] | | |0,1,h", "cost": 20}
PATHWAY = pnml(
    ("Diagnosis", "start", "p1"),
    ("Test", "p1", "p2"),
    ("Treat", "p2", "p3"),
    ("Review", "p3", "end"),
)


@pytest.fixture
def ward(monitor_of, write):
    write("pathway.pnml", PATHWAY)
    return lambda top=None, **components: monitor_of("s.toml", continuous(top, **components))


def test_overdue_care_stays_in_the_advice_with_its_first_due_until_it_is_done(ward):
    _, seen = story(
        ward(abx=ANTIBIOTICS), (0, "Triage"), (0.5, "Triage"), (2, "Pulse"), (3, "Antibiotics")
    )
    first, second, waiting, done = seen[2:]
    assert (told(first), told(second)) == ([("deadline", "abx")],) * 2
    assert "It is still owed" in first.alerts[0].message
    assert [[e.seq for e in each.alerts[0].evidence] for each in (first, second)] == [[1], [2]]
    (advice,) = waiting.recommended
    assert (advice.activity, advice.overdue, advice.due) == ("Antibiotics", True, at(HOUR))
    assert (waiting.overdue, waiting.cost_best, waiting.cost_now) == ({"abx": at(HOUR)}, 0, 20)
    assert (done.done_late, done.overdue, done.recommended) == ({"abx": at(HOUR)}, {}, ())
    assert (done.cost_spent, done.breaches) == (40, {"abx": 2})


def test_care_that_must_not_be_given_late_is_dropped(ward):
    monitor = ward(abx=ANTIBIOTICS | {"overdue": False})
    state, (_, missed, later) = story(monitor, (0, "Triage"), (2, "Pulse"))
    assert "too late" in missed.alerts[0].message
    assert (later.recommended, later.overdue, closing(monitor, state).cost_spent) == ((), {}, 20)


def test_overdue_care_goes_first_and_so_does_what_it_needs(ward):
    monitor = ward(
        a="Response[Triage, Aspirin]", abx=ANTIBIOTICS, culture="Precedence[Culture, Antibiotics]"
    )
    found = now(monitor, (0, "Triage"), (2, "Pulse"))
    assert named(found.plan) == ["Culture", "Antibiotics", "Aspirin"]
    assert [(e.activity, e.overdue) for e in found.recommended] == [
        ("Culture", True),
        ("Aspirin", False),
    ]


def test_overdue_care_that_a_dearer_rule_bans_is_shown_but_not_advised(ward):
    monitor = ward(
        abx=ANTIBIOTICS, allergy={"declare": "Not Response[Allergy, Antibiotics]", "cost": 50}
    )
    found = now(monitor, (0, "Triage"), (2, "Allergy"))
    assert told(found) == [("conflict", "abx", "allergy")]
    assert (named(found.recommended), named(found.avoid)) == ([], ["Antibiotics"])
    assert found.overdue == {"abx": at(HOUR)}


def test_a_duty_with_related_values_is_overdue_until_its_own_value_comes(ward):
    monitor = ward(give="Response[Order, Dose] | |same drug |0,1,h")
    orders = (0, "Order", {"drug": "heparin"}), (2, "Dose", {"drug": "insulin"})
    (advice,) = now(monitor, *orders).recommended
    assert (advice.when, advice.overdue) == ('drug == "heparin"', True)
    assert now(monitor, *orders, (3, "Dose", {"drug": "heparin"})).done_late == {"give": at(HOUR)}


@pytest.mark.parametrize("window", ["", "0,6,h"])
def test_a_rule_that_always_asks_for_another_is_still_advised_and_breached_only_at_the_end(
    ward, window
):
    monitor = ward(again=f"Response[Lactate, Lactate] | | |{window}")
    state, seen = story(monitor, (0, "Lactate"), (1, "Lactate"))
    assert list(map(told, seen)) == [[("conflict", "again")], []]
    assert [(e.activity, e.due) for e in seen[1].recommended] == [
        ("Lactate", at(7 * HOUR) if window else None)
    ]
    assert closing(monitor, state).breaches == {"again": 1}


def test_a_file_whose_constraints_clash_goes_on_banning_and_advising(ward, write):
    write("g.decl", "Response[a, b]\nNot Response[c, b]\nResponse[a, d]")
    found = now(ward(G={"file": "g.decl"}), (0, "a"), (1, "c"))
    assert (told(found), found.components) == ([("conflict", "G")], {"G": "temporarily_violated"})
    assert (named(found.recommended), named(found.banned)) == (["d"], ["b"])


def test_evidence_names_the_very_partner_with_its_id_and_values(ward):
    monitor, state = ward(twice="Not Response[Dose, Dose] | |same drug |0,4,h"), None
    for number, drug in enumerate(["heparin", "insulin", "aspirin", "insulin"]):
        dose = Event("case", "Dose", {"drug": drug, "by": "x"}, at(number * 60), f"e{number}")
        state, (found,) = monitor.step(state and monitor.unpack(monitor.pack(state)), dose)
    assert [(e.seq, e.id, e.attributes) for e in found.alerts[0].evidence] == [
        (2, "e1", {"drug": "insulin"}),
        (4, "e3", {"drug": "insulin"}),
    ]


def test_each_dose_of_a_banned_pair_is_a_breach_that_cites_the_other_drug(ward):
    _, seen = story(ward(C="Not Co-Existence[A, W]"), (0, "A"), (1, "W"), (2, "W"), (3, "A"))
    assert [each.cost_spent for each in seen] == [0, 1, 2, 3]
    assert "A" in named(seen[2].alerts[0].evidence)
    assert named(seen[-1].banned) == ["A", "W"]


CLASH = {
    "treat": {"declare": "Response[Clot, Warfarin]", "cost": 10},
    "bleed": {
        "declare": "Absence[Warfarin]",
        "starts_on": "Bleed",
        "stops_on": "Healed",
        "cost": 15,
    },
}


def test_a_conflict_is_resolved_and_is_news_when_it_returns_but_a_breach_resolves_nothing(ward):
    monitor = ward({"unplanned": ["Healed"]}, **CLASH)
    seen = run(monitor, ["Bleed", "Clot", "Healed", "Bleed", "Warfarin", "Healed"])
    assert [[kind for kind, *_ in told(each)] for each in seen] == [
        [], ["conflict"], ["resolved"], ["conflict"], ["violation"], []
    ]  # fmt: skip
    assert named(seen[1].alerts[0].evidence) == ["Bleed", "Clot"]
    assert [(o.give_up, named(o.plan)) for o in seen[1].options] == [
        (("treat",), []),
        (("bleed",), ["Warfarin"]),
    ]
    assert [(each.activity, each.cost_best) for each in seen[1].avoid] == [("Warfarin", 15)]


def test_a_conflict_that_is_no_longer_listed_is_not_called_resolved(ward):
    bans = {f"ban{i:02}": {"declare": f"Not Response[x{i}, W]", "cost": 50} for i in range(20)}
    seen = run(
        ward(treat="Response[Clot, W]", **bans), ["Clot", *[f"x{i}" for i in reversed(range(20))]]
    )
    assert len(seen[-1].conflicts) < 20 or seen[-1].exact
    assert {kind for each in seen for kind, *_ in told(each)} == {"conflict"}


def test_a_plan_may_lift_a_ban_but_never_discharges_the_patient_to_get_round_one(ward):
    assert named(run(ward(**CLASH), ["Bleed", "Clot"])[-1].plan) == ["Healed", "Warfarin"]
    for other in ("Existence[Pulse]", "Precedence[Pulse, Discharge]"):
        monitor = ward(
            {"stops_on": "Discharge"}, treat=CLASH["treat"], ban="Absence[Warfarin]", other=other
        )
        *_, found, gone = run(monitor, ["Pulse", "Clot", "Discharge"])
        assert (found.conflicts, found.banned) == ((("ban", "treat"),), ())
        assert (told(gone), gone.cost_now) == ([("resolved", "ban", "treat")], 0)


def test_a_stop_that_is_also_the_last_step_can_be_planned(ward):
    monitor = ward({"stops_on": "Review"}, G={"file": "pathway.pnml"})
    assert named(run(monitor, ["Diagnosis"])[-1].plan) == ["Test", "Treat", "Review"]


def test_a_stopped_rule_forgets_its_deadline_and_stays_stopped_without_a_start(ward):
    monitor = ward(abx=ANTIBIOTICS | {"stops_on": "Palliative"})
    state, seen = story(monitor, (0, "Triage"), (2, "Palliative"), (3, "Triage"), (9, "Pulse"))
    assert [each.done_late for each in seen] == [{}] * 5
    assert (monitor.timer(state), closing(monitor, state).breaches) == (None, {"abx": 1})


@pytest.mark.parametrize(
    ("trace", "breaches", "advice"),
    [
        ("Diagnosis Treat", 1, ["Review", "Test"]),
        ("Diagnosis Test Test", 1, ["Treat"]),
        ("Diagnosis Review", 1, []),
        ("Diagnosis Test Treat Review Diagnosis", 0, ["Test"]),
        ("Diagnosis Test Diagnosis", 1, ["Treat"]),
    ],
)
def test_a_guideline_survives_a_wrong_step_and_starts_again(ward, trace, breaches, advice):
    found = run(ward(G={"file": "pathway.pnml", "starts_on": "Diagnosis"}), trace.split())[-1]
    assert found.cost_spent == breaches
    assert set(named(found.recommended)) <= set(advice)
    assert bool(found.recommended) == bool(advice)


@pytest.mark.parametrize("guard", ["level > 5", "level > 5 &amp;&amp; dose' &lt;= level"])
def test_what_a_skipped_step_would_have_found_raises_no_second_alarm(ward, write, guard):
    net = pnml(
        ("Test", "start", "p1", "", writes("level")),
        ("Consult", "p1", "p2"),
        ("Treat", "p2", "end", f'guard="{guard}"', writes("dose")),
        variables=variable("level", "Double") + variable("dose", "Double"),
    )
    write("data.pnml", net)
    monitor, dose = ward(G={"file": "data.pnml"}), ("Treat", {"dose": 1})
    assert run(monitor, ["Consult", dose], close=True)[-1].cost_spent == 1
    assert run(monitor, [("Test", {"level": 2}), "Consult", dose], close=True)[-1].cost_spent == 1


def test_a_file_starts_afresh_only_when_nothing_more_could_violate_any_of_it(ward, write):
    write("done.decl", "Existence[a]\nExistence[b]")
    write("open.decl", "Existence[a]\nAbsence[c]")
    monitor = ward(
        **{name: {"file": f"{name}.decl", "starts_on": "s"} for name in ("done", "open")}
    )
    assert run(monitor, list("sabs"))[-1].components == {
        "done": "temporarily_violated",
        "open": "temporarily_satisfied",
    }


@pytest.mark.parametrize(
    ("keys", "due"),
    [
        ({"declare": "Response[breached(abx), Call] | | |0,2,h"}, at(3 * HOUR)),
        ({"declare": "Existence[Call] | |0,2,h", "starts_on": "breached(abx)"}, at(3 * HOUR)),
        ({"formula": "G(breached(abx) -> F Call)"}, None),
        ({"formula": "F permanently_violated(abx) -> F Call"}, None),
    ],
)
def test_a_missed_deadline_escalates_at_once(ward, keys, due):
    monitor = ward(abx=ANTIBIOTICS, call=keys, chain="Chain Response[Triage, Pulse]")
    state, _ = story(monitor, (0, "Triage"))
    waited, (missed,) = monitor.advance(state, "case", moment(1.5 * HOUR))
    assert told(missed) == [("deadline", "abx")]
    assert named(missed.plan) == ["Pulse", "Antibiotics", "Call"]
    _, (found,) = monitor.step(waited, event("Pulse", {}, 1.5 * HOUR))
    assert (told(found), found.recommended[-1].activity, found.recommended[-1].due) == (
        [],
        "Call",
        due,
    )


def test_each_breach_escalates_and_no_event_can_pose_as_one(ward):
    monitor = ward(ban="Absence[x]", alarm={"formula": "G !breached(ban)"})
    assert run(monitor, ["x", "breached(ban)", "x"])[-1].breaches == {"alarm": 2, "ban": 2}


def test_each_deadline_has_its_warning(write):
    monitor = load(write("s.toml", continuous(abx=ANTIBIOTICS)), due_soon=timedelta(minutes=10))
    _, seen = story(monitor, (0, "Triage"), (0.5, "Triage"), (2, "Pulse"))
    assert [(a.kind, a.due) for each in seen for a in each.alerts] == [
        (kind, at(due * HOUR)) for due in (1, 1.5) for kind in ("due_soon", "deadline")
    ]


def test_breaches_in_quiet_steps_are_told_at_the_next_assessment(ward):
    monitor, state = ward(abx=ANTIBIOTICS), None
    for hours in (0, 2, 4):
        state, _ = monitor.step(state, event("Triage", {}, hours * HOUR), quiet=True)
    _, (found,) = monitor.step(state, event("Antibiotics", {}, 4 * HOUR))
    assert (told(found), found.breaches) == ([("violation", "abx")], {"abx": 2})


def test_a_component_applies_once_it_is_started_and_activated(ward):
    monitor = ward(
        always="Absence[x]", order="Precedence[a, b]", late={"formula": "F y", "starts_on": "s"}
    )
    assert applied(monitor, story(monitor, (0, "a"))[0]) == ["always"]
    state, _ = story(monitor, (0, "a"), (1, "b"), (2, "s"))
    closed, _ = monitor.step(state, Event("case", end=True))
    assert applied(monitor, closed) == ["always", "late", "order"]


def test_state_stays_bounded_however_many_breaches_there_are(ward):
    monitor = ward(
        abx=ANTIBIOTICS,
        gap="Not Response[Triage, Triage] | | |0,3,h",
        G={"file": "pathway.pnml"},
        pair="Not Co-Existence[Test, Treat]",
    )
    state, sizes = None, []
    for number in range(3_000):
        activity = ("Triage", "Treat", "Triage", "Test", "Review")[number % 5]
        state, _ = monitor.step(state, event(activity, {}, number * 1_000), quiet=number % 100 != 0)
        sizes.append(len(monitor.pack(replace(state, history=None, shelf=None))))
    assert closing(monitor, state).cost_spent > 20_000
    assert max(sizes[1_500:]) <= max(sizes[:1_500]) + 10 < 2_500


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (manifest(a={"formula": "F a", "stops_on": "b"}), 'stops_on needs mode = "continuous"'),
        (manifest({"stops_on": "b"}, a={"formula": "F a"}), 'stops_on needs mode = "continuous"'),
        (manifest(a=ANTIBIOTICS | {"overdue": False}), 'overdue needs mode = "continuous"'),
        (manifest(a="Absence[x]", b={"formula": "G !breached(a)"}), 'needs mode = "continuous"'),
        (manifest({"mode": "live"}, a="Absence[x]"), 'mode must be "continuous" or "trace"'),
        (continuous(a={"formula": "F a", "overdue": False}), "has no time window"),
        (continuous(abx="Absence[x]", b={"formula": "G !breached(abz)"}), "did you mean 'abx'"),
        (continuous(a={"formula": "G !breached(a)"}), "watch each other in a cycle"),
        (continuous({"stops_on": "breached(a)"}, a="Absence[x]"), "only a component can watch"),
    ],
)
def test_errors(monitor_of, text, cause):
    with pytest.raises(SpecificationError, match=cause):
        monitor_of("s.toml", text)
