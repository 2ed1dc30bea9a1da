"""Takes observed values out of advice, since nobody can choose them, and prices them instead."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler.automata import diagrams
from spec_compiler.automata.diagrams import Region
from spec_compiler.automata.domains import ABSENT
from spec_compiler.automata.states import Product
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.hitting_sets import Conflicts
from spec_compiler.planner.next_events import Events
from spec_compiler.planner.records import Outcome, Recommendation
from spec_compiler.planner.search import split
from spec_compiler.planner.solver import Engine, Solver
from spec_compiler.planner.wording import Wording

MAX_OUTCOMES = 16
"""Results of equal cost are told apart only up to this many."""


class Risk(NamedTuple):
    """Some results of an observation that is called for would bring `conflict` about."""

    activity: int
    conflict: tuple[int, ...]
    when: str | None
    rise: int


class Results:
    """`rises` holds the events of each observation, by how much they raise the best cost."""

    def __init__(
        self,
        engine: Engine,
        wording: Wording,
        cluster: Product,
        rises: Mapping[int, Mapping[int, Region]],
    ) -> None:
        self._engine = engine
        self._wording = wording
        self._cluster = cluster
        self._rises = rises

    def recommended(self, regions: Mapping[int, Events]) -> list[Recommendation]:
        events = []
        for activity, (region, because) in regions.items():
            event = self._wording.events(activity, self._whatever_the_result(region), because)
            if activity in self._rises:
                event = replace(event, outcomes=self._outcomes(activity, event))
            events.append(event)
        return events

    def avoid(self, regions: Mapping[tuple[int, int], Events]) -> list[tuple[Recommendation, int]]:
        """An observation is to be avoided only if its best result still raises the cost."""
        events, complete = [], self._engine.alphabet.complete
        for (activity, rise), (region, because) in regions.items():
            choices = self._whatever_the_result(region)
            if activity in self._rises:
                better = [each for less, each in self._rises[activity].items() if less < rise]
                choices = diagrams.choose(
                    self._whatever_the_result(diagrams.union(better)), 0, choices
                )
            elif choices != region and diagrams.both(choices, complete[activity]) != region:
                continue  # the budget ran out before the results were priced
            if choices:
                events.append((self._wording.events(activity, choices, because), rise))
        return events

    def risks(self, known: Conflicts, budget: Budget) -> list[Risk]:
        risks: dict[tuple[int, frozenset[int]], Risk] = {}
        for activity, rises in self._rises.items():
            sound_choices = self._whatever_the_result(rises.get(0, 0))
            for rise in sorted(rises.keys() - {0}):
                if region := diagrams.both(rises[rise], sound_choices):
                    when = self._wording.outcome(activity, region, rise).when
                    for conflict in self._conflicts_after(activity, region, budget) - known:
                        risk = Risk(activity, tuple(sorted(conflict)), when, rise)
                        risks.setdefault((activity, conflict), risk)
        return sorted(risks.values(), key=lambda risk: (risk.activity, risk.conflict))

    def _conflicts_after(self, activity: int, region: Region, budget: Budget) -> Conflicts:
        values = diagrams.first_member(region)
        after = [state.step(activity, values) for state in self._cluster]
        solver = Solver(self._engine, self._engine.schedule(after, budget), budget)
        solver.options(1)
        return solver.conflicts

    def _outcomes(self, activity: int, event: Recommendation) -> tuple[Outcome, ...]:
        """For the event's example: by cost, then by how far they take the waiting components."""
        alphabet = self._engine.alphabet
        cells = alphabet.cells(event.example)
        chosen = {
            v: cells.get(v, ABSENT) for v in alphabet.by_variable.keys() - self._engine.observed
        }
        pieces = [
            (rise, region)
            for rise, events in sorted(self._rises[activity].items())
            if (region := diagrams.fixed(events, chosen))
        ]
        for state in self._cluster:
            if not state.accepting:
                branch = state.on.get(activity, state.otherwise)
                finer = [
                    (rise, piece)
                    for rise, region in pieces
                    for _, events in sorted(split(region, branch), key=lambda p: p[0].distance)
                    if (piece := diagrams.fixed(events, chosen))
                ]
                pieces = finer if len(finer) <= MAX_OUTCOMES else pieces
        return tuple(self._wording.outcome(activity, region, rise) for rise, region in pieces)

    def _whatever_the_result(self, region: Region) -> Region:
        observed = self._engine.observed
        return diagrams.whatever(region, observed) if observed else region
