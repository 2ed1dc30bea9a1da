"""Writes a set of a menu's events as the condition `when` of a piece of advice."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import NamedTuple

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.describe import among, narrowed
from spec_compiler.model.formulas import FALSE, TRUE, Comparison, Formula, all_of, any_of, negation
from spec_compiler.model.terms import Derived
from spec_compiler.model.values import Kind
from spec_compiler.planner.patient.menus import Box, Menu
from spec_compiler.planner.patient.scales import SMALL_CLASS, KeyScale, ValueScale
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
    compiled: Compiled,
    menu: Menu,
    boxes: Sequence[Box],
    because: Collection[int],
    spare: Sequence[Box] = (),
) -> Recommendation:
    """These events as a piece of advice, for `because`. Its `when` may cover the `spare` too."""
    return Recommendation(
        compiled.alphabet.activities[menu.activity],
        described(menu, boxes, because, spare),
        menu.example(menu.first(boxes, because)),
        because=tuple([compiled.components[each].name for each in sorted(because)]),
    )


def described(
    menu: Menu, boxes: Sequence[Box], askers: Collection[int] = (), harmless: Sequence[Box] = ()
) -> str | None:
    """A condition for these events, which may take in the `harmless` too.

    Where no one class has just their keys, those are named in the order of the `askers`' classes.
    """
    if (scale := menu.keys) is None:
        return narrowed(None, _condition(menu, boxes, harmless))
    anything, tests = menu.whole[1:], [*menu.key_tests(askers), *menu.key_tests()]
    spare = reduce(or_, [box[0] for box in harmless if box[1:] == anything], 0)
    keys_by_values: dict[Formula, int] = {}
    outside: dict[Formula, list[Box]] = {}
    for keys in dict.fromkeys([box[0] for box in boxes]):
        own = [(scale.everything, *box[1:]) for box in boxes if box[0] & keys]
        more = [(scale.everything, *box[1:]) for box in harmless if box[0] & keys == keys]
        values = _condition(menu, own, more)
        keys_by_values[values] = keys_by_values.get(values, 0) | keys
        outside[values] = _outside(menu.whole, own)

    def text(keys: int, values: Formula) -> str | None:
        return narrowed(_of_keys(menu, scale, keys, spare, tests), values)

    if TRUE in keys_by_values:  # a limit on one drug reads best as an exception
        limits = [(k, _condition(menu, outside[v])) for v, k in keys_by_values.items() if v != TRUE]
        whole = text(reduce(or_, keys_by_values.values()), TRUE)
        parts = [f"({whole})" if limits and "||" in whole else whole] if whole else []
        return " && ".join([*parts, *[f"!({text(*each)})" for each in limits]]) or None
    texts = [text(keys, values) for values, keys in keys_by_values.items()]
    return texts[0] if len(texts) == 1 else " || ".join([f"({each})" for each in texts])


def _of_keys(
    menu: Menu, scale: KeyScale, keys: int, spare: int, tests: Sequence[Comparison]
) -> str | None:
    """A class if one has just these keys and any of the `spare` ones, and otherwise a list."""
    if not scale.everything & ~(keys | spare):
        return None
    for test in tests:
        passing = scale.satisfying(test)
        for literal, mask in ((test, passing), (_negated(test), scale.everything & ~passing)):
            if not (keys & ~mask or mask & ~(keys | spare)):
                return narrowed(None, literal)
    if scale.size(keys) <= SMALL_CLASS:
        return among(scale.attribute, scale.in_order(keys, SMALL_CLASS, tests))
    boxes = [(mask, *menu.whole[1:]) for mask in (keys, keys | spare)]
    if (condition := _condition(menu, boxes[:1], boxes[1:])) != FALSE:
        return narrowed(None, condition)
    return among(scale.attribute, scale.in_order(keys, _MAX_LISTED, tests))


def _cubes(menu: Menu, boxes: Sequence[Box], allowed: Sequence[Box]) -> list[list[_Literal]]:
    """Few conjunctions that cover the boxes within the `allowed`, if the tests can."""
    left, cubes = list(boxes), dict[Box, list[_Literal]]()
    while left:
        literals = _literals(menu, left[0])
        if _outside(_box(menu, literals), allowed):
            return []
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


def _condition(menu: Menu, boxes: Sequence[Box], harmless: Sequence[Box] = ()) -> Formula:
    """It is false if the menu's tests cannot pick the boxes out.

    Two bounds that leave one value read better as that value.
    """
    choices = []
    for literals in _cubes(menu, boxes, [*boxes, *harmless]):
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
