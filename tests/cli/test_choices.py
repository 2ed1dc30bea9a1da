"""What the terminal report says of choices, of urgent steps, and of advice that ends."""

from collections import OrderedDict
from unittest.mock import Mock

import pytest
from msgspec.structs import replace

from spec_compiler import Avoidance, Ban, Option, PlanStep, Verdict
from tests.cli.advised import EITHER, ONE_OR_TWO, advised, entry, stop
from tests.cli.sedation import SEDATION
from tests.tracking.cases import HOUR, at, stepped
from worker.cli.report import Report
from worker.cli.tail import _lines, _show_assessment
from worker.stream.cases.outputs import digest_of

OWED = {"components": {"r": Verdict.TEMPORARILY_VIOLATED}}
IN_BREACH = OWED | {"breaches": {"r": 1}}
A_OR_B = advised(stop("a", "r"), stop("b", "r"), ways={"r": EITHER})
STOP_OR_COVER = advised(stop("a", "r"), entry("Start", "c", "r", urgent=True), ways={"r": EITHER})
NSAID_BAN = Ban("Start", "drug in nsaid", {}, because=("r",))


def shown(after, before=None):
    """The rows under the event's own line, with single spaces and `Stop a` for short."""
    _, *rows = Report({}).entry(after, {}, before)
    texts = (" ".join(each.plain.split()) for each in rows)
    return [each.replace("with drug == ", "").replace('"', "") for each in texts]


def test_a_choice_is_one_item_with_its_reason():
    _, *rows = Report({"r": "One at a time\x1b"}).entry(A_OR_B, {}, None)
    assert [each.plain for each in rows] == [
        r"       Do now     ONE of these [One at a time\x1b]:",
        '                    either  Stop with drug == "a"',
        '                    or      Stop with drug == "b"',
    ]


def test_a_way_of_several_steps_keeps_the_times_of_each():
    entries = [
        entry("Stop", "a", "r", due=at(0), overdue=True),
        entry("Stop", "b", "r", due=at(HOUR)),
        entry("Start", "c", "r", not_before=at(2 * HOUR)),
    ]
    assert shown(advised(*entries, ways={"r": ONE_OR_TWO})) == [
        "Do next ONE of these [r]:",
        "either Stop a, overdue since 2026-03-11 00:00 UTC",
        "or Stop b, due by 2026-03-11 01:00 UTC AND Start c, not before 2026-03-11 02:00 UTC",
    ]


def test_the_same_choice_for_two_components_is_shown_once():
    ways = {"r": ((0, 1), (0, 2), (1, 2)), "s": ((2, 1), (0, 1), (0, 2))}
    assert shown(advised(*(stop(drug, "r", "s") for drug in "abc"), ways=ways)) == [
        "Do now ONE of these [r; s]:",
        "either Stop a AND Stop b",
        "or Stop a AND Stop c",
        "or Stop b AND Stop c",
    ]


def test_a_step_can_be_in_two_choices():
    entries = stop("a", "r", "s"), stop("b", "r"), stop("c", "s")
    assert shown(advised(*entries, ways={"r": EITHER, "s": ((0,), (2,))})) == [
        *("Do now ONE of these [r]:", "either Stop a", "or Stop b"),
        *("ONE of these [s]:", "either Stop a", "or Stop c"),
    ]


def test_a_way_that_another_rule_needs_leaves_no_choice():
    assert shown(advised(stop("a", "r", "s"), stop("b", "r"), ways={"r": EITHER})) == [
        "Do now Stop a [s; r]"
    ]


def test_a_step_that_another_rule_needs_is_an_item_of_its_own_too():
    steps = [stop("a", "r"), stop("b", "r", "s"), stop("c", "r")]
    assert shown(advised(*steps, ways={"r": ONE_OR_TWO})) == [
        *("Do now ONE of these [r]:", "either Stop a"),
        "or Stop b (needed anyway for another rule) AND Stop c",
        "Stop b [s]",
    ]


def test_the_end_of_a_course_comes_later_and_last_in_a_plan():
    limit = entry("Stop", "a", "r", due=at(HOUR), ends_course=True)
    plan = (PlanStep("Stop", {"drug": "a"}), PlanStep("K", {"value": 7}, None, {"value": 7}))
    found = advised(
        limit, entry("Start", "c", "s"), conflicts=(("t",),), options=(Option(("t",), 1, plan),)
    )
    assert shown(found) == [
        "Ways out cost 1 give up t",
        "then K → Stop (drug = a) by 2026-03-11 01:00 UTC",
        "Do next Start c [s]",
        "Later Stop a, due by 2026-03-11 01:00 UTC "
        "(the longest course: no rule asks for it sooner) [r]",
    ]


def test_a_ban_says_what_lifts_it():
    ban = Ban("Dose", None, {}, because=("r",), unless=("Level",))
    assert shown(advised(banned=(ban,))) == ["Banned Dose (unless Level is done first) [r]"]


def test_a_step_outside_the_ways_of_its_component_is_needed_as_well():
    assert shown(advised(*(stop(drug, "r") for drug in "abc"), ways={"r": EITHER})) == [
        *("Do now ONE of these [r]:", "either Stop a", "or Stop b"),
        "Stop c [r]",
    ]


def test_a_choice_is_not_urgent_because_another_rule_hurries_one_of_its_steps():
    steps = [entry("Start", "c", "r"), stop("a", "r", "s"), entry("Start", "d", "r")]
    rows = shown(advised(*steps, ways={"r": ONE_OR_TWO}))
    assert rows[:2] == ["Do now Stop a [s]", "Do next ONE of these [r]:"]


def test_urgent_steps_keep_their_order_above_overdue_care_and_the_ways_out():
    late = {"due": at(0), "overdue": True}
    entries = entry("Start", "c", "t"), entry("Start", "d", "u", **late), stop("z", "r")
    assessment = advised(
        *entries,
        stop("a", "s", **late),
        overdue={"held": at(0)},
        conflicts=(("held", "v"),),
        options=(Option(("held",), 1),),
    )
    assert [each.partition(",")[0] for each in shown(assessment)] == [
        *("Do now Stop z [r]", "Stop a"),
        *("Overdue held", "Ways out cost 1 give up held"),
        *("Do next Start d", "Start c [t]"),
    ]


def test_partial_and_unchecked_advice_says_so():
    entries = stop("a", "r", unchecked=True), entry("Start", "c", "s", partial=True)
    avoid = (Avoidance("Start", 'drug == "d"', {}, 4, partial=True),)
    assert shown(advised(*entries, avoid=avoid)) == [
        "Do now Stop a (NOT checked against the other rules) [r]",
        "Do next Start c (others of its class may do as well) [s]",
        "Avoid Start d (best cost would be 4) (others of its class may be as harmful)",
    ]


def test_a_choice_is_shown_whole_when_a_part_changes_and_otherwise_not_at_all():
    moved = advised(stop("x", "s"), *A_OR_B.recommended, ways={"r": ((1,), (2,))})
    assert shown(moved, A_OR_B) == ["Do now Stop x [s]"]
    changed = advised(stop("a", "r"), stop("b", "r", due=at(0)), ways={"r": EITHER})
    assert shown(changed, A_OR_B) == [
        "Do now ONE of these [r]:",
        "either Stop a",
        "or Stop b, due by 2026-03-11 00:00 UTC",
    ]


def test_a_way_that_is_half_done_leaves_a_choice():
    before = advised(*(stop(drug, "r") for drug in "abc"), ways={"r": ONE_OR_TWO})
    after = replace(A_OR_B, activity="Stop")
    assert shown(after, before) == ["Do now ONE of these [r]:", "either Stop a", "or Stop b"]


def test_the_last_way_of_a_choice_replaces_the_choice():
    assert shown(advised(stop("b", "r")), A_OR_B) == ["Do now Stop b (no longer a choice) [r]"]
    assert shown(advised(stop("a", "r")), STOP_OR_COVER) == [
        "Do now Stop a (no longer a choice) [r]",
        "Dropped the advice to do Start c",
    ]


@pytest.mark.parametrize("taken", ["Stop", "Start"])
def test_the_way_that_was_not_taken_is_not_dropped(taken):
    assert shown(advised(activity=taken), STOP_OR_COVER) == []


def test_a_choice_that_ends_unmade_is_dropped_but_for_what_is_still_needed():
    before = advised(stop("b", "r"), stop("a", "r", "s"), stop("c", "r"), ways={"r": ONE_OR_TWO})
    assert shown(advised(stop("a", "s")), before) == [
        "Dropped the advice to do Stop b",
        "the advice to do Stop c",
    ]
    assert shown(advised(), before) == [
        "Dropped the advice to do Stop b",
        "the advice to do Stop a",
        "the advice to do Stop c",
    ]


def test_a_ban_is_not_lifted_by_its_own_breach():
    before = advised(banned=(NSAID_BAN,), avoid=(Avoidance("Give", None, {}, 1, because=("r",)),))
    assert shown(advised(**IN_BREACH), before) == []
    assert shown(advised(breaches={"r": 1}), before) == [
        "Dropped the advice to avoid Give",
        "Lifted Start with drug in nsaid",
    ]


def test_a_lifted_ban_does_not_clear_what_another_ban_covers():
    allergy = Ban("Start", 'drug == "ibuprofen"', {}, because=("s",))
    assert shown(advised(banned=(allergy,)), advised(banned=(NSAID_BAN, allergy))) == [
        "Lifted Start with drug in nsaid (unless another ban covers it)"
    ]


def test_advice_that_a_search_cut_short_may_have_missed_is_not_dropped():
    before = advised(entry("Start", "c", "r"), avoid=(Avoidance("Give", None, {}, 1),))
    assert shown(advised(exact=False, **OWED), before) == []
    assert shown(advised(exact=False), before) == ["Dropped the advice to do Start c"]


def test_a_patient_is_taken_through_a_choice_step_by_step(monitor_of):
    given = [("Start", drug) for drug in ("morphine", "oxycodone", "lorazepam")]
    steps = [*given, ("Stop", "morphine"), ("Stop", "oxycodone")]
    trace = [(activity, {"drug": drug}, 0) for activity, drug in steps]
    *_, before, breached, half, done = stepped(monitor_of("s.toml", SEDATION), trace)[1]
    heading, *ways = shown(breached, before)[-3:]
    assert heading == "Do now ONE of these [breathing]:"
    assert sorted(sorted(each.split(" ", 1)[1].split(" AND ")) for each in ways) == [
        ["Stop lorazepam"],
        ["Stop morphine", "Stop oxycodone"],
    ]
    assert shown(half, breached) == [heading, "either Stop lorazepam", "or Stop oxycodone"]
    assert shown(done, half) == ["Banned Start with drug in opioid [breathing]"]


def test_a_cover_that_is_started_does_not_drop_the_stop(monitor_of):
    trace = [("Start", {"drug": drug}, 0) for drug in ("naproxen", "omeprazole")]
    breached, covered = stepped(monitor_of("s.toml", SEDATION), trace)[1]
    assert shown(breached)[-3] == "Do now ONE of these [stomach]:"
    assert shown(covered, breached) == ["Banned Stop omeprazole [stomach]"]


def test_tail_shows_a_choice_as_a_choice():
    assert "ONE of these [r]:" in _lines(A_OR_B, OrderedDict())[1].plain


def test_tail_passes_over_a_record_whose_ways_name_no_entry(capsys):
    record = advised(stop("a", "r"), ways={"r": EITHER}).to_json()
    _show_assessment(Mock(value=lambda: record), False, OrderedDict())
    assert "is no assessment" in capsys.readouterr().err


@pytest.mark.parametrize("continuous", [True, False])
def test_other_alternatives_are_a_change_to_emit(continuous):
    entries = [stop(drug, "r") for drug in "abc"]
    records = [advised(*entries, ways=ways) for ways in ({}, {"r": EITHER}, {"r": ONE_OR_TWO})]
    assert len({digest_of(each, continuous) for each in records}) == 3


def test_a_record_without_alternatives_has_the_digest_that_earlier_releases_stored():
    record = advised(entry("Start", "c", "r"), components={}, plan=(), cost_now=1)
    assert [digest_of(record, each).hex() for each in (True, False)] == [
        "bfeff3c6b1aa7a60",
        "945398b8470e752a",
    ]
