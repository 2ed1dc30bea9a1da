"""Sorts the events of one activity into those to recommend and those to avoid."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.planner.patient.candidates import Candidates
from spec_compiler.planner.patient.judging import Harm, Judge
from spec_compiler.planner.patient.menus import Box
from spec_compiler.planner.patient.problem import Problem
from spec_compiler.planner.patient.search import Aim
from spec_compiler.planner.patient.times import Times
from spec_compiler.planner.patient.world import Act, Course, Step

MAX_MOMENTS = 8


class Offer(NamedTuple):
    """What is said of some events to recommend. Times count from now."""

    because: frozenset[int]
    not_before: int
    due: int | None
    is_urgent: bool
    is_partial: bool


class Caution(NamedTuple):
    """What is said of some events to avoid."""

    rise: int
    """In the best cost."""
    because: frozenset[int]
    is_partial: bool


class Offers:
    def __init__(
        self,
        candidates: Candidates,
        judge: Judge,
        times: Times,
        callers: Sequence[Rule],
        harms: Collection[int],
    ) -> None:
        """Such events may help the `callers`. The `harms` are the standing breaches."""
        self.recommended: dict[Offer, list[Box]] = {}
        self.avoid: dict[Caution, list[Box]] = {}
        self.results: dict[Box, list[tuple[Box, Harm | None]]] = {}
        """For events that have several results, each with what it would do."""
        self.menu, self._candidates = candidates.menu, candidates
        self._judge, self._times, self._callers, self._harms = judge, times, callers, harms

    def judge_all(self) -> None:
        menu, callers = self.menu, {rule.number for rule in self._callers}
        cells = menu.cells(menu.whole, callers) or menu.some_cells()
        for choice, results in menu.by_choice(cells).items():
            acts = [menu.act(each) for each in results]
            times = (0, *self._times.moments[:MAX_MOMENTS])
            if any(self._judge.helped(act, time, self._callers) for time in times for act in acts):
                pieces, is_partial = self._candidates.cells(choice)
                for piece, own in menu.by_choice(pieces).items():
                    self._sort(piece, own, is_partial)

    def offer_first(
        self,
        course: Course,
        kept: Problem,
        because: frozenset[int],
        meets: Collection[int],
        *,
        is_urgent: bool,
    ) -> None:
        """Adds a plan's first step, and the events that would do as well for what is `kept`."""
        menu, (act, time) = self.menu, course[0]
        for offer, boxes in list(self.recommended.items()):
            if known := [box for box in boxes if menu.contains([box], act)]:
                if is_urgent and not offer.is_urgent:
                    self._make_urgent(offer, known, because)
                return
        cells = menu.cells(menu.whole, because) or menu.some_cells()
        own, boxes, is_partial = kept.only(because), list[Box](), False

        def works(problem: Problem, box: Box) -> bool:
            return problem.works([Step(menu.act(box), time), *course[1:]])

        # A drug that still lingers has a cell of its own, apart from the rest of its class.
        is_start = kept.means.menus.starters >> act.activity & 1 and menu.keys is not None
        for choice in menu.by_choice(cells):
            if menu.contains([choice], act) or (is_start and works(own, choice)):
                pieces, has_gaps = self._candidates.cells(choice)
                is_partial |= has_gaps
                for piece, results in menu.by_choice(pieces).items():
                    boxes += [piece] * any(works(kept, each) for each in results)
        boxes += [] if menu.contains(boxes, act) else [*menu.by_choice([menu.around(act)])]
        due = self._due(act, boxes, because, meets, time)
        offer = Offer(because, time, due, is_urgent, is_partial)
        self.recommended.setdefault(offer, []).extend(boxes)

    def _make_urgent(self, offer: Offer, boxes: Sequence[Box], because: frozenset[int]) -> None:
        if left := [box for box in self.recommended.pop(offer) if box not in boxes]:
            self.recommended[offer] = left
        urgent = Offer(offer.because | because, 0, None, True, offer.is_partial)
        self.recommended.setdefault(urgent, []).extend(boxes)

    def _sort(self, choice: Box, results: Sequence[Box], is_partial: bool) -> None:
        judge, acts = self._judge, {result: self.menu.act(result) for result in results}
        helped = {result: judge.helped(act, 0, self._callers) for result, act in acts.items()}
        if not any(helped.values()):
            return self._after_a_wait(choice, results, is_partial)
        served = {r: judge.served(acts[r], helped[r]) for r in results if helped[r]}
        harms = {r: None if served.get(r) else judge.harm(acts[r]) for r in results}
        if len(results) > 1:
            self.results[choice] = list(harms.items())
        for result, own in served.items():
            if own:
                because = own.union(*served.values())
                return self._offer(choice, Step(acts[result]), because, helped[result], is_partial)
        rises = [harm for harm in harms.values() if harm and harm.rise > 0]
        if len(rises) == len(results):
            mildest = min(rises, key=lambda harm: harm.rise)
            caution = Caution(mildest.rise, mildest.victims, is_partial)
            self.avoid.setdefault(caution, []).append(choice)
        return self._after_a_wait(choice, results, is_partial) if rises else None

    def _after_a_wait(self, choice: Box, results: Sequence[Box], is_partial: bool) -> None:
        """An event that only has to wait is recommended. One that needs another first is not."""
        judge, is_alike = self._judge, partial(self.menu.contains, [choice])
        for time in self._times.moments[:MAX_MOMENTS]:
            for act in map(self.menu.act, results):
                helped = judge.helped(act, time, self._callers)
                if helped and not judge.offends(act, time):
                    aim = Aim(act, is_alike, time, time)
                    meets = [slot for own in helped.values() for slot in own]
                    is_vetted = judge.changes_states(act, time)
                    if self._times.serves(aim, helped, meets, is_vetted=is_vetted):
                        step = Step(act, time)
                        return self._offer(choice, step, frozenset(helped), helped, is_partial)
        return None

    def _offer(
        self,
        choice: Box,
        step: Step,
        because: frozenset[int],
        helped: Mapping[int, list[int]],
        is_partial: bool,
    ) -> None:
        meets = [slot for number in because for slot in helped.get(number, ())]
        due = self._due(step.act, [choice], because, meets, step.time)
        is_urgent = not step.time and not because.isdisjoint(self._harms)
        offer = Offer(because, step.time, due, is_urgent, is_partial)
        self.recommended.setdefault(offer, []).append(choice)

    def _due(
        self,
        act: Act,
        boxes: Sequence[Box],
        because: frozenset[int],
        meets: Collection[int],
        time: int,
    ) -> int | None:
        """What has to do with a standing breach is given no later time."""
        if not because.isdisjoint(self._harms):
            return None
        return self._times.due(act, partial(self.menu.contains, boxes), because, meets, time)
