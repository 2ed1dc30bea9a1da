"""Searches for steps, and times for them, that a few parts all accept.

A node is the automata's states, the trackers' memories, and a zone for the open times in those. The
trackers take each step themselves, so a window means here just what it means for a real event.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from heapq import heappop, heappush
from itertools import count
from typing import Any, NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import UNNAMED, Alphabet
from spec_compiler.automata.diagrams import Region
from spec_compiler.automata.states import Product
from spec_compiler.automata.trackers.tracker import Memory, Time, Tracker, relaxed
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.search import Move
from spec_compiler.planner.timed import zones
from spec_compiler.planner.timed.course import Course, Timed
from spec_compiler.planner.timed.states import TimedState, TimedStates
from spec_compiler.planner.timed.supposing import Supposed, each_way, open_time, places, thinned
from spec_compiler.planner.timed.zones import Limit, Zone

_STEPS_FOR_A_NODE = 6


class Goal(NamedTuple):
    """The course must have such an event, and the first of them within these times."""

    activity: int | None
    """`None` stands for any event, and then the course may also be empty."""
    region: Region
    earliest: int
    latest: int | None = None
    put_off_to: int | None = None
    """If given, it is timed as late as the course allows, up to this."""

    def is_met_by(self, move: Move) -> bool:
        if self.activity is None:
            return True
        return move.activity == self.activity and bool(diagrams.evaluate(self.region, move.values))


class Means(NamedTuple):
    """What all searches share."""

    alphabet: Alphabet
    plannable: int
    states: TimedStates
    hint: Callable[[Product, Budget], Sequence[Move] | None]
    """A trace that plain automata accept."""


class _Node(NamedTuple):
    states: Product
    """A `Standing` for each tracker."""
    memories: tuple[Memory, ...]
    zone: Zone
    steps: tuple[int, ...]
    """For each of the zone's times, the number of its step."""
    goal_step: int
    """0 until the goal is met."""
    trail: tuple[Any, ...] | None
    """The last move, the limits that it set on the steps' times, and the trail before it."""


class TimedSearch:
    """Best first, by the sum of the parts' distances to acceptance.

    Beyond `remembered` open times a tracker is given the benefit of the doubt. So if there is no
    course, there truly is none; and one that is found has to be checked.
    """

    def __init__(
        self, means: Means, start: Product, goal: Goal | None, remembered: int, budget: Budget
    ) -> None:
        self._means = means
        self._goal = goal
        self._budget = budget
        self._thin = partial(thinned, most=remembered)
        timed = [(i, state) for i, state in enumerate(start) if isinstance(state, TimedState)]
        self._trackers = [(position, state.tracker) for position, state in timed]
        self._ceiling = max([t.window.most for _, t in self._trackers if t.window], default=0)
        self._helpful = 1 << UNNAMED | (1 << goal.activity if goal and goal.activity else 0)
        for state in start:
            self._helpful |= state.demands
        self._helpful &= means.plannable
        states = tuple([s.standing if isinstance(s, TimedState) else s for s in start])
        self._root = _Node(states, tuple([s.memory for _, s in timed]), [[0]], (0,), 0, None)

    def course(
        self, word: Sequence[Move] | None = None, patience: float = math.inf
    ) -> Course | None:
        """With a `word`, only its times are looked for. Gives up after `patience` nodes."""
        order, goal = count(), self._goal
        queue: list[tuple[int, int, int, _Node, Sequence[Move] | None]] = [
            (0, 0, -1, self._root, None)
        ]
        seen: dict[object, list[Zone]] = {}
        while queue and patience > 0:
            distance, depth, _, node, moves = heappop(queue)
            self._budget.spend(_STEPS_FOR_A_NODE + len(node.states) // 4)
            is_done = node.goal_step or not goal or goal.activity is None
            if word is not None:
                moves = word[depth : depth + 1]
            if is_done and all([s.accepting for s in node.states]) and not (word and moves):  # noqa: C419
                return self._timed(node)
            if moves is None:
                if (hint := self._means.hint(relaxed(node.states), self._budget)) is None:
                    continue
                # What plain automata would do next mostly works, so the other moves can wait.
                moves, later = self._moves(node, hint[0] if hint else None)
                heappush(queue, (distance + bool(moves), depth, next(order), node, later))
            patience -= 1
            for after in self._successors(node, moves):
                key = (relaxed(after.states), after.memories, bool(after.goal_step), word and depth)
                known = seen.setdefault((key, len(after.zone)), [])
                self._budget.spend(_STEPS_FOR_A_NODE + len(known) // 4)
                if not any(zones.includes(each, after.zone) for each in known):
                    known.append(after.zone)
                    left = sum([s.distance for s in after.states]) + (
                        bool(goal) and not after.goal_step
                    )
                    heappush(queue, (left, depth + 1, next(order), after, None))
        return None

    def _moves(self, node: _Node, hinted: Move | None) -> tuple[list[Move], list[Move]]:
        """Those of the hinted activity, and the others."""
        means, goal = self._means, self._goal
        wanted = goal.activity if goal and not node.goal_step else None
        first = hinted.activity if hinted else wanted
        allowed, seen = self._helpful, 0 if wanted is None else 1 << wanted
        for state in node.states:
            allowed &= state.survives
            seen |= state.sees
        sorted_moves: tuple[list[Move], list[Move]] = ([], [])
        for activity in diagrams.bits(allowed & seen):
            pieces = means.states.split(means.alphabet.complete[activity], activity, node.states)
            if goal and activity == wanted:
                pieces = [p for each in pieces for _, p in diagrams.split(each, goal.region)]
            moves = [Move(activity, diagrams.first_member(each)) for each in pieces if each]
            sorted_moves[activity != first].extend(moves)
        return sorted_moves

    def _successors(self, node: _Node, moves: Sequence[Move]) -> Iterator[_Node]:
        goal, now, alphabet = self._goal, len(node.zone), self._means.alphabet
        limits = [Limit(now - 1, now, 0)]
        for (_, tracker), memory in zip(self._trackers, node.memories, strict=True):
            if memory and tracker.window and (since := tracker.waits_since(memory)):
                _, place, shift = places(since[1])
                limits.append(Limit(now, place, shift + tracker.window.most))
        if goal and not node.goal_step and goal.latest is not None:
            limits.append(Limit(now, 0, goal.latest))
        in_time = _within(zones.with_next(node.zone), limits)
        for move in moves if in_time else ():
            is_goal = goal is not None and not node.goal_step and goal.is_met_by(move)
            own = [Limit(0, now, -goal.earliest)] if goal and is_goal else []
            states = [s.step(*move) if s.sees >> move.activity & 1 else s for s in node.states]
            if (zone := _within(in_time, own)) is None or any([s.dead for s in states]):  # noqa: C419
                continue
            effect = partial(self._memories_after, node)
            for memories, event in each_way(
                alphabet, move.activity, alphabet.attributes(*move), zone, effect
            ):
                self._budget.spend(_STEPS_FOR_A_NODE)
                steps = (*node.steps, node.steps[-1] + 1)
                named = [Limit(steps[i], steps[j], m) for i, j, m in (*limits, *own, *event.limits)]
                for (position, tracker), memory in zip(self._trackers, memories, strict=True):
                    states[position] = tracker.standing(memory, 0)
                if not any([s.dead for s in states]):  # noqa: C419
                    goal_step = steps[-1] if is_goal else node.goal_step
                    whole = _Node(
                        tuple(states),
                        memories,
                        event.zone,
                        steps,
                        goal_step,
                        (move, named, node.trail),
                    )
                    yield self._without_unused_times(whole)

    def _memories_after(self, node: _Node, event: Supposed) -> tuple[Memory, ...] | None:
        memories: list[Memory] = []
        for (position, tracker), memory in zip(self._trackers, node.memories, strict=True):
            hears = node.states[position].sees >> event.activity & 1
            if (after := tracker.after(memory, event) if hears else memory) is None:
                return None
            memories.append(after)
        return tuple(
            [
                tracker.thinned(memory, partial(event.outlasts, tracker.window), self._thin)
                if memory and tracker.window
                else memory
                for (_, tracker), memory in zip(self._trackers, memories, strict=True)
            ]
        )

    def _without_unused_times(self, node: _Node) -> _Node:
        used, goal = {0, len(node.zone) - 1}, self._goal
        horizon = max(goal.earliest, goal.latest or 0) if goal and not node.goal_step else 0

        def note(tracker: Tracker, time: Time) -> Time:
            nonlocal horizon
            first, last, shift = places(time)
            used.update((first, last))
            if not last and tracker.window:
                horizon = max(horizon, shift + tracker.window.most)
            return time

        def renumbered(time: Time) -> Time:
            first, last, _ = places(time)
            return open_time(kept.index(first), kept.index(last)) if last else time

        pairs = [
            (tracker, m) for (_, tracker), m in zip(self._trackers, node.memories, strict=True)
        ]
        for tracker, memory in pairs:
            if memory:
                tracker.retimed(memory, partial(note, tracker))
        kept = sorted(used)
        ceilings = [horizon + 1, *[self._ceiling + 1] * (len(kept) - 1)]
        return node._replace(
            memories=tuple([memory and t.retimed(memory, renumbered) for t, memory in pairs]),
            zone=zones.widened(node.zone, kept, ceilings),
            steps=tuple([node.steps[each] for each in kept]),
        )

    def _timed(self, node: _Node) -> Course:
        """Every step as early as it can be, once the goal has been put off."""
        moves, limits, trail = [], [], node.trail
        while trail is not None:
            move, own, trail = trail
            moves.append(move)
            limits += own
        limits.reverse()
        if self._goal and node.goal_step and (wish := self._goal.put_off_to) is not None:
            latest = zones.distances(len(moves) + 1, limits, backwards=False)
            assert latest is not None, "a zone that is not empty has times"
            limits.append(Limit(0, node.goal_step, -int(min(latest[node.goal_step], wish))))
        earliest = zones.distances(len(moves) + 1, limits, backwards=True)
        assert earliest is not None, "a zone that is not empty has times"
        return [
            Timed(move, -int(time)) for move, time in zip(moves[::-1], earliest[1:], strict=True)
        ]


def _within(zone: Zone | None, limits: Sequence[Limit]) -> Zone | None:
    for limit in limits:
        zone = zone and zones.limited(zone, limit)
    return zone
