"""How much history is kept, and what it costs to revise."""

from datetime import timedelta

import pytest

from spec_compiler import EventError
from spec_compiler.monitor.steps import Steps
from tests.cases import manifest
from tests.continuous.cases import continuous, told
from tests.revisions.cases import ALLERGY, ANTIBIOTICS, Case, record

DAY = 24


@pytest.fixture
def ward(monitor_of):
    return lambda **limits: monitor_of("s.toml", continuous(abx=ANTIBIOTICS, no=ALLERGY), **limits)


def stay(monitor, events, hours_apart):
    """An allergy, and then doses that breach it."""
    case = Case(monitor)
    for n in range(events):
        event = record("p", n * hours_apart, "Amoxicillin" if n else "Allergy", id=f"e{n}")
        case.state, _ = monitor.step(case.state, event)
    return case


def test_by_default_30_days_and_10_000_events_can_be_revised(ward):
    p = stay(ward(), 10_000, 30 * DAY / 9_999)
    (revised,) = p.step(None, retracts="e0")
    assert (len(revised.alerts), revised.cost_spent) == (9_999, 0)


@pytest.mark.parametrize(
    ("limits", "hours_apart", "oldest"),
    [
        ({"history_events": 50}, 1, 150),
        ({"history_age": timedelta(days=10)}, 6, 159),
        ({}, 999, 199),
    ],
)
def test_what_is_older_is_folded_into_the_state_and_refused(ward, limits, hours_apart, oldest):
    p = stay(ward(**limits), 200, hours_apart)
    gone = oldest - 20 if limits else oldest - 1
    for refused in (
        {"retracts": f"e{gone}"},
        {"activity": "Pulse", "replaces": f"e{gone}"},
    ):
        with pytest.raises(EventError, match=f"'e{gone}' is older than the history that is kept"):
            p.step(200 * hours_apart, **refused)
    with pytest.raises(EventError, match="days before the case's latest event, or"):
        p.step(gone * hours_apart - 1, "Pulse")
    assert p.step(gone * hours_apart, "Amoxicillin", id=f"e{gone}") == ()
    revised = p.chart(None, retracts=f"e{oldest}")
    assert (told(revised), revised.breaches) == ([("withdrawn", "no")], {"no": 198})
    assert b"Allergy" not in b"".join(
        p.state.shelf.page(n).body for n in range(p.state.history.oldest, p.state.history.open)
    )


def test_the_whole_state_stops_growing(ward):
    monitor = ward(history_events=100)
    short, long = (len(monitor.pack(stay(monitor, n, 0.01).state)) for n in (1_500, 4_500))
    assert long < 1.1 * short


def test_a_revision_takes_as_many_steps_as_there_are_events_after_it(ward, monkeypatch):
    p, applied, apply = stay(ward(), 1_000, 0.1), [], Steps.apply
    monkeypatch.setattr(Steps, "apply", lambda *given: applied.append(1) or apply(*given))
    for after in (1, 100, 900):
        applied.clear()
        p.step(None, retracts=f"e{999 - after}")
        assert after - 2 <= len(applied) <= after + 16


@pytest.mark.parametrize("earlier", [manifest(no=ALLERGY), continuous(no=ALLERGY)])
def test_a_case_that_closed_under_other_rules_knows_its_ids_and_starts_again(
    ward, monitor_of, earlier
):
    old = stay(monitor_of("old.toml", earlier), 30, 1)
    old.chart(30, end=True)
    p = Case(ward())
    p.state = p.monitor.unpack(old.monitor.pack(old.state))
    assert p.step(3, "Amoxicillin", id="e3") == ()
    with pytest.raises(EventError, match="older than the history"):
        p.step(None, retracts="e3")
    p.chart(40, "Amoxicillin")
    assert told(p.chart(35, "Allergy")) == [("violation", "no")]


@pytest.mark.parametrize("limits", [{"history_events": 0}, {"history_age": timedelta(0)}])
def test_some_history_has_to_be_kept(ward, limits):
    with pytest.raises(ValueError, match="history_age"):
        ward(**limits)
