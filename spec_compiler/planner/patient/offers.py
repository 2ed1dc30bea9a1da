"""Sorts the events of one activity into those to recommend and those to avoid.

Every event of an entry has to be as good as its example. So a class is split by each rule that some
member could upset, and where that would make too many pieces, those members are left out.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.model.terms import Holds
from spec_compiler.planner.patient.judging import Harm, Judge
from spec_compiler.planner.patient.menus import Box, Menu
from spec_compiler.planner.patient.problem import Problem
from spec_compiler.planner.patient.scales import KeyScale
from spec_compiler.planner.patient.search import Aim
from spec_compiler.planner.patient.times import Times
from spec_compiler.planner.patient.world import Course, Step

_FEW_RULES = 16
_MAX_MOMENTS = 8
_MAX_SUSPECTS = 12


class Offer(NamedTuple):
    """Events to recommend. Times count from now."""

    because: frozenset[int]
    not_before: int
    due: int | None


class Offers:
    def __init__(
        self,
        problem: Problem,
        judge: Judge,
        times: Times,
        activity: int,
        callers: Sequence[Rule],
        others: Sequence[Rule],
        truth: int,
    ) -> None:
        """`others` may be upset by such an event. A plan may make the terms in `truth` true."""
        self.recommended: dict[Offer, list[Box]] = {}
        self.avoid: dict[tuple[int, frozenset[int]], list[Box]] = {}
        """By the rise in the best cost, and the components behind it."""
        self.results: dict[Box, list[tuple[Box, Harm | None]]] = {}
        """For events that have several results, each with what it would do."""
        self._problem, self._judge, self._times = problem, judge, times
        self._callers, self._truth = callers, truth
        menus = problem.means.menus
        self._few = [rule for rule in others if rule.reach is None or len(others) <= _FEW_RULES]
        plain = Menu(menus, [*callers, *self._few], activity, problem.world)
        near = [
            rule
            for rule in others
            if rule.reach and len(others) > _FEW_RULES and self._is_near(rule, plain)
        ]
        self._near = near
        self.menu = (
            Menu(menus, [*callers, *self._few, *near], activity, problem.world) if near else plain
        )
        self._askers = {rule.number for rule in (*callers, *self._few)}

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
        self, course: Course, works: Callable[[Course], bool], because: frozenset[int]
    ) -> None:
        """Adds the plan's first step, and the events that would do as well in its place."""
        menu, (act, time) = self.menu, course[0]
        if any(menu.contains(boxes, act) for boxes in self.recommended.values()):
            return
        cells = menu.cells(menu.whole, self._askers) or menu.some_cells()
        own = next(
            (choice for choice in menu.by_choice(cells) if menu.contains([choice], act)), None
        )
        pieces = menu.by_choice(self._pieces(own) if own is not None else ())
        boxes = [
            p
            for p, results in pieces.items()
            if any(works([Step(menu.act(r), time), *course[1:]]) for r in results)
        ]
        boxes = boxes or [menu.around(act)]
        due = self._times.due(act, partial(menu.contains, boxes), because, ())
        self.recommended.setdefault(Offer(because, time, due), []).extend(boxes)

    def _sort(self, choice: Box, results: Sequence[Box]) -> None:
        judge, menu = self._judge, self.menu
        helped = {result: judge.helped(menu.act(result), 0, self._callers) for result in results}
        served = {
            r: judge.served(menu.act(r), helped[r]) if helped[r] else frozenset() for r in results
        }
        is_called_for = any(helped.values())
        harms = {
            r: None if served[r] or not is_called_for else judge.harm(menu.act(r)) for r in results
        }
        if len(results) > 1 and is_called_for:
            self.results[choice] = [(result, harms[result]) for result in results]
        for result in results:
            if served[result]:
                return self._offer(
                    choice, result, frozenset().union(*served.values()), helped[result], 0
                )
        rises = [harm for harm in harms.values() if harm and harm.rise > 0]
        if len(rises) == len(results):
            mildest = min(rises, key=lambda harm: harm.rise)
            self.avoid.setdefault((mildest.rise, mildest.victims), []).append(choice)
        if rises or not is_called_for:
            self._after_a_wait(choice, results)
        return None

    def _after_a_wait(self, choice: Box, results: Sequence[Box]) -> None:
        """An event that only has to wait is recommended. One that needs another first is not."""
        is_alike = partial(self.menu.contains, [choice])
        for time in self._times.moments[:_MAX_MOMENTS]:
            for result in results:
                act = self.menu.act(result)
                helped = self._judge.helped(act, time, self._callers)
                is_open = helped and not self._judge.offends(act, time)
                if is_open and self._times.is_possible(Aim(act, is_alike, time, time), helped):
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
        due = self._times.due(self.menu.act(result), is_alike, because, meets)
        self.recommended.setdefault(Offer(because, time, due), []).append(choice)

    def _pieces(self, box: Box) -> list[Box]:
        """In each, all events fare alike. They need not cover the box."""
        menu = self.menu
        if (cells := menu.cells(box)) is not None:
            return cells
        suspects = [
            each for rule in self._near if (each := self._upsetting(rule, menu, box)) is not None
        ]
        pieces: list[Box] = []
        for own in (None, *suspects[:_MAX_SUSPECTS]):
            piece = list(box if own is None else own)
            for other in suspects:
                for place, mask in enumerate(other if other != own else ()):
                    piece[place] &= ~mask if mask != box[place] else ~0
            is_whole = own is None and box not in suspects
            if all(piece) and (
                is_whole or (own and self._judge.offends(menu.act(tuple(piece)), 0))
            ):
                pieces += menu.cells(tuple(piece), self._askers) or ()
        return list(dict.fromkeys(pieces))

    def _is_near(self, rule: Rule, menu: Menu) -> bool:
        return self._upsetting(rule, menu, menu.whole) is not None

    def _upsetting(self, rule: Rule, menu: Menu, box: Box) -> Box | None:
        """No event of the box outside this can upset the rule."""
        assert rule.reach is not None
        terms, narrowed = self._problem.means.stage.terms, list(box)
        for bit in diagrams.bits(rule.reach.needs & ~self._truth):
            found = [
                (place, mask)
                for place, scale in enumerate(menu.scales)
                if isinstance(scale, KeyScale)
                and (mask := scale.making_true(terms.all[bit])) is not None
            ]
            if not found and isinstance(term := terms.all[bit], Holds) and term.state.key:
                return None
            for place, mask in found:
                narrowed[place] &= mask
        return tuple(narrowed) if all(narrowed) else None
