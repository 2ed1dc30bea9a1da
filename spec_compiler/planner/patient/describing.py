"""Writes a set of a menu's events as the condition `when` of a piece of advice."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import NamedTuple

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.describe import among, narrowed
from spec_compiler.model.formulas import Comparison, Formula, all_of, any_of, negation
from spec_compiler.model.terms import Derived
from spec_compiler.model.values import Kind
from spec_compiler.planner.patient.menus import Box, Menu
from spec_compiler.planner.patient.scales import SMALL_CLASS, ValueScale
from spec_compiler.planner.records import Recommendation

_MAX_LISTED = 10
"""Of a large class, where no condition on classes picks out the members."""


class _Literal(NamedTuple):
    """A test or its negation."""

    place: int
    """Of its scale."""
    test: Formula
    values: int


def entry_for(
    compiled: Compiled, menu: Menu, boxes: Sequence[Box], because: Collection[int]
) -> Recommendation:
    """These events as a piece of advice, for the sake of the components `because`."""
    return Recommendation(
        compiled.alphabet.activities[menu.activity],
        described(menu, boxes, because),
        menu.example(menu.first(boxes, because)),
        because=tuple([compiled.components[each].name for each in sorted(because)]),
    )


def described(
    menu: Menu, boxes: Sequence[Box], askers: Collection[int] = (), harmless: Sequence[Box] = ()
) -> str | None:
    """A condition for these events, which may take in the `harmless` too.

    Where no one class has just their keys, those are named in the order of the `askers`' classes.
    """
    allowed = [*boxes, *harmless]
    cubes, scale = _cubes(menu, boxes, allowed), menu.keys
    if scale is None:
        return narrowed(None, _condition(menu, cubes or ()))
    is_small = scale.size(reduce(or_, [box[0] for box in boxes])) <= SMALL_CLASS
    on_keys = sum([not literal.place for cube in cubes or () for literal in cube])
    if cubes is not None and (on_keys <= 1 or not is_small):
        return narrowed(None, _condition(menu, cubes))
    keys_by_rest: dict[Formula, int] = {}
    for keys in dict.fromkeys([box[0] for box in boxes]):
        own = [(scale.everything, *box[1:]) for box in boxes if box[0] & keys]
        more = [(scale.everything, *box[1:]) for box in harmless if box[0] & keys == keys]
        rest = _condition(menu, _cubes(menu, own, [*own, *more]) or ())
        keys_by_rest[rest] = keys_by_rest.get(rest, 0) | keys
    tests, most = (
        [*menu.key_tests(askers), *menu.key_tests()],
        SMALL_CLASS if is_small else _MAX_LISTED,
    )
    lists = [
        narrowed(among(scale.attribute, scale.in_order(keys, most, tests)), rest) or ""
        for rest, keys in keys_by_rest.items()
    ]
    return " || ".join([f"({each})" if lists[1:] and " && " in each else each for each in lists])


def _cubes(menu: Menu, boxes: Sequence[Box], allowed: Sequence[Box]) -> list[list[_Literal]] | None:
    """Few conjunctions that cover the boxes, within the `allowed`. `None` if the tests cannot."""
    left, cubes = list(boxes), dict[Box, list[_Literal]]()
    while left:
        literals = _literals(menu, left[0])
        if _outside(_box(menu, literals), allowed):
            return None
        for literal in list(literals):
            fewer = [each for each in literals if each is not literal]
            if not _outside(_box(menu, fewer), allowed):
                literals = fewer
        cube = _box(menu, literals)
        left = [rest for box in left for rest in _outside(box, [cube])]
        # No cube takes in an event that lacks a value, so that would be left for ever.
        left = [box for box in left if all(map(int.__and__, box, menu.whole))]
        cubes[cube] = sorted(literals, key=lambda each: (each.place, each.values < 0))
    for cube in list(cubes):
        if not _outside(cube, [other for other in cubes if other != cube]):
            del cubes[cube]
    return list(cubes.values())


def _condition(menu: Menu, cubes: Iterable[Sequence[_Literal]]) -> Formula:
    """Two bounds that leave one value read better as that value."""
    choices = []
    for literals in cubes:
        tests, cube = dict[Formula, None](), _box(menu, literals)
        for place, test, _ in literals:
            scale = menu.scales[place]
            only = scale.only(cube[place]) if isinstance(scale, ValueScale) else None
            tests[
                test if only is None else Comparison(scale.attribute, "==", only, Kind.NUMBER)
            ] = None
        choices.append(all_of(*tests))
    return any_of(*choices)


def _literals(menu: Menu, box: Box) -> list[_Literal]:
    """All that is true of its first event, in the order in which to try leaving it out."""
    literals = [
        _Literal(place, test, values)
        if values & mask & -mask
        else _Literal(place, _negated(test), ~values)
        for place, (mask, tests) in enumerate(zip(box, menu.tests, strict=True))
        for test, values, _, _ in tests
    ]
    return sorted(
        literals, key=lambda e: (e.values & menu.whole[e.place]).bit_count(), reverse=True
    )


def _box(menu: Menu, literals: Iterable[_Literal]) -> Box:
    box = list(menu.whole)
    for place, _, values in literals:
        box[place] &= values
    return tuple(box)


def _negated(test: Comparison) -> Formula:
    return replace(test, constant=False) if isinstance(test.attribute, Derived) else negation(test)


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
