"""A result such as `<15`, or a dose such as `5-10`: a number of which only the bounds are known."""

import re
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache
from math import ceil, floor, inf
from typing import NamedTuple

from spec_compiler.model.values import as_number

Bound = Fraction | float
"""A float only if it is infinite."""

_NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
_BOUNDED = re.compile(rf"(<=|>=|[<>\u2264\u2265]) ?({_NUMBER})")
_BETWEEN = re.compile(rf"({_NUMBER}) ?(?:[-\u2013]|\.\.|to) ?({_NUMBER})")
_LONGEST = 60


class Bounds(NamedTuple):
    low: Bound
    high: Bound
    is_open: tuple[bool, bool] = (False, False)
    """Whether each is outside it."""

    @staticmethod
    def of(value: object) -> "Bounds":
        """Of a number or a range."""
        if isinstance(value, str) and (found := as_range(value)):
            return found.bounds
        return Bounds(number := Fraction(str(value)), number)

    def compared(self, sign: str, constant: Fraction) -> bool | None:
        """`None` unless all of it meets the comparison, or none of it."""
        low, high, (is_low_open, is_high_open) = self
        is_below = high < constant or (high == constant and is_high_open)
        is_above = low > constant or (low == constant and is_low_open)
        is_equal, is_other = low == constant == high, is_below or is_above
        meets, fails = {
            "<": (is_below, low >= constant),
            ">=": (low >= constant, is_below),
            ">": (is_above, high <= constant),
            "<=": (high <= constant, is_above),
            "==": (is_equal, is_other),
            "!=": (is_other, is_equal),
        }[sign]
        return meets if meets or fails else None

    def times(self, factor: Fraction) -> "Bounds":
        if not factor:
            return Bounds(factor, factor)
        low, high = (
            bound * factor if isinstance(bound, Fraction) else bound if factor > 0 else -bound
            for bound in self[:2]
        )
        return (
            Bounds(low, high, self.is_open) if factor > 0 else Bounds(high, low, self.is_open[::-1])
        )

    def plus(self, other: "Bounds") -> "Bounds":
        low, high = (
            a if isinstance(a, float) else b if isinstance(b, float) else a + b
            for a, b in zip(self[:2], other[:2], strict=True)
        )
        (a, b), (c, d) = self.is_open, other.is_open
        return Bounds(low, high, (a or c, b or d))

    def whole(self) -> "Bounds":
        """For what is known to be a whole number."""
        low, high, (is_low_open, is_high_open) = self
        if isinstance(low, Fraction):
            low = Fraction(floor(low) + 1 if is_low_open else ceil(low))
        if isinstance(high, Fraction):
            high = Fraction(ceil(high) - 1 if is_high_open else floor(high))
        return Bounds(low, high) if low <= high else self

    def value(self) -> str | int | float | None:
        """As an event would carry it. Between two numbers, both are taken to be inside."""
        low, high = (None if isinstance(b, float) else as_number(str(float(b))) for b in self[:2])
        if low is not None and high is not None:
            return low if low == high else f"{low}-{high}"
        if low is not None:
            return f"{'>' if self.is_open[0] else '>='}{low}"
        return None if high is None else f"{'<' if self.is_open[1] else '<='}{high}"


class Range(str):
    """It is remembered and stored as the text that it is."""

    __slots__ = ()

    @property
    def bounds(self) -> Bounds:
        found = _bounds_in(str(self))
        assert found is not None, "only `as_range` makes one"
        return found


def as_range(value: object) -> Range | None:
    is_short = isinstance(value, str) and len(value) <= _LONGEST
    return Range(value) if is_short and _bounds_in(str(value)) else None


def highest(among: Iterable[Bounds]) -> Bounds:
    every = list(among)
    low, is_low_open = max((each.low, each.is_open[0]) for each in every)
    high, is_high_inside = max((each.high, not each.is_open[1]) for each in every)
    return Bounds(low, high, (is_low_open, not is_high_inside))


@lru_cache(maxsize=2_000)
def _bounds_in(text: str) -> Bounds | None:
    text = " ".join(text.split())
    if (found := _BOUNDED.fullmatch(text)) and _is_plain(found[2]):
        is_open, bound = found[1] in ("<", ">"), Fraction(found[2])
        if found[1][0] in "<\u2264":
            return Bounds(-inf, bound, (True, is_open))
        return Bounds(bound, inf, (is_open, True))
    if (found := _BETWEEN.fullmatch(text)) and all(map(_is_plain, found.groups())):
        low, high = map(Fraction, found.groups())
        return Bounds(low, high) if low <= high else None
    return None


def _is_plain(number: str) -> bool:
    """Small enough that sums of them stay floats. With a leading zero, it is a code or a date."""
    return abs(float(number)) < 1e100 and not re.match(r"[+-]?0[0-9]", number)
