"""Keeps of past values only what one function of them can still need."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

from spec_compiler.automata.occurrence import Time
from spec_compiler.automata.patient.reading import Entries
from spec_compiler.model.ranges import Bounds, highest
from spec_compiler.model.relations import exact, plainest
from spec_compiler.model.terms import Series

MAX_ENTRIES = 4_096
"""Past that, the two oldest count as one, at the time of the second."""


def extended(term: Series, entries: Entries, time: Time, value: Any) -> Entries:
    time = 0 if term.age is None else time
    if term.function == "latest":
        return ((time, value),)
    if term.picks_one:  # one that a later value beats can never be the answer again
        sign = 1 if term.function == "highest" else -1
        entries = tuple([each for each in entries if _may_beat(each[1], value, sign)])
    entries = (*entries, (time, value))
    if len(entries) > 1 and entries[-2][0] == time:
        entries = (*entries[:-2], (time, value_of(term, entries[-2:])))
    if len(entries) > MAX_ENTRIES:
        entries = ((entries[1][0], value_of(term, entries[:2])), *entries[2:])
    return entries


def _may_beat(earlier: Any, later: Any, sign: int) -> bool:
    if isinstance(earlier, str) or isinstance(later, str):
        one, other = (Bounds.of(each).times(Fraction(sign)) for each in (earlier, later))
        return highest([one, other]) != other
    return bool(sign * earlier > sign * later)


def _of_ranges(term: Series, ranges: list[Bounds]) -> Bounds:
    if not term.picks_one:
        return reduce(Bounds.plus, ranges)
    sign = Fraction(1 if term.function == "highest" else -1)
    return highest(each.times(sign) for each in ranges).times(sign)


def value_of(term: Series, entries: Sequence[tuple[Time, Any]]) -> Any:
    values = [value for _, value in entries]
    if len(values) > 1 and any(isinstance(each, str) for each in values):
        return _of_ranges(term, list(map(Bounds.of, values))).value()
    if term.picks_one or (values and isinstance(values[0], str)):
        return values[0] if values else None
    if all(type(value) is int for value in values):
        return sum(values)
    total = plainest(Fraction(sum(map(exact, values))))
    if isinstance(total, Fraction):  # it has more digits than any event could carry
        return float(total) if abs(total) < 2**53 else round(total)
    return total
