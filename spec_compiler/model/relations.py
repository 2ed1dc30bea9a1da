"""Conditions on concrete values, for the tests that no finite set of cells can decide."""

import operator
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, reduce
from hashlib import blake2b
from typing import Any

from spec_compiler.model.formulas import (
    FALSE,
    TRUE,
    And,
    Atom,
    Comparison,
    Formula,
    Not,
    Or,
    Reference,
    Relation,
    all_of,
    any_of,
    negation,
    rewrite,
)
from spec_compiler.model.ranges import Bounds, Range, as_range
from spec_compiler.model.spelling import canonical
from spec_compiler.model.values import Kind, Value, as_number, as_text, kind_of, read_as

MAX_TEXT = 200
"""Longer text is remembered by its start and a digest."""

MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}

Concrete = Value | Fraction
Read = Callable[[Reference], Concrete | None]
"""Gives a value as its reference's type, or `None` if it is absent."""

OPERATORS: dict[str, Callable[[Any, Any], bool]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Undecided(Reference):
    """Is read to say that its value is a range, of which only some meets a comparison."""

    __slots__ = ()


def kept(value: object) -> Concrete | None:
    """An event's value in the bounded form in which it is compared and remembered."""
    if isinstance(value, bool):  # in a tuple, True would equal 1
        return str(value).lower()
    if not isinstance(value, str):
        return as_number(value)
    if len(value) > MAX_TEXT:  # once it is a digest, it is too late
        value = canonical(value)
    if len(value) <= MAX_TEXT or (len(value) <= 2 * MAX_TEXT and as_number(value) is not None):
        return value
    return value[:MAX_TEXT] + blake2b(value.encode(errors="replace"), digest_size=16).hexdigest()


def typed(kind: Kind | None, value: Concrete | None) -> Concrete | None:
    if isinstance(value, Fraction):  # worked out by a silent transition, and never whole
        return value if kind in (None, Kind.NUMBER) else None
    if isinstance(value, str):
        value = canonical(value)
    if kind is None:
        return value
    found = read_as(kind, value)
    return as_range(value) if found is None and value is not None and kind.numeric else found


def reading(current: Mapping[str, Any], stored: Mapping[str, Any]) -> Read:
    return lambda each: typed(each.kind, (stored if each.stored else current).get(each.attribute))


@lru_cache(maxsize=2_000, typed=True)
def exact(number: Concrete) -> Fraction | int:
    """A float stands for the decimal that it is written as, so that 0.1 + 0.2 equals 0.3."""
    return number if isinstance(number, int) else Fraction(str(number))


def plainest(number: Fraction) -> int | float | Fraction:
    """The `int` or `float` that `exact` takes to this number, if there is one."""
    if number.denominator == 1:
        return number.numerator
    return float(number) if abs(number) < 2**53 and exact(float(number)) == number else number


def holds(condition: Formula, read: Read) -> bool:
    """`condition` tests values only, and no activity."""
    match condition:
        case Comparison(attribute, sign, constant, kind, stored):
            value = read(Reference(attribute, kind, stored))
            if type(value) is Range:
                return _settled(compared(value, condition), [condition.reference], read)
            other = typed(kind, constant) if isinstance(constant, str) else constant
            return value is not None and OPERATORS[sign](value, other)
        case Relation(terms, sign, constant):
            values = [value for _, each in terms if (value := read(each)) is not None]
            if len(values) < len(terms):
                return False
            if not condition.numeric:
                return _same(*values) == (sign == "==")
            if Range in map(type, values):
                ranges = [r for (_, r), v in zip(terms, values, strict=True) if type(v) is Range]
                return _settled(_sum_of(terms, values).compared(sign, constant), ranges, read)
            # The sum as `above / below`: whole numbers are many times as fast as fractions.
            above, below = -constant.numerator, constant.denominator
            for (coefficient, _), number in zip(terms, map(exact, values), strict=True):
                divisor = coefficient.denominator * number.denominator
                above = above * divisor + coefficient.numerator * number.numerator * below
                below *= divisor
            return OPERATORS[sign](above, 0)
        case Not((operand,)):
            return not holds(operand, read)
        case And(operands):
            return all(holds(each, read) for each in operands)
        case Or(operands):
            return any(holds(each, read) for each in operands)
    raise AssertionError(f"{condition} is no condition on values")


def compared(value: Range, test: Comparison) -> bool | None:
    """`None` unless all of the range meets the test, or none of it."""
    return _bounds(value, test.kind).compared(test.operator, Fraction(exact(test.constant)))


def _bounds(value: Concrete, kind: Kind | None) -> Bounds:
    return Bounds.of(value).whole() if kind is Kind.INTEGER else Bounds.of(value)


def _sum_of(terms: Iterable[tuple[Fraction, Reference]], values: Iterable[Concrete]) -> Bounds:
    scaled = [_bounds(v, r.kind).times(c) for (c, r), v in zip(terms, values, strict=True)]
    return reduce(Bounds.plus, scaled)


def _settled(answer: bool | None, ranges: Iterable[Reference], read: Read) -> bool:
    for each in ranges if answer is None else ():
        read(Undecided(each.attribute, each.kind, each.stored))
    return bool(answer)


def _same(a: Concrete, b: Concrete) -> bool:
    if as_text(a) is not None and as_text(b) is not None:
        return as_text(a) == as_text(b)
    x, y = (each if isinstance(each, Fraction) else as_number(each) for each in (a, b))
    return x is not None and x == y


def given(condition: Formula, read: Read, is_open: Callable[[Reference], bool]) -> Formula:
    """What `condition` asks of the open values, now that the others are known.

    The open values become the event's. This is for advice: a bound such as 1/3 is rounded.
    """

    def settle(atom: Atom) -> Formula:
        if isinstance(atom, Comparison) and is_open(atom.reference):
            return replace(atom, stored=False)
        if isinstance(atom, Relation) and any(is_open(each) for _, each in atom.terms):
            return _partly_known(atom, read, is_open)
        return TRUE if holds(atom, read) else FALSE

    return simplified(rewrite(condition, settle))


def _partly_known(relation: Relation, read: Read, is_open: Callable[[Reference], bool]) -> Formula:
    terms = [(c, replace(each, stored=False)) for c, each in relation.terms if is_open(each)]
    constant = relation.constant
    for coefficient, reference in relation.terms:
        if not is_open(reference):
            if (value := read(reference)) is None:
                return FALSE
            if not relation.numeric:
                known = float(value) if isinstance(value, Fraction) else value
                kind = terms[0][1].kind or kind_of(known)
                text = as_text(known) if isinstance(known, str) else None
                same = known if text is None else text
                return Comparison(terms[0][1].attribute, relation.operator, same, kind)
            if type(value) is Range:  # it has to hold for the end that makes it hardest
                low, high, _ = _bounds(value, reference.kind).times(coefficient)
                hardest = {"<": high, ">": low}.get(relation.operator[0])
                if not isinstance(hardest, Fraction):
                    return FALSE
                constant -= hardest
            else:
                constant -= coefficient * exact(value)
    rest = Relation(tuple(terms), relation.operator, constant)
    return as_comparison(rest, rounding=True) or rest


def solution(equation: Relation, read: Read, *, stored: bool) -> Concrete | None:
    """What the equation's only stored value must be, or else its only other one."""
    rest, own = equation.constant, Fraction(1)
    for coefficient, reference in equation.terms:
        if reference.stored == stored:
            own = coefficient
        elif (value := read(reference)) is None or not equation.numeric:
            return value
        elif type(value) is Range:
            return None
        else:
            rest -= coefficient * exact(value)
    return plainest(rest / own)


def as_comparison(relation: Relation, *, rounding: bool = False) -> Comparison | None:
    """A relation of one value is a comparison with a constant."""
    (coefficient, reference), *others = relation.terms
    if others or not coefficient:
        return None
    bound = plainest(relation.constant / coefficient)
    if isinstance(bound, Fraction):
        if not rounding:
            return None
        bound = float(bound) if abs(bound) < 2**53 else round(bound)
    sign = relation.operator if coefficient > 0 else MIRRORED.get(relation.operator)
    kind = reference.kind or Kind.NUMBER
    return Comparison(reference.attribute, sign or relation.operator, bound, kind, reference.stored)


def simplified(condition: Formula) -> Formula:
    """Without the parts that are plainly true or false, and without repeats."""
    if isinstance(condition, Not):
        inner = simplified(condition.operands[0])
        return FALSE if inner == TRUE else TRUE if inner == FALSE else negation(inner)
    if isinstance(condition, And | Or):
        operands = dict.fromkeys(map(simplified, condition.operands))
        if isinstance(condition, And):
            return FALSE if FALSE in operands else all_of(*operands)
        return TRUE if TRUE in operands else any_of(*operands)
    return condition


def weakened(formula: Formula, unknown: Callable[[Atom], bool], wanted: bool = True) -> Formula:
    """`formula` with every unknown atom given the answer that helps it, so it holds no less often.

    There must be no `<->` around such an atom.
    """
    if isinstance(formula, Atom):
        return (TRUE if wanted else FALSE) if unknown(formula) else formula
    wanted ^= isinstance(formula, Not)
    operands = tuple(weakened(operand, unknown, wanted) for operand in formula.operands)
    return replace(formula, operands=operands)  # type: ignore[arg-type]  # the length is kept


def is_relation(atom: Atom) -> bool:
    return isinstance(atom, Relation)


def mentions(attributes: Collection[str]) -> Callable[[Atom], bool]:
    return lambda atom: any(each.attribute in attributes for each in references(atom))


def references(formula: Formula) -> list[Reference]:
    """Every value that `formula` tests, from left to right."""
    if isinstance(formula, Comparison):
        return [formula.reference]
    if isinstance(formula, Relation):
        return [reference for _, reference in formula.terms]
    operands = () if isinstance(formula, Atom) else formula.operands
    return [reference for operand in operands for reference in references(operand)]


def redirected(formula: Formula, change: Callable[[Reference], Reference]) -> Formula:
    """`formula` with each reference changed. A comparison keeps its type."""

    def redirect(atom: Atom) -> Formula:
        if isinstance(atom, Relation):
            return replace(atom, terms=tuple((c, change(each)) for c, each in atom.terms))
        if isinstance(atom, Comparison):
            new = change(atom.reference)
            return replace(atom, attribute=new.attribute, stored=new.stored)
        return atom

    return rewrite(formula, redirect)


def conjuncts(condition: Formula) -> tuple[Formula, ...]:
    return condition.operands if isinstance(condition, And) else (condition,)
