"""Plays a course on all the components that it concerns, however many there are."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from spec_compiler.automata.patient.forms import Every
from spec_compiler.automata.trackers.tracker import Tracker
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.patient.menus import Menus
from spec_compiler.planner.patient.routine import routine_care
from spec_compiler.planner.patient.world import Act, Change, Course, Step, World

_STEPS_FOR_AN_EVENT = 12
_MAX_ROUTINE = 400

ENDED = -1
"""Stands for the component that a step offends by coming after the case's last event."""


class Played(NamedTuple):
    course: Course
    """With the routine care that falls due during its waits."""
    offended: dict[int, set[int]]
    """For each component that is not met, the positions of the steps that had a part in that."""
    truth: int
    """The terms that were true at some time."""
    lifted: dict[int, int]
    """For each component that was stopped with a duty open, the position of the step."""
    urgent: int
    """How many steps of `course` it took to end the standing harms that can be ended at once."""


class Rehearsal:
    """`counts` says of a component whether it is to be met. `owing` are those that owe already."""

    def __init__(
        self,
        menus: Menus,
        world: World,
        owing: Iterable[int],
        counts: Callable[[int], bool],
        budget: Budget,
    ) -> None:
        self._menus, self._stage = menus, menus.stage
        self._world, self._counts, self._budget = world, counts, budget
        self._suspects = {number for number in owing if counts(number)}
        self._played: list[Step] = []
        self._offended: set[int] = set()
        self._moved: dict[int, set[int]] = {}
        self._touched: dict[int, int] = {}
        """The terms, by the step's position."""
        self._truth = self._stage.terms.truth(world.patient)
        self._lifted: dict[int, int] = {}
        self._routine = self._urgent = 0

    def play(self, course: Course) -> Played:
        stage, now, is_closed = self._stage, 0, False
        for position, step in enumerate(course):
            if is_closed:
                self._offend(ENDED, range(position + 1))
            if step.time > now:
                self._wait(now := step.time, position)
            is_closed = self._take(step, position) or is_closed
        for number in self._suspects - self._offended:
            if stage.rules[number].owes(self._world.memories):
                self._offend(number, ())
        blame = {number: self._blame(number) for number in sorted(self._offended)}
        return Played(self._played, blame, self._truth, self._lifted, self._urgent)

    def _take(self, step: Step, position: int) -> bool:
        self._urgent += any(not due and self._counts(n) for n, due in self._world.harms)
        change = self._stage.after(self._world, self._stage.occurrence(step), self._counts)
        self._adopt(change, position)
        self._played.append(step)
        return change.is_last

    def _wait(self, time: int, position: int) -> None:
        stage = self._stage
        while True:
            dues = [
                (since + tracker.window.most, tracker.seat.slot)
                for tracker, since in stage.deadlines(self._world)
                if tracker.window and self._is_open(tracker)
            ]
            due, slot = min(dues, default=(time, 0))
            expiry = stage.first_expiry(self._world, min(time, due))
            until = expiry.since + expiry.duration if expiry else min(time, due)
            for number, deadline in self._world.harms:
                if deadline < until and self._counts(number):
                    self._offend(number, [position])
            if expiry:
                self._adopt(stage.ticked(self._world, expiry, self._counts), position)
            elif due >= time:
                return
            elif (act := self._routine_care(stage.trackers[slot], due)) is not None:
                before, memory = set(self._offended), self._world.memories[slot]
                self._take(Step(act, due), position)
                if self._offended != before or self._world.memories.get(slot) == memory:
                    self._offend(stage.trackers[slot].seat.component, [position])
            else:
                self._offend(stage.trackers[slot].seat.component, [position])

    def _is_open(self, tracker: Tracker) -> bool:
        return self._counts(tracker.seat.component) and tracker.seat.component not in self._offended

    def _routine_care(self, tracker: Tracker, due: int) -> Act | None:
        """It takes no search as long as it disturbs nobody."""
        self._routine += 1
        if not isinstance(tracker, Every) or self._routine > _MAX_ROUTINE:
            return None
        found = routine_care(self._menus, self._stage.rules[tracker.seat.component], self._world)
        acts = [menu.act(cell) for menu, cells in found for cell in cells]
        return next(
            (a for a in acts if not self._stage.offends(self._world, Step(a, due), self._counts)),
            None,
        )

    def _adopt(self, change: Change, position: int) -> None:
        terms, old, new = self._stage.terms, self._world, change.world
        self._budget.spend(_STEPS_FOR_AN_EVENT + len(change.heard) // 4)
        for rule in change.heard:
            slots = [part.seat.slot for part in rule.parts]
            if any(old.memories.get(slot) != new.memories.get(slot) for slot in slots):
                self._suspects.add(rule.number)
                self._moved.setdefault(rule.number, set()).add(position)
        for number in change.offended:
            self._offend(number, [position])
        self._lifted |= dict.fromkeys(change.lifted, position)
        if new.patient != old.patient:
            touched = self._touched.get(position, 0)
            for number, key, *_ in set(old.patient.held) ^ set(new.patient.held):
                touched |= terms.of_key(number, key)
            for number, _ in set(old.patient.series) ^ set(new.patient.series):
                touched |= terms.bits[terms.series[number]]
            self._touched[position], self._truth = touched, self._truth | terms.truth(new.patient)
        self._world = new

    def _offend(self, number: int, positions: Iterable[int]) -> None:
        self._offended.add(number)
        self._moved.setdefault(number, set()).update(positions)

    def _blame(self, number: int) -> set[int]:
        reach = None if number == ENDED else self._stage.rules[number].reach
        reads = reach.reads if reach else 0
        return self._moved[number].union([p for p, terms in self._touched.items() if terms & reads])
