"""The events of one activity that some components can tell apart."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, reduce
from itertools import islice, product
from operator import or_
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.patient.conditions import activities_of
from spec_compiler.automata.patient.reading import Held
from spec_compiler.model.formulas import FALSE, Comparison, Formula
from spec_compiler.model.terms import Derived, inner_name
from spec_compiler.model.values import Kind, Value
from spec_compiler.planner.patient.questions import Asking
from spec_compiler.planner.patient.scales import KeyScale, Scale, Universe, ValueScale, pieces
from spec_compiler.planner.patient.world import Act, Stage, World
from spec_compiler.planner.records import ReadOnly

MAX_CELLS = 192

Box = tuple[int, ...]
"""A set of events: a mask on each of a menu's scales."""


class Test(NamedTuple):
    """A comparison that splits one scale."""

    comparison: Comparison
    values: int
    askers: Collection[int]
    """The components that make it."""
    keys: int
    """The only keys for which it matters: a limit on digoxin says nothing of other drugs."""


class Menus:
    """What all menus share. Sets of activities are masks."""

    def __init__(self, compiled: Compiled, stage: Stage) -> None:
        specification, terms = compiled.specification, stage.terms
        self.stage, self.asking = stage, Asking(compiled, stage)
        self.universe = Universe(specification.classes, specification.spellings)
        self.plannable = compiled.plannable
        self.endings = activities_of(specification.ends_on or FALSE, compiled.alphabet)
        """The activities that may end the case."""
        self.starters = reduce(or_, [each.starters for each in terms.planned], 0)
        self.enders = reduce(or_, [each.enders for each in terms.planned], 0)
        """Those that may start a state, and those that may end one."""
        self.fearing: list[list[Rule]] = [[] for _ in compiled.alphabet.activities]
        """By activity, the components that read the patient and that it may harm."""
        for rule in compiled.rules:
            for activity in diagrams.bits(rule.reach.harms if rule.reach else 0):
                self.fearing[activity].append(rule)
        self.found = cache(
            lambda activity: terms.results.of(compiled.alphabet.activities[activity])
        )
        """By activity, the attributes that are results."""


class Menu:
    def __init__(
        self,
        menus: Menus,
        rules: Iterable[Rule],
        activity: int,
        world: World,
        *,
        held: Sequence[Held] | None = None,
        also: Sequence[World] = (),
    ) -> None:
        """The `held` keys, by default the world's, are told from all others.

        So are the values that would make a difference in the worlds `also`.
        """
        self.activity, self.is_exact, self._copies = activity, True, 1
        held = world.patient.held if held is None else held
        self._found, alphabet = menus.found(activity), menus.stage.alphabet
        self._is_end = bool(menus.enders >> activity & 1)
        self._base = alphabet.attributes(
            activity, diagrams.first_member(alphabet.complete[activity])
        )
        asked: dict[str, dict[Comparison, list[tuple[int, Formula]]]] = {}
        keys, amounts = set[str](), set[str]()
        for rule, each in product(rules, [world, *also]):
            questions = menus.asking.of(rule, activity, each, held)
            keys, amounts = keys | questions.keys, amounts | questions.amounts
            self.is_exact &= questions.is_exact
            self._copies = max(self._copies, questions.copies)
            for test, guard in questions.tests:
                own = asked.setdefault(inner_name(test.attribute) or "", {})
                own.setdefault(_positive(test), []).append((rule.number, guard))
        self.keys: KeyScale | None = None
        """The first scale, if there is one for the keys of a state or the members of classes."""
        self.scales: list[Scale] = []
        self.tests: list[list[Test]] = []
        for name in [*sorted(keys), *sorted(asked.keys() - keys)]:
            self._add(name, asked.get(name, {}), menus.universe, name in keys, name in amounts)
        self._amounts = amounts
        self.whole: Box = tuple([scale.everything for scale in self.scales])

    def cells(self, box: Box, askers: Collection[int] | None = None) -> list[Box] | None:
        """What the `askers`, or all, can tell apart within it. `None` if that is too much."""
        found: list[Box] = [()]
        for mask, tests in zip(box, self.tests, strict=True):
            own = [each for each in tests if askers is None or _is_asked(each, askers)]
            longer = []
            for cell in found:
                split = [each.values for each in own if not cell or each.keys & cell[0]]
                longer += [(*cell, piece) for piece in pieces(mask, split, MAX_CELLS)]
                if len(longer) > MAX_CELLS:
                    return None
            found = longer
        if self.keys is not None and not self._is_end:  # the latest drug is the first to stop
            order = self.keys.preference(self.key_tests())
            found.sort(key=lambda cell: order(cell[0]))
        return found

    def some_cells(self, box: Box | None = None) -> list[Box]:
        """All, or if they are too many, one that passes each test and one that passes none."""
        box = box or self.whole
        if (cells := self.cells(box)) is not None:
            return cells
        self.is_exact, found = False, dict[Box, None]()
        first = [_cell(mask & -mask, mask, own) for mask, own in zip(box, self.tests, strict=True)]
        for place, (mask, tests) in enumerate(zip(box, self.tests, strict=True)):
            masks = [each.values & mask for each in tests]
            for own in filter(None, [mask & ~reduce(or_, masks, 0), *masks]):
                found[(*first[:place], _cell(own & -own, mask, tests), *first[place + 1 :])] = None
        return list(islice(found, MAX_CELLS))

    def with_keys(self, box: Box, keys: int) -> Box:
        """The events of the box that have one of these keys."""
        return box if self.keys is None else (box[0] & keys, *box[1:])

    def key_tests(self, askers: Collection[int] | None = None) -> list[Comparison]:
        tests = self.tests[0] if self.keys else ()
        return [each.comparison for each in tests if askers is None or _is_asked(each, askers)]

    def act(self, box: Box) -> Act:
        return next(self.acts(box))

    def acts(self, box: Box) -> Iterator[Act]:
        """Several, where a plan may need more than one key of a kind, or a smaller amount."""
        choices = []
        for scale, mask, tests in zip(self.scales, box, self.tests, strict=True):
            if isinstance(scale, KeyScale):
                values = scale.in_order(mask, self._copies, [each.comparison for each in tests])
            elif any(each.keys & box[0] for each in tests):
                values = scale.samples(mask, 1 + (scale.attribute in self._amounts))
            else:
                continue
            choices.append([(scale.attribute, value) for value in values])
        for chosen in product(*choices):
            yield Act(self.activity, tuple(sorted((self._base | dict(chosen)).items())))

    def first(self, boxes: Sequence[Box], askers: Collection[int]) -> Act:
        """The event of the boxes that comes first in the classes of the `askers`."""
        if self.keys is None:
            return self.act(boxes[0])
        tests = [*self.key_tests(askers), *self.key_tests()]
        (key,) = self.keys.in_order(reduce(or_, [box[0] for box in boxes]), 1, tests)
        act = self.act(next(box for box in boxes if box[0] & self.keys.bit(key)))
        return Act(
            act.activity, tuple(sorted((dict(act.attributes) | {self.keys.attribute: key}).items()))
        )

    def around(self, act: Act) -> Box:
        """The smallest box that has the event. A value that it leaves open may be any."""
        values = dict(act.attributes)
        return tuple(
            [
                scale.bit(values[scale.attribute])
                if scale.attribute in values
                else scale.everything
                for scale in self.scales
            ]
        )

    def contains(self, boxes: Iterable[Box], act: Act) -> bool:
        if act.activity != self.activity:
            return False
        bits = self.around(act)
        return any(all(map(int.__and__, bits, box)) for box in boxes)

    def by_choice(self, boxes: Iterable[Box]) -> dict[Box, list[Box]]:
        """Gathers those that differ only in what is found out."""
        gathered: dict[Box, list[Box]] = {}
        for box in boxes:
            choice = [
                s.everything if s.attribute in self._found else m
                for s, m in zip(self.scales, box, strict=True)
            ]
            gathered.setdefault(tuple(choice), []).append(box)
        return gathered

    def result_of(self, box: Box) -> Box:
        return tuple(
            [
                m if s.attribute in self._found else s.everything
                for s, m in zip(self.scales, box, strict=True)
            ]
        )

    def example(self, act: Act, *, found: bool = False) -> Mapping[str, Value]:
        return ReadOnly(
            {name: value for name, value in act.attributes if (name in self._found) == found}
        )

    def _add(
        self,
        name: str,
        asked: Mapping[Comparison, list[tuple[int, Formula]]],
        universe: Universe,
        is_key: bool,
        is_amount: bool,
    ) -> None:
        """Adds the scale for one attribute, from who asks what of it and under what condition."""
        scale: Scale
        if is_key:
            self.is_exact &= all(test.operator == "==" for test in asked)
            asked = {test: own for test, own in asked.items() if test.operator == "=="}
            scale = KeyScale(name, asked, universe)
        else:
            scale = ValueScale(name, asked)
            if is_amount:  # to give nothing, or less, is no way to stay under a maximum
                scale.everything = scale.satisfying(Comparison(name, ">", 0, Kind.NUMBER))
        tests = []
        for test, own in asked.items():
            keys = reduce(or_, [self.keys.meeting(g) for _, g in own]) if self.keys else -1
            tests.append(Test(test, scale.satisfying(test), {number for number, _ in own}, keys))
        if isinstance(scale, KeyScale) and not self.scales:
            self.keys = scale
        self.scales.append(scale)
        self.tests.append(tests)


def _is_asked(test: Test, askers: Collection[int]) -> bool:
    return any(number in askers for number in test.askers)


def _cell(bit: int, mask: int, tests: Iterable[Test]) -> int:
    """The values that no test tells from this one."""
    for each in tests:
        mask &= each.values if each.values & bit else ~each.values
    return mask


def _positive(test: Comparison) -> Comparison:
    if isinstance(test.attribute, Derived):
        return replace(test, constant=True, stored=False)
    return replace(test, operator="==" if test.operator == "!=" else test.operator, stored=False)
