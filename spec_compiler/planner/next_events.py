"""Sorts the events that are called for into those to recommend and those to avoid."""

from collections.abc import Iterator
from enum import Enum
from functools import cmp_to_key
from itertools import count
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.diagrams import Node, Region
from spec_compiler.automata.states import CLOSER, Product, State
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.hitting_sets import Choice
from spec_compiler.planner.search import either, split
from spec_compiler.planner.solver import Engine, Solver


class _Effect(Enum):
    SERVES = "the caller is kept by a cheapest option that stays within reach"
    HARMLESS = "the best cost stays as it is"
    RUINS_CALLER = "the caller cannot be met any more, so the event is not called for after all"


class _Harm(NamedTuple):
    rise: int
    """How much the event adds to the best cost."""
    victims: frozenset[int]
    """The components that it violates or brings into conflict."""


Effect = _Effect | _Harm


class Events(NamedTuple):
    """Events of one activity, and the components that are the reason to speak of them."""

    region: Region = 0
    because: frozenset[int] = frozenset()

    def plus(self, region: Region, because: frozenset[int]) -> "Events":
        return Events(either(self.region, region), self.because | because)


NO_EVENTS = Events()


class NextEvents:
    """`solver` must hold a schedule for `best`, a cheapest option."""

    def __init__(self, engine: Engine, solver: Solver, best: Choice, budget: Budget) -> None:
        self.recommended: dict[int, Events] = {}
        self.avoid: dict[tuple[int, int], Events] = {}
        """By activity, and by how much the event raises the best cost."""
        self.results: dict[int, dict[int, Region]] = {}
        """For each observation that is called for, its events by how much they raise it."""
        self._engine = engine
        self._solver = solver
        self._best = best.cost
        self._given_up = best.components
        self._budget = budget
        self._product = tuple(solver.schedule.states.values())
        self._schedule = solver.schedule.copy()
        self._effects: dict[tuple[Product, int], Effect] = {}

    def judge_all(self) -> None:
        violated = {state.component for state in self._product if not state.accepting}
        complete = self._engine.alphabet.complete
        for state in self._product:
            calls_for = (
                state.moves_on & self._engine.plannable if state.component in violated else 0
            )
            for activity in diagrams.bits(calls_for):
                branch = state.on.get(activity, state.otherwise)
                pieces = [each for each in split(complete[activity], branch) if not each[0].dead]
                for target, region in pieces:
                    if target is not state:
                        self._sort(state, target, activity, region)
                if self._is_observation(activity):
                    self._weigh(state, activity, pieces)

    def _sort(self, state: State, target: State, activity: int, called_for: Region) -> None:
        for effect, region in self._judge(state.component, activity, called_for):
            if isinstance(effect, _Harm):
                key = (activity, effect.rise)
                self.avoid[key] = self.avoid.get(key, NO_EVENTS).plus(region, effect.victims)
            elif (
                effect is _Effect.SERVES
                and not state.accepting
                and self._engine.helps(state, target)
            ):
                known = self.recommended.get(activity, NO_EVENTS)
                self.recommended[activity] = known.plus(region, frozenset([state.component]))

    def _is_observation(self, activity: int) -> bool:
        observed = self._engine.observed
        return bool(observed) and any(
            observed & diagrams.variables(state.on.get(activity, state.otherwise))
            for state in self._product
        )

    def _weigh(self, caller: State, activity: int, pieces: list[tuple[State, Region]]) -> None:
        """Prices every result that `caller` admits, even one that leaves it where it is."""
        moving = diagrams.union([region for target, region in pieces if target is not caller])
        called_for = diagrams.whatever(moving, self._engine.observed)
        for _, piece in pieces:
            if admitted := diagrams.both(piece, called_for):
                for effect, region in self._judge(caller.component, activity, admitted):
                    if effect is not _Effect.RUINS_CALLER:
                        rises = self.results.setdefault(activity, {})
                        rise = effect.rise if isinstance(effect, _Harm) else 0
                        rises[rise] = either(rises.get(rise, 0), region)

    def _judge(self, caller: int, activity: int, region: Region) -> Iterator[tuple[Effect, Region]]:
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
        if worst is not _Effect.SERVES:
            for position in range(len(ranges)):
                mixed = (*moved, *mildest[: position + 1], *strictest[position + 1 :])
                if self._effect(caller, activity, mixed) != worst:
                    return None, position
        return worst, 0

    def _effect(self, caller: int, activity: int, moved: Product) -> Effect:
        if (effect := self._effects.get((moved, caller))) is None:
            effect = self._effects[moved, caller] = self._solve(caller, activity, moved)
        return effect

    def _solve(self, caller: int, activity: int, moved: Product) -> Effect:
        schedule = self._schedule.after(activity, moved)
        if caller not in self._given_up and schedule.repair(self._given_up) is None:
            return _Effect.SERVES
        # What could not be met together before the event cannot be met after it.
        after = Solver(self._engine, schedule, self._budget, self._solver.conflicts)
        if self._keeps(after, caller):
            return _Effect.SERVES
        cost = after.options(1)[0].cost
        if cost == self._best:
            return _Effect.HARMLESS
        parts = tuple([state for state in schedule.states.values() if state.component == caller])
        if len(parts) > 1 and not self._engine.can_be_met(parts, self._budget):
            return _Effect.RUINS_CALLER
        after.find_all_conflicts()
        victims = {state.component for state in moved if state.dead}
        victims.update(*after.conflicts - self._solver.conflicts)
        return _Harm(cost - self._best, frozenset(victims - {CLOSER}))

    def _keeps(self, after: Solver, caller: int) -> bool:
        """Whether a cheapest option from before the event keeps `caller`, and still works."""
        costs = self._engine.hitting_sets.costs
        for rank in count():
            options = after.options(rank + 1, keep=caller, ceiling=self._best)
            if len(options) <= rank:
                break
            # The same cost can hide the loss of a component that costs nothing.
            given_up = options[rank].components
            if not any(
                self._solver.can_meet_all_but(tuple(c for c in given_up if c != free))
                for free in given_up
                if not costs[free]
            ):
                return True
        return False
