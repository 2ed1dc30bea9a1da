"""Conflicts and options, by implicit hitting sets.

Guess the cheapest components to give up that break every known conflict, and try to schedule the
rest. Either that works, and the guess is a true option, or it shows a new conflict.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import lru_cache, partial

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.diagrams import Region
from spec_compiler.automata.states import CLOSER, Product, State, at_least_as_lenient
from spec_compiler.model.specification import SEVERITIES
from spec_compiler.planner.budget import Budget, Memo
from spec_compiler.planner.drafted import DraftedSchedule
from spec_compiler.planner.drafts import Drafter
from spec_compiler.planner.helping import accepts_more
from spec_compiler.planner.hitting_sets import NOTHING, Choice, Conflicts, HittingSets, without
from spec_compiler.planner.schedule import Clash, Schedule
from spec_compiler.planner.search import Search, split

ALL_CONFLICTS_UP_TO = 12
"""With this many components or fewer, every option is checked, which finds every conflict."""


class Engine:
    """The searches and memos that all of a specification's cases share."""

    def __init__(self, compiled: Compiled, *, priced: bool = True) -> None:
        """Without `priced`, every component costs 1."""
        self.alphabet = compiled.alphabet
        names, domains = compiled.specification.observed, compiled.alphabet.domains
        self.observed = frozenset(domains[name].variable for name in names & domains.keys())
        """The variables of the attributes that are observed."""
        seen = contested = 0
        for initial, *_ in compiled.automata:
            contested |= seen & initial.named
            seen |= initial.named
        ranked = compiled.components if priced and compiled.specification.continuous else ()
        self.hitting_sets = HittingSets(
            [component.cost if priced else 1 for component in compiled.components],
            [SEVERITIES.index(component.severity) for component in ranked],
        )
        self.minimal_conflict = Memo(self._minimal_conflict, size=10_000)
        self.can_be_met = Memo(self._can_be_met, size=10_000)
        self.at_least_as_lenient = lru_cache(maxsize=10_000)(at_least_as_lenient)
        self.plannable = plannable = compiled.plannable
        events = [
            each if plannable >> a & 1 else 0 for a, each in enumerate(self.alphabet.complete)
        ]
        self._accepts_more = lru_cache(maxsize=50_000)(partial(accepts_more, events))
        self._continuations = Drafter(events, contested), Search(events, contested)
        self.calls = lru_cache(maxsize=20_000)(self._calls)
        anything = [1] * len(events)
        self._any_traces = Drafter(anything, contested), Search(anything, contested)

    def schedule(self, product: Iterable[State], budget: Budget) -> Schedule:
        states = {state.slot: state for state in product}
        return DraftedSchedule(*self._continuations, states, budget)

    def helps(self, state: State, target: State) -> bool:
        """Whether `target` accepts some continuation that `state` does not."""
        return self._accepts_more(state, target)

    def _calls(self, state: State) -> Sequence[tuple[int, Sequence[tuple[State, Region]]]]:
        """The activities that may move it on, each with its events by the live state they reach."""
        calls = []
        for activity in diagrams.bits(state.moves_on & self.plannable):
            pieces = split(
                self.alphabet.complete[activity], state.on.get(activity, state.otherwise)
            )
            calls.append((activity, [each for each in pieces if not each[0].dead]))
        return calls

    def _can_be_met(self, parts: Product, budget: Budget) -> bool:
        """Whether one component's automata have a trace in common.

        Unplanned events and those that lack a value count here, so that no later event can undo a
        permanent verdict.
        """
        schedule = DraftedSchedule(
            *self._any_traces, {state.slot: state for state in parts}, budget
        )
        return schedule.repair(()) is None

    def _minimal_conflict(self, product: Product, budget: Budget) -> frozenset[int]:
        """Shrinks components that are known to clash until each one is needed."""
        conflict = {state.component for state in product}
        for component in sorted(conflict - {CLOSER}):
            if component in conflict:
                rest = conflict - {component} | {CLOSER}
                schedule = self.schedule([s for s in product if s.component in rest], budget)
                if clash := schedule.repair(()):
                    conflict = {state.component for state in clash.automata}
        return frozenset(conflict - {CLOSER})


class Prover(ABC):
    """What is known so far about one situation."""

    def __init__(
        self, hitting_sets: HittingSets, budget: Budget, earlier: Conflicts | None
    ) -> None:
        self.conflicts = frozenset() if earlier is None else earlier
        """Minimal conflicts, unless they were given from an earlier situation."""
        self._hitting_sets = hitting_sets
        self._budget = budget

    @abstractmethod
    def can_meet_all_but(self, given_up: tuple[int, ...]) -> bool:
        """If not, it has learnt a conflict that has none of them."""

    def options(
        self, limit: int, *, keep: int | None = None, ceiling: int | None = None
    ) -> Sequence[Choice]:
        """The first `limit` options that keep the component `keep` and cost at most `ceiling`."""
        # Each new conflict means ranking again, and the cheapest alone is much quicker to rank.
        wanted = 1
        while True:
            conflicts = self.conflicts if keep is None else without(self.conflicts, keep)
            guesses: Sequence[Choice] = (NOTHING,)
            if conflicts:
                guesses = self._hitting_sets.ranked((conflicts, wanted), self._budget)
            if ceiling is not None:
                guesses = [guess for guess in guesses if guess.cost <= ceiling]
            known = self.conflicts
            for guess in guesses:
                is_refuted = known is not self.conflicts and any(
                    conflict.isdisjoint(guess.components) for conflict in self.conflicts - known
                )
                if not is_refuted:
                    self.can_meet_all_but(guess.components)
            if self.conflicts is known:
                if wanted == limit or not conflicts:
                    return guesses
                wanted = limit


class Solver(Prover):
    """For automata, by repairing a schedule."""

    def __init__(
        self, engine: Engine, schedule: Schedule, budget: Budget, earlier: Conflicts | None = None
    ) -> None:
        super().__init__(engine.hitting_sets, budget, earlier)
        self.schedule = schedule
        self._explores = earlier is None
        """Whether to look for many conflicts, rather than for the fewest that settle the cost."""
        self._engine = engine
        self._proven: set[tuple[int, ...]] = set()

    def find_all_conflicts(self) -> None:
        """Does nothing where the components are too many."""
        if self.conflicts:
            components = {state.component for state in self.schedule.states.values()} - {CLOSER}
            if len(components) <= ALL_CONFLICTS_UP_TO:
                self.options(2**ALL_CONFLICTS_UP_TO)

    def can_meet_all_but(self, given_up: tuple[int, ...]) -> bool:
        """If not, this has learnt every conflict that it came across, not just the first."""
        if given_up not in self._proven:
            ignored = set(given_up)
            while clash := self.schedule.repair(ignored):
                conflict = self._shrink(clash)
                self.conflicts |= {conflict}
                if self._explores and clash.newcomer in conflict:
                    ignored.add(clash.newcomer)
                else:
                    ignored.add(self._engine.hitting_sets.cheapest_of(conflict))
            self._proven.add(tuple(sorted(ignored)))
        return given_up in self._proven

    def _shrink(self, clash: Clash) -> frozenset[int]:
        components = {CLOSER, *[state.component for state in clash.automata]}
        product = tuple([s for s in self.schedule.states.values() if s.component in components])
        return self._engine.minimal_conflict(product, self._budget)
