"""Sorts the events of one activity into those to recommend and those to avoid.

Every event of an entry has to be as good as its example. So a class is split by each rule that some
member could upset, and where those rules are too many, such members are left out.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.planner.patient.judging import Harm, Judge
from spec_compiler.planner.patient.menus import Box, Menu
from spec_compiler.planner.patient.problem import Problem
from spec_compiler.planner.patient.search import Aim
from spec_compiler.planner.patient.suspects import FEW, Suspects
from spec_compiler.planner.patient.times import Times
from spec_compiler.planner.patient.world import Course, Step

_MAX_MOMENTS = 8


class Offer(NamedTuple):
    """Events to recommend. Times count from now."""

    because: frozenset[int]
    not_before: int
    due: int | None


class Setting(NamedTuple):
    """What the offers of all activities share."""

    problem: Problem
    judge: Judge
    times: Times
    truth: int
    """The terms that are true, or that a plan may make so."""


class Offers:
    def __init__(
        self,
        setting: Setting,
        activity: int,
        callers: Sequence[Rule],
        known: Sequence[Rule],
        others: Sequence[Rule],
    ) -> None:
        """The `known` have had a part in the plan. The `others` may be upset by such an event."""
        self.recommended: dict[Offer, list[Box]] = {}
        self.avoid: dict[tuple[int, frozenset[int]], list[Box]] = {}
        """By the rise in the best cost, and the components behind it."""
        self.results: dict[Box, list[tuple[Box, Harm | None]]] = {}
        """For events that have several results, each with what it would do."""
        problem, self._judge, self._times, truth = setting
        self._callers, menus = callers, problem.means.menus
        self._unsafe: tuple[int, int] | None = None
        """The place of the keys' scale, and the keys that are left out."""
        own, wanted = [*callers, *known], 0
        for rule in own if len(others) > FEW else ():
            wanted |= rule.reach.wants.up if rule.reach else 0
        if len(others) > FEW:
            is_open = any(not rule.reach or rule.reach.asks >> activity & 1 for rule in own)
            self.menu = Menu(menus, own, activity, problem.world)
            suspects = Suspects(menus.stage.terms, self.menu, truth)
            found = suspects.among(others, 0 if is_open else wanted)
            if len(found) > FEW and suspects.place is not None:
                unsafe = 0
                for each in found:
                    unsafe |= each.keys
                self._unsafe = suspects.place, unsafe
                return
            others = [each.rule for each in found]
        self.menu = Menu(menus, [*own, *others], activity, problem.world)

    def judge_all(self) -> None:
        menu, callers = self.menu, {rule.number for rule in self._callers}
        cells = menu.cells(menu.whole, callers) or menu.some_cells()
        for choice, results in menu.by_choice(cells).items():
            acts = [menu.act(each) for each in results]
            times = (0, *self._times.moments[:_MAX_MOMENTS])
            if any(self._judge.helped(act, time, self._callers) for time in times for act in acts):
                for piece, own in menu.by_choice(self._pieces(choice)).items():
                    self._sort(piece, own)

    def offer_first(
        self,
        course: Course,
        works: Callable[[Course], bool],
        because: frozenset[int],
        meets: Collection[int],
    ) -> None:
        """Adds a plan's first step, and the events that would do as well in its place."""
        menu, (act, time) = self.menu, course[0]
        if any(menu.contains(boxes, act) for boxes in self.recommended.values()):
            return
        cells = menu.cells(menu.whole, because) or menu.some_cells()
        own = [choice for choice in menu.by_choice(cells) if menu.contains([choice], act)]
        boxes = [
            piece
            for piece, results in menu.by_choice(self._pieces(own[0]) if own else ()).items()
            if any(works([Step(menu.act(each), time), *course[1:]]) for each in results)
        ]
        boxes += [] if menu.contains(boxes, act) else [*menu.by_choice([menu.around(act)])]
        due = self._times.due(act, partial(menu.contains, boxes), because, meets, time)
        self.recommended.setdefault(Offer(because, time, due), []).extend(boxes)

    def _sort(self, choice: Box, results: Sequence[Box]) -> None:
        judge, acts = self._judge, {result: self.menu.act(result) for result in results}
        helped = {result: judge.helped(act, 0, self._callers) for result, act in acts.items()}
        if not any(helped.values()):
            return self._after_a_wait(choice, results)
        served = {r: judge.served(acts[r], helped[r]) for r in results if helped[r]}
        harms = {r: None if served.get(r) else judge.harm(acts[r]) for r in results}
        if len(results) > 1:
            self.results[choice] = list(harms.items())
        for result, own in served.items():
            if own:
                return self._offer(choice, result, own.union(*served.values()), helped[result], 0)
        rises = [harm for harm in harms.values() if harm and harm.rise > 0]
        if len(rises) == len(results):
            mildest = min(rises, key=lambda harm: harm.rise)
            self.avoid.setdefault((mildest.rise, mildest.victims), []).append(choice)
        return self._after_a_wait(choice, results) if rises else None

    def _after_a_wait(self, choice: Box, results: Sequence[Box]) -> None:
        """An event that only has to wait is recommended. One that needs another first is not."""
        judge, is_alike = self._judge, partial(self.menu.contains, [choice])
        for time in self._times.moments[:_MAX_MOMENTS]:
            for result in results:
                act = self.menu.act(result)
                if (helped := judge.helped(act, time, self._callers)) and not judge.offends(
                    act, time
                ):
                    aim, meets = (
                        Aim(act, is_alike, time, time),
                        [s for own in helped.values() for s in own],
                    )
                    if self._times.serves(
                        aim, helped, meets, is_vetted=judge.changes_states(act, time)
                    ):
                        return self._offer(choice, result, frozenset(helped), helped, time)
        return None

    def _offer(
        self,
        choice: Box,
        result: Box,
        because: frozenset[int],
        helped: Mapping[int, list[int]],
        time: int,
    ) -> None:
        meets = [slot for number in because for slot in helped.get(number, ())]
        is_alike = partial(self.menu.contains, [choice])
        due = self._times.due(self.menu.act(result), is_alike, because, meets, time)
        self.recommended.setdefault(Offer(because, time, due), []).append(choice)

    def _pieces(self, box: Box) -> list[Box]:
        """In each, all events fare alike. They need not cover the box."""
        if self._unsafe is not None:
            place, unsafe = self._unsafe
            box = (*box[:place], box[place] & ~unsafe, *box[place + 1 :])
        return (self.menu.cells(box) or self.menu.some_cells(box)) if all(box) else []
