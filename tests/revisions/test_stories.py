"""What a ward sees when the record is charted late, corrected or overridden."""

from datetime import timedelta
from decimal import Decimal

import pytest

from spec_compiler import Event, EventError, Override
from tests.cases import manifest
from tests.continuous.cases import continuous, named, told
from tests.revisions.cases import ALLERGY, ANTIBIOTICS, POTASSIUM, Case
from tests.tracking.cases import HOUR, at


@pytest.fixture
def case(monitor_of):
    def new(top=None, options=None, **components):
        components = components or {"abx": ANTIBIOTICS, "k": POTASSIUM, "allergy": ALLERGY}
        return Case(monitor_of("s.toml", continuous(top, **components), **options or {}))

    return new


def test_a_dose_charted_late_withdraws_the_missed_deadline(case):
    p = case()
    p.chart(0, "Triage")
    (missed,) = p.wait(2)[0].alerts
    revised = p.chart(0.5, "Antibiotics")
    (withdrawn,) = revised.alerts
    assert (withdrawn.kind, withdrawn.key, withdrawn.due) == ("withdrawn", missed.key, at(HOUR))
    assert (withdrawn.components, withdrawn.severity) == (("abx",), "warning")
    assert missed.message in withdrawn.message
    assert (revised.revised, revised.activity, revised.seq) == (True, "Antibiotics", 2)
    assert (revised.cost_spent, revised.overdue, revised.warnings) == (0, {}, ())
    assert not p.chart(3, "Pulse").revised


def test_an_event_that_makes_a_deadline_in_the_past_is_one_revision(case):
    p = case()
    p.chart(0, "Pulse")
    p.wait(3)
    assert not p.chart(0.5, "Pulse").revised
    revised = p.chart(1, "Triage")
    assert (revised.revised, told(revised)) == (True, [("deadline", "abx")])
    late = p.chart(2.5, "Antibiotics")
    assert (told(late), late.done_late) == ([], {"abx": at(2 * HOUR)})


def test_a_late_event_cites_the_events_of_the_breach_that_it_reveals(case):
    p = case()
    p.chart(2, "Amoxicillin", id="dose")
    (alert,) = p.chart(1, "Allergy", id="allergy").alerts
    assert [(each.seq, each.id) for each in alert.evidence] == [(1, "allergy"), (2, "dose")]


def test_a_breach_that_survives_its_correction_is_not_raised_again(case):
    p = case()
    p.chart(0, "Allergy")
    (first,) = p.chart(1, "Amoxicillin", {"mg": 250}, id="a").alerts
    (second,) = p.chart(1, "Amoxicillin", id="b").alerts
    assert told(p.chart(0.5, "Amoxicillin", {"mg": 500}, id="a2", replaces="a")) == []
    assert [each.key for each in p.chart(None, retracts="a2").alerts] == [first.key]
    assert [each.key for each in p.chart(None, retracts="b").alerts] == [second.key]


@pytest.mark.parametrize("own_ids", [("k2", "k3"), (None, None), ("k", "k"), ("k2", None)])
@pytest.mark.parametrize("hours", [0, None])
@pytest.mark.parametrize("original_comes", [0, 1, 2])
def test_the_last_correction_of_an_event_stands_alone(case, own_ids, hours, original_comes):
    p = case()
    records = [
        (hours, {"value": value}, {"id": own, "replaces": "k"})
        for own, value in zip(own_ids, (4.1, 6.5), strict=True)
    ]
    records.insert(original_comes, (0, {"value": 5}, {"id": "k"}))
    for time, values, fields in records:
        last = p.chart(time, "Potassium", values, **fields)
    assert (last.seq, [(e.activity, e.due) for e in last.recommended]) == (1, [("ECG", at(HOUR))])
    time, values, fields = records[-1]
    assert p.step(time, "Potassium", values, **fields) == ()


def test_a_replacement_takes_its_place_among_events_without_times(case):
    p = case(order="Precedence[Consent, Surgery]")
    p.chart(None, "Consnet", id="c")
    assert told(p.chart(None, "Surgery")) == [("violation", "order")]
    assert told(p.chart(None, "Consent", replaces="c")) == [("withdrawn", "order")]


def test_a_known_id_with_other_content_changes_nothing_but_says_so(case):
    p = case()
    p.chart(0, "Potassium", {"value": 4.1, "lab": ["a", Decimal(1)]}, id="k")
    for number in range(100):
        p.chart(number / 10, "Pulse", id=f"e{number}")
    before = p.state
    assert p.step(0, "Potassium", {"value": 4.1, "lab": ["a", Decimal(1)]}, id="k") == ()
    (differed,) = p.step(20, "Potassium", {"value": 7.1}, id="k")
    assert '"replaces": "k"' in differed.warnings[0]
    assert (differed.recommended, differed.alerts, p.state) == ((), (), before)


def test_what_a_retraction_does_not_do_is_said(case):
    p = case()
    assert "if it still comes" in p.chart(0, retracts="a").warnings[0]
    assert p.step(0, retracts="a") == ()
    assert "retracted before it arrived" in p.chart(1, "Allergy", id="a").warnings[0]
    p.chart(1, "Allergy", id="b")
    p.chart(1, "Allergy", id="c", replaces="b")
    kept = p.chart(2, retracts="b", id="r")
    assert (named(kept.banned), "still stands" in kept.warnings[0]) == (["Amoxicillin"], True)
    with pytest.raises(EventError, match="cannot be undone"):
        p.step(2, retracts="r")
    assert p.chart(2, retracts="c", id="c").banned == ()


def test_only_a_conflict_that_is_new_and_still_stands_is_raised(case):
    p = case(
        {"unplanned": ["Cleared"]},
        treat="Response[Infection, Amoxicillin]",
        allergy=ALLERGY | {"stops_on": "Cleared"},
    )
    p.chart(1, "Infection")
    p.chart(3, "Cleared", id="c")
    assert told(p.chart(2, "Allergy", id="a")) == []
    assert told(p.chart(None, retracts="c")) == [("conflict", "allergy", "treat")]
    assert told(p.chart(0, "Pulse")) == []
    assert told(p.chart(None, retracts="a")) == [("resolved", "allergy", "treat")]


def test_a_reminder_that_a_revision_brings_is_raised_once_if_there_is_still_time(case):
    p = case(options={"due_soon": timedelta(minutes=30)})
    p.chart(5.75, "Pulse")
    assert told(p.chart(5, "Triage")) == [("due_soon", "abx")]
    assert told(p.chart(4, "Pulse")) == []
    assert told(p.chart(1, "Potassium", {"value": 7})) == [("deadline", "k")]


def test_a_closed_case_is_revised_and_an_end_can_be_retracted(case):
    p = case()
    p.chart(0, "Triage")
    assert told(p.chart(0.9, end=True, id="end")) == [("violation", "abx")]
    revised = p.chart(0.5, "Antibiotics")
    assert (revised.closed, revised.activity, told(revised)) == (True, None, [("withdrawn", "abx")])
    assert revised.verdict == "permanently_satisfied"
    assert p.chart(5, "Amoxicillin").seq == 1
    assert told(p.chart(0.1, "Allergy")) == []
    rejoined = p.chart(None, retracts="end")
    assert (rejoined.seq, told(rejoined)) == (4, [("violation", "allergy")])


def test_a_mistyped_year_is_undone_with_all_that_it_brought(case):
    p = case()
    for number in range(15):
        p.chart(number / 100, "Pulse")
    p.chart(0.2, "Triage")
    assert told(p.step(300_000, "Pulse", id="typo")[0]) == [("deadline", "abx")]
    p.chart(0.3, "Pulse")
    corrected = p.chart(0.4, "Pulse", replaces="typo")
    assert (told(corrected), corrected.overdue) == ([("withdrawn", "abx")], {})
    assert told(p.wait(2)[0]) == [("deadline", "abx")]


def test_time_does_not_go_back_with_the_latest_event(case):
    p = case()
    p.chart(0, "Triage")
    p.step(5, "Pulse", id="last")
    revised = p.chart(None, retracts="last")
    assert (told(revised), revised.breaches) == ([], {"abx": 1})


def test_an_override_excuses_until_it_lapses_and_is_listed(case):
    p = case()
    p.chart(0, "Allergy")
    given = {"component": "allergy", "reason": "mild rash", "by": "Dr A", "until": at(48 * HOUR)}
    begun = p.chart(1, override=given, id="o")
    listed = {"allergy": Override("mild rash", "Dr A", at(HOUR), at(48 * HOUR), "o")}
    assert (begun.overridden, begun.banned, begun.revised) == (listed, (), False)
    assert (told(dose := p.chart(2, "Amoxicillin")), dose.overridden) == ([], listed)
    (lapsed,) = p.wait(49)
    assert (lapsed.timestamp, lapsed.overridden) == (at(48 * HOUR), {})
    assert named(lapsed.banned) == ["Amoxicillin"]

    shortened = p.chart(None, override=given | {"until": at(3 * HOUR)}, replaces="o")
    assert (told(shortened), shortened.cost_spent) == ([], 0)
    assert told(p.chart(None, retracts="o")) == [("violation", "allergy")]


def test_an_override_ends_a_conflict_and_a_deadline_but_not_what_is_owed(case):
    p = case(abx=ANTIBIOTICS, ban="Not Response[Allergy, Antibiotics]")
    p.chart(0, "Allergy")
    assert told(p.chart(0, "Triage")) == [("conflict", "abx", "ban")]
    excused = p.chart(0.5, override={"component": "abx", "reason": "palliative"}, id="o")
    assert (excused.cost_now, excused.conflicts, excused.recommended) == (0, (), ())
    assert "The override of abx" in excused.alerts[0].message
    p.chart(0.6, override={"component": "abx", "reason": "review", "until": at(2 * HOUR)})
    assert [told(each) for each in p.wait(3)] == [[], []]
    closed = p.chart(4, end=True)
    assert (closed.cost_spent, closed.overridden["abx"].reason) == (0, "palliative")
    assert p.chart(5, "Triage").overridden == {}


def test_an_override_that_is_charted_late_withdraws_the_breach(case):
    p = case()
    p.chart(0, "Allergy")
    p.chart(2, "Amoxicillin")
    late = p.chart(1, override={"component": "allergy", "reason": "desensitised"})
    assert told(late) == [("withdrawn", "allergy")]


GOOD = {"component": "allergy", "reason": "mild"}


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"override": GOOD | {"component": "alergy"}}, "unknown component 'alergy'; did you mean"),
        ({"override": {"reason": "mild"}}, "names no component"),
        ({"override": {}}, "names no component"),
        ({"override": {"component": "allergy"}}, "has no reason"),
        ({"override": GOOD | {"reason": " "}}, "has no reason"),
        ({"override": GOOD | {"untill": at(0)}}, "but no 'untill'"),
        ({"override": GOOD | {"until": "soon"}}, "until must be ISO 8601"),
        ({"override": GOOD | {"until": at(0)}}, "ends before it begins"),
        ({"override": GOOD | {"by": 7}}, "by must be text"),
        ({"override": "allergy"}, "must be an object"),
        ({"override": GOOD, "activity": "Pulse"}, "a record of its own"),
        ({"retracts": "a", "activity": "Pulse"}, "a retraction has no activity"),
        ({"retracts": ""}, "must be the id of an event"),
        ({"replaces": ["a"], "activity": "Pulse"}, "must be the id of an event"),
        ({"merge_into": "q"}, "for the worker and replay"),
    ],
)
def test_a_bad_record_is_rejected_with_the_cause(case, fields, cause):
    with pytest.raises(EventError, match=cause):
        case().monitor.step(None, Event("p", timestamp=at(HOUR), **fields))


def test_trace_mode_only_warns_and_rejects_what_it_cannot_do(monitor_of):
    monitor = monitor_of("s.toml", manifest(allergy=ALLERGY))
    p, plain = Case(monitor), Case(monitor)
    for each in (p, plain):
        each.chart(0, "Allergy", id="a")
    before = p.state
    (retracted,) = p.step(1, retracts="a")
    assert (p.state, named(retracted.banned)) == (before, ["Amoxicillin"])
    assert retracted.warnings[0].startswith('retracts needs mode = "continuous"')
    replaced = p.chart(2, "Amoxicillin", replaces="a").to_dict()
    assert replaced["warnings"].pop().startswith("replaces needs mode")
    assert replaced == plain.chart(2, "Amoxicillin").to_dict()
    assert "key" not in replaced["alerts"][0]
    with pytest.raises(EventError, match='override needs mode = "continuous"'):
        p.step(3, override=GOOD)
