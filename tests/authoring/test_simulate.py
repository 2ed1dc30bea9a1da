from itertools import pairwise

import pytest

from benchmarks import workloads
from spec_compiler import load
from spec_compiler.authoring.simulate import Simulator
from spec_compiler.automata.compiler import compile_specification
from spec_compiler.readers.specification import read_specification
from tests.cases import EXAMPLE, SEPSIS, continuous, replayed

SPECS = {
    "example": lambda _: EXAMPLE / "spec.toml",
    "continuous": lambda _: SEPSIS / "spec.toml",
    "hospital": lambda folder: workloads.hospital(folder, 8, 30),
    "declare": lambda folder: workloads.declare_model(folder, 12, 8),
}


def simulated(path, seed=1, deviations=0.0):
    simulator = Simulator(compile_specification(read_specification(path)), 10**5, seed, deviations)
    return list(simulator.events(150, 10, close=True))


@pytest.mark.parametrize("name", SPECS)
def test_without_deviations_every_case_meets_everything(tmp_path, name):
    path = SPECS[name](tmp_path)
    closings = [each for each in replayed(load(path), simulated(path)) if each.closed]
    assert [each.cost_now + each.cost_spent for each in closings] == [0] * 150


@pytest.mark.parametrize("share", [0.05, 0.3])
def test_about_the_asked_share_of_steps_raises_the_best_cost(share):
    path = EXAMPLE / "spec.toml"
    assessments = [
        a for a in replayed(load(path), simulated(path, deviations=share)) if not a.closed
    ]
    best, raised = {}, 0
    for each in assessments:
        raised += each.cost_best > best.get(each.case_id, 0)
        best[each.case_id] = each.cost_best
    assert raised / len(assessments) == pytest.approx(share, rel=0.35)
    assert any(each.conflicts for each in assessments)


def test_events_are_interleaved_in_time_and_follow_the_seed():
    path = EXAMPLE / "spec.toml"
    events = simulated(path)
    assert all(a.timestamp <= b.timestamp for a, b in pairwise(events))
    assert sum(a.case_id != b.case_id for a, b in pairwise(events)) > len(events) / 2
    assert events == simulated(path) != simulated(path, seed=2)


def test_in_continuous_mode_deviations_breach_again_and_overdue_care_is_done(write):
    rules = continuous(
        due="Response[a, b] | | |0,1,h", ban="Not Response[b, c]", on="Existence3[a]"
    )
    path = write("s.toml", f'{rules}\nstarts_on = "d"')
    assessments = replayed(load(path), simulated(path, deviations=0.3))
    closings = [each for each in assessments if each.closed]
    assert [each.cost_now for each in closings] == [0] * 150
    assert max(each.breaches.get("ban", 0) for each in closings) > 1
    assert any(each.done_late for each in assessments)
