"""The earliest and the latest time for something, among the continuations that cost least."""

from collections.abc import Collection, Iterator, Sequence

from spec_compiler.automata.diagrams import Region
from spec_compiler.automata.states import Product
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.timed.engine import TimedEngine
from spec_compiler.planner.timed.nodes import Goal
from spec_compiler.planner.timed.states import TimedState


class Spans:
    """Times count from now. `cheapest` has what each of the cheapest options gives up."""

    def __init__(
        self,
        engine: TimedEngine,
        cluster: Product,
        cheapest: Sequence[Collection[int]],
        budget: Budget,
    ) -> None:
        self._engine = engine
        self._cluster = cluster
        self._cheapest = cheapest
        self._budget = budget
        timed = [state for state in cluster if isinstance(state, TimedState)]
        self.bounds = sorted(
            {b for s in timed if s.memory for b in s.tracker.bounds(s.memory) if b >= 0}
        )
        """At which a pending window opens or closes. With none, waiting changes nothing."""
        self.deadlines = {
            state: due
            for state in timed
            if state.memory and (due := state.tracker.deadline(state.memory)) is not None
        }
        windows = sum(state.tracker.window.most for state in timed if state.tracker.window)
        self._never = max(self.bounds, default=0) + windows + 1
        """What can be put off until then has no deadline worth telling."""

    def kept(self, callers: Collection[int] | None = None) -> Iterator[Product]:
        """By each cheapest option that keeps one of the callers."""
        for given_up in self._cheapest:
            if callers is None or not all(each in given_up for each in callers):
                yield tuple([state for state in self._cluster if state.component not in given_up])

    def due(
        self, activity: int, region: Region, callers: Collection[int], values: dict[int, int]
    ) -> int | None:
        """It is due by a caller's deadline even if another event could meet that instead."""
        if not self.bounds:
            return None
        times = []
        for kept in self.kept(callers):
            own = [
                due
                for state, due in self.deadlines.items()
                if state in kept
                and state.component in callers
                and state.relaxed.step(activity, values).distance < state.distance
            ]
            times.append(self._latest(kept, activity, region, min(own, default=self._never)))
        latest = max([time for time in times if time is not None], default=self._never)
        return None if latest == self._never else latest

    def earliest(
        self, activity: int, region: Region, callers: Collection[int], start: int
    ) -> int | None:
        best = None
        for kept in self.kept(callers):
            held = [
                state.tracker.held_until(state.memory, activity)
                for state in kept
                if isinstance(state, TimedState) and state.memory and state.tracker.holds_back
            ]
            first = max([start, *[end + 1 for end in held if end is not None]])
            while best is None or best > first:  # most often the first try settles it
                goal = Goal(activity, region, first, None if best is None else best - 1)
                if (time := self._time(kept, goal)) is None:
                    break
                best = time
        return best

    def tipping(self) -> int | None:
        """The latest time for the first event of all, if that is before the first deadline."""
        limit, latest = min(self.deadlines.values(), default=self._never), 0
        for kept in self.kept() if self.bounds else ():
            if (latest := max(latest, self._latest(kept, None, 1, limit) or 0)) == limit:
                break
        return latest if self.bounds and latest < limit else None

    def _latest(
        self, kept: Product, activity: int | None, region: Region, limit: int
    ) -> int | None:
        """Most often it is the limit. Otherwise each course found raises the bar for the next."""
        if self._time(kept, Goal(activity, region, limit)) is not None:
            return limit
        best = None
        while True:
            goal = Goal(activity, region, 0 if best is None else best + 1, None, limit)
            if best == limit - 1 or (time := self._time(kept, goal)) is None:
                return best
            best = time

    def _time(self, kept: Product, goal: Goal) -> int | None:
        course = self._engine.find(kept, goal, self._budget).course
        if course is None:
            return None
        return next((time for move, time in course if goal.is_met_by(move)), self._never)
