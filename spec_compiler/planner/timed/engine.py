"""Tells the planner's solver whether parts can be met together, with time taken into account."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple, cast

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.states import Product, State
from spec_compiler.automata.trackers.tracker import relaxed
from spec_compiler.planner.budget import Budget, Memo
from spec_compiler.planner.clusters import independent
from spec_compiler.planner.schedule import Clash, Schedule
from spec_compiler.planner.search import Move
from spec_compiler.planner.solver import Engine
from spec_compiler.planner.timed.course import Course, Timed, accepts
from spec_compiler.planner.timed.nodes import Goal
from spec_compiler.planner.timed.search import Means, TimedSearch
from spec_compiler.planner.timed.states import TimedState, TimedStates, memories_in

_FEW = 3
_REMEMBERED = (2, 4, 16)


class Found(NamedTuple):
    course: Course | None
    clash: Product = ()
    """If there is no course: some of the parts that have none."""


class TimedEngine(Engine):
    def __init__(self, compiled: Compiled, plain: Engine) -> None:
        super().__init__(compiled)
        self.hitting_sets = plain.hitting_sets
        self.at_least_as_lenient = self._at_least_as_lenient  # type: ignore[assignment]
        self.states = TimedStates()
        self.hint = Memo(self._hint, size=20_000)
        self._plain = plain
        self._means = Means(self.alphabet, self.plannable, self.states, self.hint)
        self._found = Memo(self._find_connected, size=20_000)

    def schedule(self, product: Iterable[State], budget: Budget) -> Schedule:
        states = {state.slot: state for state in product}
        order = self._plain.schedule(relaxed(states.values()), budget)
        return cast(Schedule, _TimedSchedule(self, states, order, budget))

    def helps(self, state: State, target: State) -> bool:
        if isinstance(state, TimedState) and isinstance(target, TimedState):
            if state.relaxed is target.relaxed:
                return bool(state.memory) and state.tracker.served(state.memory, target.memory)
            return self._plain.helps(state.relaxed, target.relaxed)
        return self._plain.helps(*relaxed((state, target)))

    def find(self, product: Product, goal: Goal | None, budget: Budget) -> Found:
        """Parts that share no activity are searched apart, and their courses merged by time."""
        course: list[Timed] = []
        for part in independent({state.slot: state for state in product}, -1):
            is_concerned = goal and (
                goal.activity is None or any(s.sees >> goal.activity & 1 for s in part)
            )
            found = self._found((part, goal if is_concerned else None), budget)
            if found.course is None:
                return found
            course += found.course
        return Found(sorted(course, key=lambda step: step.time))

    def timed(self, product: Product, word: Sequence[Move], budget: Budget) -> Course | None:
        """The earliest times at which these very steps meet all the parts."""
        return TimedSearch(self._means, product, None, len(word) + 2, budget).times_for(word)

    def _at_least_as_lenient(self, state: State, other: State) -> bool:
        if isinstance(state, TimedState) or isinstance(other, TimedState):
            return state is other or other.dead
        return self._plain.at_least_as_lenient(state, other)

    def _hint(self, product: Product, budget: Budget) -> Sequence[Move] | None:
        schedule = self._plain.schedule(product, budget)
        return None if schedule.repair(()) else schedule.moves()

    def _find_connected(self, key: tuple[Product, Goal | None], budget: Budget) -> Found:
        """A search among many parts is quick to succeed and slow to fail. So it starts with few."""
        product, goal = key
        if (word := self.hint(relaxed(product), budget)) is None:
            return Found(None, product)
        if goal is None or (goal.activity is None and not word):
            at_once = [Timed(move, 0) for move in word]
            if not _rejecting(product, at_once, budget) and not (goal and word):
                return Found(at_once)
        if len(product) <= _FEW:
            return Found(self._search(product, goal, budget), product)
        quick = TimedSearch(self._means, product, goal, _REMEMBERED[0], budget)
        course = quick.course(patience=3 * len(word) + 8)
        if course is not None and not _rejecting(product, course, budget):
            return Found(course)

        chosen: Product = ()
        while (course := self._search(chosen, goal, budget)) is not None:
            if not (rejecting := _rejecting(product, course, budget)):
                return Found(course)
            near = 1 << goal.activity if goal and goal.activity else 0
            for state in chosen:
                near |= state.sees
            newcomer = min(
                rejecting,
                key=lambda s: (not s.sees & near, not s.accepting, not isinstance(s, TimedState)),
            )
            chosen = tuple(sorted((*chosen, newcomer), key=lambda state: state.slot))
        return Found(None, chosen)

    def _search(self, product: Product, goal: Goal | None, budget: Budget) -> Course | None:
        for remembered in _REMEMBERED:
            course = TimedSearch(self._means, product, goal, remembered, budget).course()
            if course is None or not _rejecting(product, course, budget):
                return course
        return budget.give_up()


def _rejecting(product: Product, course: Course, budget: Budget) -> list[State]:
    budget.spend(len(product) * (1 + len(course)) // 4)
    memories = memories_in(product)
    return [state for state in product if not accepts(state, memories.get(state.slot), course)]


class _TimedSchedule:
    """As a `Schedule`. Order is tried first, since most clashes need no times to show."""

    def __init__(
        self, engine: TimedEngine, states: dict[int, State], order: Schedule, budget: Budget
    ) -> None:
        self.states = states
        self._engine = engine
        self._order = order
        self._budget = budget

    def copy(self) -> "_TimedSchedule":
        return _TimedSchedule(self._engine, self.states, self._order.copy(), self._budget)

    def after(self, activity: int, watchers: Iterable[State]) -> "_TimedSchedule":
        moved = {state.slot: state for state in watchers}
        order = self._order.after(activity, relaxed(moved.values()))
        return _TimedSchedule(self._engine, self.states | moved, order, self._budget)

    def moves(self) -> list[Move]:
        return self._order.moves()

    def repair(self, ignored: Collection[int]) -> Clash | None:
        if clash := self._order.repair(ignored):
            return clash
        kept = tuple([state for state in self.states.values() if state.component not in ignored])
        found = self._engine.find(kept, None, self._budget)
        if found.course is not None:
            return None
        return Clash(found.clash, max(state.component for state in found.clash))
