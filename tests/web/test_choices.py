"""What the cards and the list say of choices and urgent steps."""

import pytest

from spec_compiler import Event, Verdict
from tests.cases import continuous
from tests.cli.advised import EITHER, ONE_OR_TWO, advised, entry, stop
from tests.cli.sedation import SEDATION
from tests.tracking.cases import HOUR, at
from tests.web.cds import call, served
from worker.web.cds.cards import Wording
from worker.web.cds.trial import Standing
from worker.web.listing import Row

OWED = dict.fromkeys("rs", Verdict.TEMPORARILY_VIOLATED)


@pytest.fixture
def cards(monitor_of):
    wording = Wording(monitor_of("s.toml", continuous(r="Existence[a]", s="Existence[b]")))

    def of(*entries, **fields):
        assessment = advised(*entries, components=OWED, breaches={"r": 1}, **fields)
        return list(wording.of_patient(Standing(None, assessment)))

    return of


def test_a_card_has_a_choice_as_one_sentence_and_only_for_its_own_rule(cards):
    entries = stop("a", "r"), stop("b", "r", "s"), stop("c", "r", due=at(0))
    assert [each.details for each in cards(*entries, ways={"r": ONE_OR_TWO})] == [
        [
            'Do now: ONE of these: (1) Stop, where drug == "a"; OR (2) Stop, where drug == "b" '
            '(needed anyway for another rule) AND Stop, where drug == "c", '
            "due by 2026-03-11 00:00 UTC."
        ],
        ['Do now: Stop, where drug == "b".'],
    ]


def test_a_card_says_what_is_partial_or_unchecked(cards):
    (card,) = cards(entry("Start", "c", "r", partial=True, unchecked=True))
    assert card.details == [
        'Start, where drug == "c" '
        "(NOT checked against the other rules; others of its class may do as well)."
    ]


def test_the_card_that_ends_standing_harm_is_above_overdue_care(write):
    with served(write("spec.toml", SEDATION)) as ward:
        ward.chart(Event("p", "Sepsis", timestamp=at(0)))
        ward.chart(*(Event("p", "Start", {"drug": d}, at(0)) for d in ("morphine", "lorazepam")))
        harm, late = ward.cards(call("patient-view"))
    assert (harm["indicator"], late["indicator"]) == ("warning", "critical")
    assert harm["detail"].splitlines()[0] == (
        'Do now: ONE of these: (1) Stop, where drug == "lorazepam"; '
        'OR (2) Stop, where drug == "morphine".'
    )


def test_the_list_knows_what_is_urgent_and_whether_what_is_due_has_an_alternative():
    start, test = entry("Start", "c", "r", due=at(HOUR)), entry("Test", "d", "r", due=at(HOUR))
    choice = Row.of(advised(start, test, ways={"r": EITHER}), b"")
    assert (choice.due_activity, choice.due_is_choice, choice.urgent) == ("Start", True, ())
    others = entry("INR", "e", "s", due=at(HOUR)), stop("a", "s", "t")
    row = Row.of(advised(start, test, *others, ways={"r": EITHER}, breaches={"t": 1}), b"")
    assert (row.due_activity, row.due_is_choice, row.urgent) == ("INR", False, ("t",))
