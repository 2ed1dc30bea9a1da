"""Searches the product of a few automata for a trace that they all accept."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from heapq import heappop, heappush
from itertools import count, islice
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import UNNAMED
from spec_compiler.automata.diagrams import Diagram, Node, Region
from spec_compiler.automata.states import Product, State
from spec_compiler.planner.budget import Budget, Memo
from spec_compiler.planner.footprints import Footprints

_BATCH = 16
"""How many of one activity's data variants are tried before the search looks elsewhere."""

split = lru_cache(maxsize=20_000)(diagrams.split)
either = lru_cache(maxsize=20_000)(diagrams.either)


class Move(NamedTuple):
    """One event, as precisely as any automaton can tell."""

    activity: int
    values: Mapping[int, int]


class Word(dict[State, State]):
    """A trace. Indexing it with a state gives the state that the trace leads to."""

    __slots__ = ("_shorter", "activities", "moves")

    def __init__(self, moves: Iterable[Move]) -> None:
        self.moves = tuple(moves)
        self.activities = sum({1 << move.activity for move in self.moves})
        self._shorter: dict[int, Word] = {}

    def without(self, activity: int) -> "Word":
        """The same trace, less its first event of this activity."""
        if activity not in self._shorter:
            first = next(i for i, move in enumerate(self.moves) if move.activity == activity)
            self._shorter[activity] = Word(self.moves[:first] + self.moves[first + 1 :])
        return self._shorter[activity]

    def __missing__(self, start: State) -> State:
        state = start
        for activity, values in self.moves:
            state = state.step(activity, values)
        self[start] = state
        return state


class Search:
    """`events` holds, for each activity, the events that a trace may use.

    Among equally short ways the search avoids `contested` activities, to which automata outside
    the product might object.
    """

    def __init__(self, events: Sequence[Region], contested: int) -> None:
        self.events = events
        self.usable = sum(1 << activity for activity, region in enumerate(events) if region)
        self.contested = contested
        self.footprints = Footprints()
        self.find = Memo(self._find, size=30_000)

    def _find(self, start: Product, budget: Budget) -> Word | None:
        budget.spend(len(start))
        if any(state.dead for state in start):
            return None
        return _Run(self, start, budget).word()


Variants = Iterator[tuple[Product, Region]]


class _Run:
    """One greedy best-first search, by the sum of the automata's own distances to acceptance."""

    def __init__(self, search: Search, start: Product, budget: Budget) -> None:
        self._search = search
        self._start = start
        self._budget = budget
        # An activity that can help no automaton is never worth more than an unnamed one.
        self._helpful = 1 << UNNAMED
        seen = self._shared = 0
        for state in start:
            self._helpful |= state.demands
            self._shared |= seen & state.sees
            seen |= state.sees
        self._helpful &= search.usable
        self._watchers: dict[int, list[int]] = {}
        self._came_from: dict[Product, tuple[Product, int, Region] | None] = {start: None}
        self._queue: list[tuple[int, int, int, Product, int, Variants | None]] = []
        self._order = count()

    def word(self) -> Word | None:
        queue, start = self._queue, self._start
        queue.append((sum(state.distance for state in start), 0, -1, start, UNNAMED, None))
        while queue:
            distance, _, _, product, activity, variants = heappop(queue)
            if not distance:
                return self._retrace(product)
            if variants is not None:
                self._try_variants(product, distance, activity, variants)
                continue
            self._budget.spend(1 + len(product) // 8)
            for activity in diagrams.bits(self._worth_trying(product)):
                self._try_activity(product, distance, activity)
        return None

    def _worth_trying(self, product: Product) -> int:
        allowed = self._search.footprints.tolerated(product, self._helpful, self._budget)
        if allowed is None:
            return 0
        moving = alone = 0
        for state in product:
            allowed &= state.survives
            moving |= state.moves_on
            if state.distance and not (alone or state.survives & state.sees & self._shared):
                # It has to move some time, and nobody else would notice: it may as well go first.
                alone = state.moves_on
        return allowed & (alone or moving)

    def _try_activity(self, product: Product, distance: int, activity: int) -> None:
        if (watchers := self._watchers.get(activity)) is None:
            bit = 1 << activity
            watchers = self._watchers[activity] = [i for i, s in enumerate(product) if s.sees & bit]
        after = list(product)
        undecided: list[tuple[int, Diagram[State]]] = []
        for position in watchers:
            state = product[position]
            branch = state.on.get(activity, state.otherwise)
            if isinstance(branch, Node):
                undecided.append((position, branch))
            else:
                after[position] = branch
        events = self._search.events[activity]
        if undecided:
            self._try_variants(
                product, distance, activity, self._variants(after, undecided, events)
            )
        else:
            self._reach(product, distance, activity, tuple(after), events)

    def _variants(
        self, after: list[State], undecided: list[tuple[int, Diagram[State]]], events: Region
    ) -> Variants:
        """Each way that the attributes can decide, the most promising first."""
        stack = [(0, after, events)]
        while stack:
            decided, states, region = stack.pop()
            if decided == len(undecided):
                yield tuple(states), region
                continue
            position, branch = undecided[decided]
            self._budget.spend(2)
            for target, piece in sorted(split(region, branch), key=lambda p: p[0].distance)[::-1]:
                if not target.dead:
                    chosen = [*states[:position], target, *states[position + 1 :]]
                    stack.append((decided + 1, chosen, piece))

    def _try_variants(
        self, product: Product, distance: int, activity: int, variants: Variants
    ) -> None:
        batch = list(islice(variants, _BATCH))
        for after, region in batch:
            self._reach(product, distance, activity, after, region)
        if len(batch) == _BATCH:
            heappush(self._queue, (distance, 0, next(self._order), product, activity, variants))

    def _reach(
        self, product: Product, distance: int, activity: int, after: Product, region: Region
    ) -> None:
        watchers = self._watchers[activity]
        self._budget.spend(1 + len(watchers) // 8)
        if after not in self._came_from:
            self._came_from[after] = (product, activity, region)
            needs = 1 << activity
            for position in watchers:
                distance += after[position].distance - product[position].distance
                needs |= after[position].needs
            friction = (needs & self._search.contested).bit_count()
            heappush(self._queue, (distance, friction, next(self._order), after, UNNAMED, None))

    def _retrace(self, product: Product) -> Word:
        moves = []
        while (step := self._came_from[product]) is not None:
            product, activity, region = step
            moves.append(Move(activity, diagrams.first_member(region)))
        return Word(reversed(moves))
