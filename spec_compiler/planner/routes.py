"""The shortest trace of one automaton that has some activities and lacks others."""

from collections.abc import Sequence
from functools import lru_cache
from heapq import heappop, heappush

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import UNNAMED
from spec_compiler.automata.diagrams import Node, Region
from spec_compiler.automata.states import State
from spec_compiler.planner.budget import Budget, Memo
from spec_compiler.planner.search import Move, Word, split


class Routes:
    """`events` holds, for each activity, the events that a trace may use."""

    def __init__(self, events: Sequence[Region], contested: int) -> None:
        self._events = events
        self._contested = contested
        self._steps = lru_cache(maxsize=50_000)(self._find_steps)
        self._ways_on = lru_cache(maxsize=20_000)(self._find_ways_on)
        self.find = Memo(self._find, size=50_000)

    def _find(self, key: tuple[State, int, int], budget: Budget) -> Word | None:
        """A*, by the distance to acceptance. Of equal ways it prefers what nobody else sees."""
        start, wanted, banned = key
        done: set[tuple[State, int]] = set()
        queue: list[tuple[int, int, int, int, State, int, tuple[Move, ...]]]
        queue, pushed = [(0, 0, 0, 0, start, wanted, ())], 0
        while queue:
            _, _, _, _, state, missing, moves = heappop(queue)
            if state.accepting and not missing:
                return Word(moves)
            if (state, missing) in done:
                continue
            done.add((state, missing))
            steps = self._ways_on(state)
            for activity in diagrams.bits(missing & state.survives):
                steps += self._steps(state, activity)
            budget.spend(1 + len(steps) // 2)
            for move, target in steps:
                bit = 1 << move.activity
                left = missing & ~bit
                if not ((bit | target.needs) & banned or left & ~target.tolerates):
                    ahead = max(target.distance, left.bit_count())
                    friction = ((bit | target.needs) & self._contested).bit_count()
                    pushed += 1
                    rank = (len(moves) + ahead, ahead, friction, pushed)
                    heappush(queue, (*rank, target, left, (*moves, move)))
        return None

    def _find_ways_on(self, state: State) -> tuple[tuple[Move, State], ...]:
        """An unnamed activity stands for all that the state does not tell from one."""
        activities = [a for a in (UNNAMED, *sorted(state.on)) if state.moves_on >> a & 1]
        return tuple([s for a in activities for s in self._steps(state, a) if s[1] is not state])

    def _find_steps(self, state: State, activity: int) -> tuple[tuple[Move, State], ...]:
        events, branch = self._events[activity], state.on.get(activity, state.otherwise)
        pieces = split(events, branch) if isinstance(branch, Node) else ((branch, events),)
        return tuple(
            (Move(activity, diagrams.first_member(region)), target)
            for target, region in pieces
            if region and not target.dead
        )
