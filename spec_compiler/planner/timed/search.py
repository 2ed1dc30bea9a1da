"""Searches for steps, and times for them, that some parts all accept."""

import math
from collections.abc import Callable, Iterator, Sequence
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import UNNAMED, Alphabet
from spec_compiler.automata.states import Product
from spec_compiler.automata.trackers.tracker import relaxed
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.search import Move, split
from spec_compiler.planner.timed import zones
from spec_compiler.planner.timed.course import Course
from spec_compiler.planner.timed.nodes import Goal, Node, Nodes
from spec_compiler.planner.timed.states import TimedStates
from spec_compiler.planner.timed.zones import Zone

_STEPS_FOR_A_NODE = 12


class Means(NamedTuple):
    """What all searches share."""

    alphabet: Alphabet
    plannable: int
    states: TimedStates
    hint: Callable[[Product, Budget], Sequence[Move] | None]
    """A trace that plain automata accept."""


class TimedSearch:
    """Best first, by the length of the trace that the relaxed automata still need.

    If it finds no course, there truly is none. One that it finds has to be checked, since a tracker
    may have had the benefit of the doubt.
    """

    def __init__(
        self, means: Means, start: Product, goal: Goal | None, remembered: int, budget: Budget
    ) -> None:
        self._means = means
        self._goal = goal
        self._budget = budget
        self._nodes = Nodes(means.alphabet, start, goal, remembered)
        self._helpful = 1 << UNNAMED | (1 << goal.activity if goal and goal.activity else 0)
        for state in start:
            self._helpful |= state.demands
        self._helpful &= means.plannable
        self._queue: list[tuple[int, bool, int, Node, list[int] | None, int]] = []
        self._order = count(0, -1)
        self._seen: dict[object, list[Zone]] = {}

    def course(self, patience: float = math.inf) -> Course | None:
        """Gives up after `patience` nodes."""
        self._push(0, self._nodes.root)
        while self._queue and patience > 0:
            length, _, _, node, activities, likely = heappop(self._queue)
            self._budget.spend(1 + len(node.states) // 4)
            if activities is None:
                if self._is_done(node):
                    return self._nodes.course(node)
                if (hint := self._means.hint(relaxed(node.states), self._budget)) is None:
                    continue
                activities, likely = self._activities(node, hint)
                if (needed := max(len(hint), likely)) > length and node.trail:
                    self._push(needed, node, activities, likely)
                    continue
                length = needed
            patience -= 1
            self._expand(length, node, activities, likely)
        return None

    def times_for(self, word: Sequence[Move]) -> Course | None:
        pending = [(self._nodes.root, 0)]
        while pending:
            node, taken = pending.pop()
            if taken < len(word):
                pending += [(after, taken + 1) for after in self._new(node, word[taken], taken)][
                    ::-1
                ]
            elif self._is_done(node):
                return self._nodes.course(node)
        return None

    def _expand(self, length: int, node: Node, activities: list[int], likely: int) -> None:
        """The `likely` ones are tried only until one needs no wait. The rest are for later."""
        for tried, activity in enumerate(activities[: likely or None], start=1):
            found = [
                after for move in self._moves(node, activity) for after in self._new(node, move)
            ]
            for after in reversed(found):
                self._push(length - bool(likely), after)
            if tried == likely or (likely and not all(after.waited for after in found)):
                if rest := activities[tried:]:
                    self._push(length + (tried == likely), node, rest, likely - tried)
                return

    def _push(
        self, length: int, node: Node, activities: list[int] | None = None, likely: int = 0
    ) -> None:
        heappush(self._queue, (length, node.waited, next(self._order), node, activities, likely))

    def _is_done(self, node: Node) -> bool:
        is_met = node.goal_step or not self._goal or self._goal.activity is None
        return bool(is_met) and all([state.accepting for state in node.states])  # noqa: C419

    def _activities(self, node: Node, hint: Sequence[Move]) -> tuple[list[int], int]:
        """Those worth trying, and how many at their head are likely: the hint's, and the goal's."""
        likely = [move.activity for move in hint]
        if self._goal and self._goal.activity is not None and not node.goal_step:
            likely.append(self._goal.activity)
        allowed, seen = self._helpful, 0
        for state in node.states:
            allowed &= state.survives
            seen |= state.sees
        first = [activity for activity in dict.fromkeys(likely) if allowed >> activity & 1]
        return [*first, *[a for a in diagrams.bits(allowed & seen) if a not in first]], len(first)

    def _moves(self, node: Node, activity: int) -> list[Move]:
        means, goal = self._means, self._goal
        pieces = means.states.split(means.alphabet.complete[activity], activity, node.states)
        if goal and activity == goal.activity and not node.goal_step:
            pieces = [piece for each in pieces for _, piece in split(each, goal.region)]
        return [Move(activity, diagrams.first_member(each)) for each in pieces if each]

    def _new(self, node: Node, move: Move, depth: int = 0) -> Iterator[Node]:
        """Where the move leads, but for what an earlier node includes."""
        self._budget.spend(1 + len(node.states) // 8)
        for after in self._nodes.after(node, move):
            key = (relaxed(after.states), *after.memories.values(), bool(after.goal_step))
            known = self._seen.setdefault((key, len(after.zone), depth), [])
            self._budget.spend(_STEPS_FOR_A_NODE + len(known) // 4)
            if not any(zones.includes(each, after.zone) for each in known):
                known.append(after.zone)
                yield after
