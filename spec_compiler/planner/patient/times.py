"""The earliest and the latest time for an event, among the courses that cost least."""

from collections.abc import Callable, Collection, Iterator, Sequence

from spec_compiler.planner.patient.problem import Problem
from spec_compiler.planner.patient.search import Aim, durations
from spec_compiler.planner.patient.world import Act


class Times:
    """`cheapest` has what each of the cheapest options gives up."""

    def __init__(
        self, problem: Problem, cheapest: Sequence[Collection[int]], concerned: Collection[int]
    ) -> None:
        stage, rules = problem.means.stage, problem.means.rules(concerned)
        self._problem, self._cheapest = problem.without_routine(), cheapest
        self._rules = rules
        world = stage.part_of(problem.world, rules)
        self.moments = stage.moments(world)
        self._deadlines = {
            tracker: since + tracker.window.most
            for tracker, since in stage.deadlines(world)
            if tracker.window and self._problem.counts(tracker.seat.component)
        }
        self._is_pressed = bool(self.moments or self._deadlines or problem.world.harms)
        """Otherwise waiting changes nothing."""
        pending = max([*self.moments, *self._deadlines.values()], default=0)
        self._never = pending + sum(durations(rules, problem.means.menus)) + 1
        """What can be put off until then has no deadline worth telling."""

    def serves(
        self, aim: Aim, helped: Collection[int], meets: Collection[int], *, is_vetted: bool
    ) -> bool:
        """Whether the event can come at that time. If it `is_vetted`, it must be no detour."""
        if any(
            due < aim.earliest
            for tracker, due in self._deadlines.items()
            if tracker.seat.slot in meets
        ):
            return False
        for problem in self._kept(helped):
            if (course := problem.solve(aim, helped).course) is not None:
                own = next(step for step in course if aim.is_alike(step.act))
                others = (
                    [step for step in problem.trimmed(course, own) if step is not own]
                    if is_vetted
                    else ()
                )
                if not is_vetted or problem.shortcut(others) is None:
                    return True
        return False

    def due(
        self,
        act: Act,
        is_alike: Callable[[Act], bool],
        helped: Collection[int],
        meets: Collection[int],
        start: int,
    ) -> int | None:
        """It is due by the deadline of what it `meets`, even if another event could instead."""
        stage, memories = self._problem.means.stage, self._problem.world.memories
        owed = [(stage.trackers.get(slot), memories.get(slot)) for slot in meets]
        if any(tracker and memory and tracker.overdue(memory) for tracker, memory in owed):
            return None  # it will be marked with the deadline that it has missed
        own = self._deadlines_of(meets, start)
        limit, latest = min(own, default=self._never), None
        for problem in self._kept(helped) if self._is_pressed else ():
            time = self._latest(problem, Aim(act, is_alike, 0), helped, limit)
            if (latest := time if latest is None else max(latest, time or 0)) == limit:
                break
        return None if latest == self._never else latest

    def tipping(self) -> int | None:
        """The latest time for the first event of all, if that is before the first deadline.

        A standing harm has had its alert, and is not held against the time that passes.
        """
        limit, latest = min(self._deadlines.values(), default=self._never), 0
        for problem in self._kept(None) if self._is_pressed else ():
            time = self._latest(problem.with_deadlines(), Aim(None, lambda _: True, 0), (), limit)
            if (latest := max(latest, time or 0)) == limit:
                break
        return latest if self._is_pressed and latest < limit else None

    def _deadlines_of(self, slots: Collection[int], time: int) -> list[int]:
        """Those that there are by then, if nothing happens."""
        stage = self._problem.means.stage
        world = stage.waited(stage.part_of(self._problem.world, self._rules), time, self._rules)
        dues = [
            (t.seat.slot, since + t.window.most) for t, since in stage.deadlines(world) if t.window
        ]
        return [due for slot, due in dues if slot in slots and due >= time]

    def _kept(self, helped: Collection[int] | None) -> Iterator[Problem]:
        for given_up in self._cheapest:
            if not helped or not all(each in given_up for each in helped):
                yield self._problem.without(given_up)

    def _latest(
        self, problem: Problem, aim: Aim, helped: Collection[int], limit: int
    ) -> int | None:
        """Most often it is the limit. Otherwise each course found raises the bar for the next."""
        if self._time(problem, aim._replace(earliest=limit), helped) is not None:
            return limit
        best = None
        while best != limit - 1:
            later = aim._replace(earliest=0 if best is None else best + 1, put_off_to=limit)
            if (time := self._time(problem, later, helped)) is None:
                break
            best = min(time, limit - 1)
        return best

    def _time(self, problem: Problem, aim: Aim, helped: Collection[int]) -> int | None:
        if (course := problem.solve(aim, helped).course) is None:
            return None
        return next((step.time for step in course if aim.is_alike(step.act)), self._never)
