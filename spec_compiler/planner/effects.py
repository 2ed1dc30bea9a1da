"""What an event would do to the best cost, and to the component that calls for it."""

from collections.abc import Iterator
from enum import Enum
from functools import cmp_to_key
from itertools import count
from typing import NamedTuple

from spec_compiler.automata.diagrams import Node, Region
from spec_compiler.automata.states import Product, State
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.hitting_sets import Choice
from spec_compiler.planner.search import split
from spec_compiler.planner.solver import Engine, Solver


class Fine(Enum):
    """The effects that are no reason to avoid an event."""

    SERVES = "the caller is kept by a cheapest option that stays within reach"
    HARMLESS = "the best cost stays as it is"
    RUINS_CALLER = "the caller cannot be met any more, so the event is not called for after all"


class Harm(NamedTuple):
    rise: int
    """How much the event adds to the best cost."""
    victims: frozenset[int]
    """The components that it violates or brings into conflict."""


Effect = Fine | Harm


class Effects:
    """`solver` must hold a schedule for `best`, a cheapest option."""

    def __init__(self, engine: Engine, solver: Solver, best: Choice, budget: Budget) -> None:
        self._engine = engine
        self._solver = solver
        self._best = best
        self._given_up = best.components
        self._budget = budget
        self._product = tuple(solver.schedule.states.values())
        self._schedule = solver.schedule.copy()
        self._afterwards: dict[Product, Solver] = {}
        """Shared by all the components that call for an event."""

    def judge(self, caller: int, activity: int, region: Region) -> Iterator[tuple[Effect, Region]]:
        """Splits `region` only where the effect differs: tests that do not matter cost little."""
        bit = 1 << activity
        watchers = [state for state in self._product if state.sees & bit]
        pending = [region]
        while pending:
            region = pending.pop()
            self._budget.spend(len(watchers))
            moved: list[State] = []
            undecided = []
            for state in watchers:
                branch = state.on.get(activity, state.otherwise)
                if isinstance(branch, Node):
                    pieces = split(region, branch)
                    if len(pieces) > 1:
                        undecided.append(pieces)
                        continue
                    branch = pieces[0][0]
                moved.append(branch)
            ranges = [[target for target, _ in pieces] for pieces in undecided]
            effect, decisive = self._common_effect(caller, activity, moved, ranges)
            if effect is None:
                pending += [piece for _, piece in undecided[decisive]]
            else:
                yield effect, region

    def _common_effect(
        self, caller: int, activity: int, moved: list[State], ranges: list[list[State]]
    ) -> tuple[Effect | None, int]:
        """The effect, if it is the same whichever state in each range comes about.

        Otherwise `None`, and a range that makes a difference. A stricter state never has a better
        effect, so it is enough to compare the strictest states with the most lenient.
        """
        if not ranges:
            return self._effect(caller, activity, tuple(moved)), 0
        lenient = self._engine.at_least_as_lenient
        strictest, mildest = [], []
        for position, states in enumerate(ranges):
            states.sort(key=cmp_to_key(lambda a, b: 1 if lenient(a, b) else -1))
            if not all(map(lenient, states[1:], states)):
                return None, position
            strictest.append(states[0])
            mildest.append(states[-1])
        worst = self._effect(caller, activity, (*moved, *strictest))
        if worst is not Fine.SERVES:
            for position in range(len(ranges)):
                mixed = (*moved, *mildest[: position + 1], *strictest[position + 1 :])
                if self._effect(caller, activity, mixed) != worst:
                    return None, position
        return worst, 0

    def _effect(self, caller: int, activity: int, moved: Product) -> Effect:
        if (after := self._afterwards.get(moved)) is None:
            # What could not be met together before the event cannot be met after it.
            known = self._solver.conflicts
            if dead := [frozenset([state.component]) for state in moved if state.dead]:
                known = known.union(dead)
            schedule = self._schedule.after(activity, moved)
            after = self._afterwards[moved] = Solver(self._engine, schedule, self._budget, known)
        is_intact = after.conflicts is self._solver.conflicts
        if is_intact and after.can_meet_all_but(self._given_up) and caller not in self._given_up:
            return Fine.SERVES
        cost = after.options(1)[0].cost
        if cost == self._best.cost:
            return Fine.SERVES if self._keeps(after, caller) else Fine.HARMLESS
        parts = tuple([s for s in after.schedule.states.values() if s.component == caller])
        if len(parts) > 1 and not self._engine.can_be_met(parts, self._budget):
            return Fine.RUINS_CALLER
        after.find_all_conflicts()
        victims = {state.component for state in moved if state.dead}
        victims.update(*after.conflicts - self._solver.conflicts)
        return Harm(cost - self._best.cost, frozenset(victims))

    def _keeps(self, after: Solver, caller: int) -> bool:
        """Whether a cheapest option from before the event keeps `caller`, and still works."""
        costs, is_as_good = self._engine.hitting_sets.costs, self._engine.hitting_sets.is_as_good
        for rank in count():
            options = after.options(rank + 1, keep=caller, ceiling=self._best.cost)
            if len(options) <= rank:
                break
            # The same cost can hide the loss of a component that costs nothing.
            given_up = options[rank].components
            if is_as_good(given_up, self._best) and not any(
                self._solver.can_meet_all_but(tuple(c for c in given_up if c != free))
                for free in given_up
                if not costs[free]
            ):
                return True
        return False
