"""A point in a search with open times, and the points that one more step leads to.

The trackers take each step themselves, so a window means here just what it means for a real event.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.diagrams import Region
from spec_compiler.automata.occurrence import Time
from spec_compiler.automata.states import Product
from spec_compiler.automata.trackers.tracker import Memory
from spec_compiler.model.pairings import Window
from spec_compiler.planner.search import Move
from spec_compiler.planner.timed import zones
from spec_compiler.planner.timed.course import Course, Timed
from spec_compiler.planner.timed.states import TimedState
from spec_compiler.planner.timed.supposing import Supposed, each_way, open_time, places, thinned
from spec_compiler.planner.timed.zones import Limit, Zone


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


class Node(NamedTuple):
    states: Product
    """A `Standing` for each tracker."""
    memories: Mapping[int, Memory]
    """By position among the states."""
    dated: tuple[int, ...]
    """The positions whose memories hold a time."""
    zone: Zone
    steps: tuple[int, ...]
    """For each of the zone's times, the number of its step."""
    goal_step: int
    """0 until the goal is met."""
    trail: tuple[Any, ...] | None
    """The last move, the limits that it set on the steps' times, and the trail before it."""
    waited: bool = False
    """Whether the last step could not follow the one before it at once."""


class Nodes:
    """Beyond `remembered` open times a tracker is given the benefit of the doubt."""

    def __init__(
        self, alphabet: Alphabet, start: Product, goal: Goal | None, remembered: int
    ) -> None:
        self._alphabet = alphabet
        self._goal = goal
        self._thin = partial(thinned, most=remembered)
        timed = {i: state for i, state in enumerate(start) if isinstance(state, TimedState)}
        self._trackers = {position: state.tracker for position, state in timed.items()}
        self._windows = {i: s.tracker.window or Window(0, 0) for i, s in timed.items()}
        self._ceiling = max([window.most for window in self._windows.values()], default=0)
        self._goal_needed = 0
        """The goal's activity as a mask, if every event of it is the goal."""
        if goal and goal.activity is not None:
            is_whole = not diagrams.choose(goal.region, 0, alphabet.complete[goal.activity])
            self._goal_needed = is_whole << goal.activity
        states = tuple([s.standing if isinstance(s, TimedState) else s for s in start])
        memories = {position: state.memory for position, state in timed.items()}
        dated = tuple(
            [
                i
                for i, s in timed.items()
                if s.memory and any(True for _ in s.tracker.bounds(s.memory))
            ]
        )
        self.root = Node(states, memories, dated, [[0]], (0,), 0, None)

    def after(self, node: Node, move: Move) -> Iterator[Node]:
        goal, now, bit = self._goal, len(node.zone), 1 << move.activity
        hearing = [position for position, state in enumerate(node.states) if state.sees & bit]
        states = list(node.states)
        for position in hearing:
            states[position] = states[position].step(*move)
            if states[position].dead:
                return
        limits = [Limit(now - 1, now, 0)]
        for position in node.dated:
            if since := self._trackers[position].waits_since(node.memories[position]):
                _, place, shift = places(since[1])
                limits.append(Limit(now, place, shift + self._windows[position].most))
        is_goal = goal is not None and not node.goal_step and goal.is_met_by(move)
        if goal and not node.goal_step and goal.latest is not None:
            limits.append(Limit(now, 0, goal.latest))
        if goal and is_goal:
            limits.append(Limit(0, now, -goal.earliest))
        if (zone := zones.within(zones.with_next(node.zone), limits)) is None:
            return
        hearing = [position for position in hearing if position in self._trackers]
        effect, attributes = partial(self._moved, node, hearing), self._alphabet.attributes(*move)
        steps = (*node.steps, node.steps[-1] + 1)
        goal_step = steps[-1] if is_goal else node.goal_step
        for moved, event in each_way(self._alphabet, move.activity, attributes, zone, effect):
            for position, memory in moved.items():
                states[position] = self._trackers[position].standing(memory, 0)
            more = [] if goal_step else self._for_the_goal(moved)
            final = zones.within(event.zone, more)
            if final is None or any([states[position].dead for position in moved]):  # noqa: C419
                continue
            named = [Limit(steps[i], steps[j], m) for i, j, m in (*limits, *event.limits, *more)]
            waited = final[now - 1][now] < 0 or final[0][now] < node.zone[0][-1]
            memories, trail = {**node.memories, **moved}, (move, named, node.trail)
            whole = Node(
                tuple(states), memories, tuple(moved), final, steps, goal_step, trail, waited
            )
            yield self._without_unused_times(whole)

    def _moved(
        self, node: Node, hearing: Sequence[int], event: Supposed
    ) -> dict[int, Memory] | None:
        moved = {position: node.memories[position] for position in node.dated}
        for position in hearing:
            if (after := self._trackers[position].after(node.memories[position], event)) is None:
                return None
            moved[position] = after
        return {
            i: memory
            and self._trackers[i].thinned(
                memory, partial(event.outlasts, self._windows[i]), self._thin
            )
            for i, memory in sorted(moved.items())
        }

    def _for_the_goal(self, moved: Mapping[int, Memory]) -> list[Limit]:
        """A deadline that only the goal can meet must not pass before it. It saves search."""
        limits = []
        for position, memory in moved.items():
            tracker = self._trackers[position]
            is_concerned = tracker.awaits and self._goal_needed >> tracker.awaits[0] & 1
            if self._goal and is_concerned and memory and (since := tracker.waits_since(memory)):
                _, place, shift = places(since[1])
                most = shift + self._windows[position].most
                limits.append(Limit(0, place, most - self._goal.earliest))
        return limits

    def _without_unused_times(self, node: Node) -> Node:
        used, goal = {0, len(node.zone) - 1}, self._goal
        horizon = max(goal.earliest, goal.latest or 0) if goal and not node.goal_step else 0
        dated: dict[int, None] = {}

        def note(position: int, time: Time) -> Time:
            nonlocal horizon
            first, last, shift = places(time)
            used.update((first, last))
            dated[position] = None
            if not last:
                horizon = max(horizon, shift + self._windows[position].most)
            return time

        def renumbered(time: Time) -> Time:
            first, last, _ = places(time)
            return open_time(kept.index(first), kept.index(last)) if last else time

        for position in node.dated:
            if memory := node.memories[position]:
                self._trackers[position].retimed(memory, partial(note, position))
        kept, memories = sorted(used), node.memories
        if len(kept) < len(node.zone):
            memories = {
                **memories,
                **{i: self._trackers[i].retimed(memories[i], renumbered) for i in dated},
            }
        zone = zones.widened(node.zone, kept, [horizon + 1, *[self._ceiling + 1] * (len(kept) - 1)])
        steps = tuple([node.steps[each] for each in kept])
        return Node(node.states, memories, tuple(dated), zone, steps, *node[5:])

    def course(self, node: Node) -> Course:
        """Every step as early as it can be, once the goal has been put off."""
        wish = self._goal.put_off_to if self._goal else None
        return [Timed(*each) for each in zones.timed(node.trail, node.goal_step, wish)]
