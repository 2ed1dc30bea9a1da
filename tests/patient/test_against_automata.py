"""A rule about the patient that can never bind changes nothing, although it changes the planner."""

from hypothesis import assume, given, note, settings
from hypothesis import strategies as st

from spec_compiler import Event, load
from spec_compiler.planner.patient.adviser import PatientAdviser
from spec_compiler.planner.timed import zones
from tests import strategies
from tests.continuous.cases import at_the_end, continuous, now
from tests.continuous.test_against_direct_evaluation import LIVES, assert_plans_are_kept
from tests.oracles.specifications import Specification
from tests.tracking.test_against_direct_evaluation import rules, traces

FEWER = settings(max_examples=settings().max_examples // 6)


def idle(activities):
    return f"""
[[component]]
name = "idle"
never = "({" || ".join(activities)}) && count(Lightning) > 0"
cost = 100
"""


def assert_alike(plain, found):
    note(f"{plain}\n{found}")
    assume(plain.exact and found.exact)
    assert (found.cost_best, found.conflicts) == (plain.cost_best, plain.conflicts)
    assert [(o.give_up, o.cost) for o in found.options] == [
        (o.give_up, o.cost) for o in plain.options
    ]


@FEWER
@given(st.lists(st.tuples(rules(), LIVES), min_size=1, max_size=3), traces(4))
def test_beside_windows(monitor_of, chosen, trace):
    components = {
        f"R{i}": {"declare": r.line(), "cost": 2**i, **life} for i, (r, life) in enumerate(chosen)
    }
    text = continuous(**components)
    monitor = monitor_of("t.toml", text + idle("abcd"), budget=20_000)
    state, found = at_the_end(monitor, trace)
    assert_alike(at_the_end(monitor_of("s.toml", text), trace)[1], found)
    assert_plans_are_kept(monitor, state, found, timed=True)


@FEWER
@given(strategies.wards(), strategies.traces("abcdefgh", 4).filter(bool))
def test_beside_guidelines(tmp_path, write, ward, trace):
    text = 'mode = "continuous"\n' + Specification(ward.components).write(tmp_path).read_text()
    ends = []
    for monitor in (load(write("s.toml", text)), load(write("t.toml", text + idle("abcdefgh")))):
        state = None
        for each in trace:
            state, (found,) = monitor.step(state, Event("case", *each))
        ends.append(found)
    assert_alike(*ends)
    assert ends[1].exact
    assert_plans_are_kept(monitor, state, found, timed=False)


def test_a_rule_that_waits_for_a_state_leaves_the_automata_alone_until_it_holds(
    monitor_of, monkeypatch
):
    searched, advise = [], PatientAdviser.advise
    monkeypatch.setattr(PatientAdviser, "advise", lambda *a: searched.append(1) or advise(*a))
    text = continuous(need="Response[a, b]", ban={"never": "b && struck()", "cost": 5})
    monitor = monitor_of("s.toml", text + '\n[states.struck]\nstarts = "Lightning"')
    assert (now(monitor, (0, "a")).plan[0].activity, searched) == ("b", [])
    assert now(monitor, (0, "a"), (1, "Lightning")).conflicts == (("ban", "need"),)


def test_the_budget_bounds_a_search_that_remembers_ever_more_times(monitor_of, monkeypatch):
    link = "(A.x == 0 or T.x == 2) |1,3,s"
    text = continuous(R0=f"Succession[b, c] | |{link}", R1=f"Succession[b, c] |A.x > 0 |{link}")
    sizes, with_next = [], zones.with_next
    monkeypatch.setattr(zones, "with_next", lambda z: sizes.append(len(z)) or with_next(z))
    monitor = monitor_of("t.toml", text + idle("abcd"), budget=8_000)
    assert not at_the_end(monitor, [("b", {"x": 0}, 1), ("a", {"x": 0}, 1)])[1].exact
    assert sum(size**3 for size in sizes) < 100 * 8_000
