"""Finds the remembered events that a later one's values pair it with, without testing each."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import starmap
from typing import Any, NamedTuple

from spec_compiler.automata.occurrence import Occurrence
from spec_compiler.automata.trackers.tracker import MAX_REMEMBERED, Mark
from spec_compiler.model.formulas import Formula, Relation, any_of
from spec_compiler.model.ranges import Range
from spec_compiler.model.relations import (
    MIRRORED,
    Read,
    conjuncts,
    given,
    holds,
    reading,
    references,
    solution,
    typed,
)
from spec_compiler.model.spelling import canonical
from spec_compiler.model.values import as_number, as_text

_PRECISE = 2**53
"""From here on, a float is not the decimal that it is written as."""


@lru_cache(maxsize=10_000)
def _spelled(text: str) -> str | float:
    """The number that it spells, or else its one spelling."""
    number = as_number(text := canonical(text))
    return text if number is None else number


class _Key(NamedTuple):
    """A test that bounds or fixes one value of a mark, once the later event is known."""

    place: int
    sign: str
    """How that value must compare with the test's solution: `=`, `<` or `>`."""
    test: Relation


class Link:
    """What a pair must meet. Its stored values are the earlier event's."""

    def __init__(self, condition: Formula) -> None:
        self.condition = condition
        read = dict.fromkeys(references(condition))
        self.remembers = [each for each in read if each.stored]
        self._names = [each.attribute for each in self.remembers]
        self._asks_for = [each for each in read if not each.stored]
        self._keys = [key for test in conjuncts(condition) if (key := self._key(test))]
        self._asked = lru_cache(maxsize=4 * MAX_REMEMBERED, typed=True)(self._find_asked)
        self._holds = lru_cache(maxsize=8 * MAX_REMEMBERED, typed=True)(self._find_holds)
        self._solved = lru_cache(maxsize=4 * MAX_REMEMBERED, typed=True)(self._find_solved)

    def holds(self, mark: Mark, later: Occurrence) -> bool:
        """The event notes the values that it lacks."""
        return holds(self.condition, later.beside(self._stored(mark[1:])))

    def among(self, marks: Sequence[Mark], later: Occurrence) -> Iterator[int] | None:
        """The positions of the marks for which it holds. `None` unless its values are plain."""
        noted = len(later.lacking)
        values = [later.read(each) for each in self._asks_for]
        if len(later.lacking) > noted or Range in map(type, values):
            del later.lacking[noted:]  # which of them matter is for `holds` to say
            return None
        found: Sequence[int] = range(len(marks))
        for (place, sign, _), value in zip(self._keys, self._solved(*values), strict=True):
            if value is not None and len(found) > 1:
                found = _sifted(found, marks, place, sign, value)
        return (each for each in found if self._holds(*values, *marks[each][1:]))

    def rivals(self, mark: Mark, marks: Sequence[Mark]) -> Sequence[Mark]:
        """Enough marks to stand for all that have the same fixed values as `mark`."""
        for place, sign, _ in self._keys:
            if sign == "=":
                marks = [each for each in marks if each[place] == mark[place]]
        if len(marks) == 1 or len(self._keys) < len(conjuncts(self.condition)):
            return marks
        hardest = [mark]
        if any(sign != "=" and isinstance(m[at], str) for at, sign, _ in self._keys for m in marks):
            return marks  # ranges are in no order
        for place, sign, _ in self._keys:
            if sign != "=" and (known := [(m[place], m) for m in marks if m[place] is not None]):
                hardest.append((max if sign == "<" else min)(known, key=lambda each: each[0])[1])
        return hardest

    def asks(self, marks: Iterable[Mark]) -> Formula:
        """The values that pair a later event with one of `marks`."""
        return any_of(*starmap(self._asked, dict.fromkeys([mark[1:] for mark in marks])))

    def _key(self, test: Formula) -> _Key | None:
        if not isinstance(test, Relation) or test.operator == "!=":
            return None
        own = [(coefficient, each) for coefficient, each in test.terms if each.stored]
        if not len(own) == 1 < len(test.terms):
            return None
        ((coefficient, reference),) = own
        if not coefficient or self._names.count(reference.attribute) > 1:
            return None
        sign = test.operator if coefficient > 0 else MIRRORED.get(test.operator, "==")
        return _Key(1 + self.remembers.index(reference), sign[0], test)

    def _find_asked(self, *stored: Any) -> Formula:
        return given(self.condition, reading({}, self._stored(stored)), lambda r: not r.stored)

    def _find_holds(self, *values: Any) -> bool:
        """Takes the later event's values, then the mark's."""
        return holds(self.condition, self._reading(values))

    def _find_solved(self, *values: Any) -> list[str | float | None]:
        """What each key compares with. `None` where `==` and `<` could not be trusted."""
        solved: list[str | float | None] = []
        for key in self._keys:
            value: Any = solution(key.test, self._reading(values), stored=True)
            number = _spelled(value) if isinstance(value, str) else value
            if isinstance(as_text(value), bool):  # which has many spellings
                solved.append(None)
            elif number is None or isinstance(number, str):
                solved.append(number)
            else:
                solved.append(float(number) if abs(number) < _PRECISE else None)
        return solved

    def _reading(self, values: Sequence[Any]) -> Read:
        own = dict(zip(self._asks_for, values, strict=False))
        stored = dict(zip(self._names, values[len(own) :], strict=False))
        return lambda r: typed(r.kind, stored[r.attribute]) if r.stored else own[r]

    def _stored(self, values: Sequence[Any]) -> dict[str, Any]:
        return dict(zip(self._names, values, strict=True))


def _sifted(
    found: Sequence[int], marks: Sequence[Mark], place: int, sign: str, value: Any
) -> list[int]:
    """Keeps every mark that could pass. Rounding a bound to a float loses none."""
    try:
        return _compared(found, marks, place, sign, value)
    except TypeError:  # one of them is a range
        return list(found)


def _compared(
    found: Sequence[int], marks: Sequence[Mark], place: int, sign: str, value: Any
) -> list[int]:
    if sign == "<":
        return [i for i in found if (v := marks[i][place]) is not None and v <= value]
    if sign == ">":
        return [i for i in found if (v := marks[i][place]) is not None and v >= value]
    return [
        i
        for i in found
        if (v := marks[i][place]) == value or (type(v) is str and _spelled(v) == value)
    ]
