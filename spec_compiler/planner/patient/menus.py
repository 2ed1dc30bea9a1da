"""The events of one activity that some components can tell apart, and words for sets of them."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import product
from math import prod
from operator import or_

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.describe import among, narrowed
from spec_compiler.automata.patient.conditions import activities_of
from spec_compiler.automata.patient.reading import Held
from spec_compiler.model.formulas import FALSE, Comparison, Formula, all_of, any_of, negation
from spec_compiler.model.relations import conjuncts
from spec_compiler.model.terms import Derived, inner_name
from spec_compiler.model.values import Kind, Value
from spec_compiler.planner.patient.questions import Asking
from spec_compiler.planner.patient.scales import KeyScale, Scale, Universe, ValueScale, pieces
from spec_compiler.planner.patient.world import Act, Stage, World
from spec_compiler.planner.records import ReadOnly

MAX_CELLS = 96
_MAX_CHOICES = 6
_MAX_NAMED = 3
_MAX_LISTED = 10

Box = tuple[int, ...]
"""A set of events: a mask on each of a menu's scales."""


class Menus:
    """What all menus share."""

    def __init__(self, compiled: Compiled, stage: Stage) -> None:
        specification = compiled.specification
        self.stage, self.asking = stage, Asking(compiled, stage)
        self.universe = Universe(specification.classes, specification.spellings)
        self.plannable = compiled.plannable
        self.endings = activities_of(specification.ends_on or FALSE, compiled.alphabet)
        """The activities that may end the case."""
        self.fearing: list[list[Rule]] = [[] for _ in compiled.alphabet.activities]
        """By activity, the components that read the patient and that it may harm."""
        for rule in compiled.rules:
            for activity in diagrams.bits(rule.reach.harms if rule.reach else 0):
                self.fearing[activity].append(rule)
        self._observed = specification.observed

    def found(self, activity: int) -> set[str]:
        """The attributes of such an event that nobody chooses."""
        results = [name for each, name in self.stage.terms.results if each == activity and name]
        return {*self._observed, *results}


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
        self._found = menus.found(activity)
        repeated, alphabet = menus.asking.repeated(activity, world), menus.stage.alphabet
        self._base = alphabet.attributes(
            activity, diagrams.first_member(alphabet.complete[activity])
        )
        self._base |= repeated
        asked: dict[str, dict[Comparison, set[int]]] = {}
        keys, amounts = set[str](), set[str]()
        for rule, each in product(rules, [world, *also]):
            questions = menus.asking.of(rule, activity, each, held)
            keys, amounts = keys | questions.keys, amounts | questions.amounts
            self.is_exact &= questions.is_exact
            self._copies = max(self._copies, questions.copies)
            for test in questions.tests:
                name = inner_name(test.attribute) or ""
                if not (rule.reach and name in repeated):
                    asked.setdefault(name, {}).setdefault(_positive(test), set()).add(rule.number)
        self.scales: list[Scale] = []
        self._tests: list[list[tuple[Comparison, int, set[int]]]] = []
        """For each scale its tests, each with its values and the components that ask."""
        for name in sorted({*asked, *keys}):
            tests = asked.get(name, {})
            if name in keys:
                self.is_exact &= all(test.operator == "==" for test in tests)
                tests = {test: askers for test, askers in tests.items() if test.operator == "=="}
            self.scales.append(
                self._scale(name, tests, menus.universe, name in keys, name in amounts)
            )
            self._tests.append([(t, self.scales[-1].satisfying(t), by) for t, by in tests.items()])
        self._amounts = amounts
        self.whole: Box = tuple([scale.everything for scale in self.scales])

    def cells(self, box: Box, askers: Collection[int] | None = None) -> list[Box] | None:
        """What the `askers`, or all, can tell apart within it. `None` if that is too much."""
        each = [
            pieces(
                mask,
                [values for _, values, by in tests if askers is None or not by.isdisjoint(askers)],
                MAX_CELLS,
            )
            for mask, tests in zip(box, self._tests, strict=True)
        ]
        split = [own for own in each if own is not None]
        return (
            list(product(*split))
            if len(split) == len(each) and prod(map(len, split)) <= MAX_CELLS
            else None
        )

    def some_cells(self, box: Box | None = None) -> list[Box]:
        """All, or if they are too many, one that passes each test and one that passes none."""
        box = box or self.whole
        if (cells := self.cells(box)) is not None:
            return cells
        self.is_exact, found = False, dict[Box, None]()
        first = [
            _cell(mask & -mask, mask, tests) for mask, tests in zip(box, self._tests, strict=True)
        ]
        for place, (mask, tests) in enumerate(zip(box, self._tests, strict=True)):
            masks = [values & mask for _, values, _ in tests]
            for own in filter(None, [mask & ~reduce(or_, masks, 0), *masks]):
                found[(*first[:place], _cell(own & -own, mask, tests), *first[place + 1 :])] = None
        return list(found)[:MAX_CELLS]

    def act(self, box: Box) -> Act:
        return next(self.acts(box))

    def acts(self, box: Box) -> Iterator[Act]:
        """Several, where a plan may need more than one key of a kind, or a smaller amount."""
        choices = []
        for scale, mask in zip(self.scales, box, strict=True):
            count = (
                self._copies
                if isinstance(scale, KeyScale)
                else 1 + (scale.attribute in self._amounts)
            )
            choices.append([(scale.attribute, value) for value in scale.samples(mask, count)])
        for values in product(*choices):
            yield Act(self.activity, tuple(sorted((self._base | dict(values)).items())))

    def around(self, act: Act) -> Box:
        values = dict(act.attributes)
        return tuple([scale.bit(values.get(scale.attribute)) for scale in self.scales])

    def contains(self, boxes: Iterable[Box], act: Act) -> bool:
        bits = self.around(act)
        return act.activity == self.activity and any(
            all(map(int.__and__, bits, box)) for box in boxes
        )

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

    def when(self, boxes: Sequence[Box], harmless: Sequence[Box] = ()) -> str | None:
        """A condition for these events, which may take in the `harmless` too.

        Where it would be too long, it is for only some of them.
        """
        allowed, left = [*boxes, *harmless], list(boxes)
        cubes: dict[Box, Formula] = {}
        while left and len(cubes) < _MAX_CHOICES:
            literals = self._literals(left[0])
            if _outside(self._box(literals), allowed):  # no tests set it apart, so its keys must
                return self._listed(left[0], literals)
            for literal in list(literals):
                fewer = [each for each in literals if each is not literal]
                if not _outside(self._box(fewer), allowed):
                    literals = fewer
            cube = self._box(literals)
            left = [rest for box in left for rest in _outside(box, [cube])]
            # No cube takes in an event that lacks a value, so that would be left for ever.
            left = [box for box in left if all(map(int.__and__, box, self.whole))]
            cubes[cube] = self._condition(cube, sorted(literals, key=_reading_order))
        for cube in list(cubes):
            if not _outside(cube, [other for other in cubes if other != cube]):
                del cubes[cube]
        if (
            len(cubes) == 1
            and len(only := conjuncts(*cubes.values())) > 1
            and len(self.scales) == 1
        ):
            ((keys,),), (scale,) = cubes, self.scales
            names = scale.samples(keys, _MAX_NAMED + 1) if isinstance(scale, KeyScale) else ()
            if 0 < len(names) <= min(_MAX_NAMED, len(only)):
                return among(scale.attribute, names)
        return narrowed(None, any_of(*cubes.values()))

    def _condition(self, cube: Box, literals: Sequence[tuple[int, Formula, int]]) -> Formula:
        """Two bounds that leave one value read better as that value."""
        tests: dict[Formula, None] = {}
        for place, test, _ in literals:
            scale = self.scales[place]
            only = scale.only(cube[place]) if isinstance(scale, ValueScale) else None
            tests[
                test if only is None else Comparison(scale.attribute, "==", only, Kind.NUMBER)
            ] = None
        return all_of(*tests)

    def _listed(self, box: Box, literals: Sequence[tuple[int, Formula, int]]) -> str | None:
        keyed = {p: scale for p, scale in enumerate(self.scales) if isinstance(scale, KeyScale)}
        lists = [
            among(scale.attribute, scale.samples(box[p], _MAX_LISTED)) for p, scale in keyed.items()
        ]
        rest = all_of(*[test for place, test, _ in literals if place not in keyed])
        return narrowed(" && ".join(lists), rest)

    def _literals(self, box: Box) -> list[tuple[int, Formula, int]]:
        """All that is true of its first event, in the order in which to try leaving it out."""
        literals: list[tuple[int, Formula, int]] = []
        for place, (mask, tests) in enumerate(zip(box, self._tests, strict=True)):
            for test, values, _ in tests:
                is_true = values & mask & -mask
                literals.append(
                    (place, test, values) if is_true else (place, _negated(test), ~values)
                )
        return sorted(
            literals, key=lambda each: (each[2] & self.whole[each[0]]).bit_count(), reverse=True
        )

    def _box(self, literals: Iterable[tuple[int, Formula, int]]) -> Box:
        box = list(self.whole)
        for place, _, values in literals:
            box[place] &= values
        return tuple(box)

    def _scale(
        self,
        name: str,
        tests: Collection[Comparison],
        universe: Universe,
        is_key: bool,
        is_amount: bool,
    ) -> Scale:
        if is_key:
            return KeyScale(name, tests, universe)
        scale = ValueScale(name, tests, self._base.get(name) if name in self._found else None)
        if is_amount:  # to give nothing, or less, is no way to stay under a maximum
            scale.everything = scale.satisfying(Comparison(name, ">", 0, Kind.NUMBER))
        return scale


def _cell(bit: int, mask: int, tests: Iterable[tuple[Comparison, int, set[int]]]) -> int:
    """The values that no test tells from this one."""
    for _, values, _ in tests:
        mask &= values if values & bit else ~values
    return mask


def _positive(test: Comparison) -> Comparison:
    if isinstance(test.attribute, Derived):
        return replace(test, constant=True, stored=False)
    return replace(test, operator="==" if test.operator == "!=" else test.operator, stored=False)


def _negated(test: Comparison) -> Formula:
    return replace(test, constant=False) if isinstance(test.attribute, Derived) else negation(test)


def _reading_order(literal: tuple[int, Formula, int]) -> tuple[int, bool]:
    return literal[0], literal[2] < 0


def _outside(box: Box, others: Iterable[Box]) -> list[Box]:
    """What is left of it without them."""
    left = [box]
    for other in others:
        rest = []
        for each in left:
            if not all(map(int.__and__, each, other)):
                rest.append(each)
                continue
            for place, (mask, taken) in enumerate(zip(each, other, strict=True)):
                if mask & ~taken:
                    rest.append(
                        (*map(int.__and__, each[:place], other), mask & ~taken, *each[place + 1 :])
                    )
        left = rest
    return left
