"""`banned`: what would violate a rule now, and would not have at the start."""

from random import Random

import pytest

from spec_compiler import Ban
from tests.cases import manifest, pnml, run
from tests.oracles.declare import BINARY
from tests.tracking.cases import HOUR, at, event, last, seconds_at, stepped


def test_a_ban_shows_before_anything_calls_for_the_event(monitor_of):
    rules = manifest(
        allergy="Not Response[Rash, Penicillin]",
        again="Not Co-Existence[Rash, Penicillin]",
        always="Absence[Thalidomide]",
        dose="Not Response[Rash, Steroid] | |T.mg > 40 |",
    )
    before, after, given = run(monitor_of("s.toml", rules), ["Round", "Rash", "Penicillin"])
    assert before.banned == ()
    assert "banned" not in before.to_dict()
    assert [(e.activity, e.when, e.because) for e in after.banned] == [
        ("Penicillin", None, ("again", "allergy")),
        ("Steroid", "mg > 40", ("dose",)),
    ]
    assert [each.activity for each in given.banned] == ["Steroid"]


def test_nets_anything_but_unplanned_events_and_results_are_left_out(monitor_of, write):
    write("n.pnml", pnml(("a", "start", "p"), ("b", "p", "end")))
    rules = manifest(
        {"unplanned": ["Fall"], "observed": ["level"]},
        net={"file": "n.pnml"},
        chain="Chain Response[a, b]",
        fall="Not Response[a, Fall]",
        result="Not Response[a, Test] | |T.level > 5 |",
    )
    assert run(monitor_of("s.toml", rules), ["a"])[0].banned == ()


def test_an_entry_lasts_as_long_as_its_longest_ban(monitor_of):
    short, long = (f"Not Response[a, b] | | |0,{hours},h" for hours in (2, 5))
    monitor = monitor_of("s.toml", manifest(s=short, t=long, u="Not Response[c, b]"))
    assert last(monitor, ("a", {}, 0)).banned == (Ban("b", None, {}, at(5 * HOUR), ("s", "t")),)
    assert last(monitor, ("a", {}, 0), ("c", {}, 3 * HOUR)).banned == (
        Ban("b", None, {}, None, ("t", "u")),
    )


def test_a_ban_on_a_related_value_names_it(monitor_of):
    monitor = monitor_of("m.decl", "Not Response[Order, Check] | |same by |0,1,h")
    (ban,) = last(monitor, ("Order", {"by": "n1"}, 0)).banned
    assert (ban.when, ban.example, ban.until) == ('by == "n1"', {"by": "n1"}, at(HOUR))


@pytest.mark.parametrize("template", [name for name in BINARY if "Chain" not in name])
def test_just_those_events_are_banned_that_would_newly_violate(monitor_of, template):
    random = Random(template)

    def violates(state, activity, time):
        after = monitor.step(state, event(activity, {}, time))[1][-1]
        return after.components["R"] == "permanently_violated"

    for window in ("", "0,3,s", "2,4,s"):
        for starts in ({}, {"starts_on": "c"}):
            monitor = monitor_of(
                "s.toml", manifest(R={"declare": f"{template}[a, b] | | |{window}"} | starts)
            )
            for _ in range(12):
                trace = [
                    (random.choice("abc"), {}, t) for t in sorted(random.choices(range(7), k=3))
                ]
                state, (*_, assessment) = stepped(monitor, trace)
                if assessment.components["R"] == "permanently_violated":
                    assert assessment.banned == ()
                    continue
                now = trace[-1][2]
                expected = [
                    a for a in "abc" if violates(state, a, now) and not violates(None, a, now)
                ]
                assert [each.activity for each in assessment.banned] == expected, (
                    window,
                    starts,
                    trace,
                )
                for ban in assessment.banned:
                    lifted = (
                        not violates(state, ban.activity, seconds_at(ban.until) + 1e-6)
                        if ban.until
                        else None
                    )
                    assert lifted is not False, (window, starts, trace)
