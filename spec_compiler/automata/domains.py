"""Interval abstraction: an attribute's values, in the few cells that its tests can tell apart."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from fractions import Fraction
from itertools import accumulate, count, pairwise
from operator import or_
from typing import Any, NamedTuple

from spec_compiler.model.formulas import Comparison
from spec_compiler.model.ranges import Range, as_range
from spec_compiler.model.spelling import canonical
from spec_compiler.model.values import Kind, Value, as_number, as_text, read_as

ABSENT = 1
"""The first cell of every domain."""

Number = int | float


class Cell(NamedTuple):
    """How a value looks to the tests on text and to those on numbers; `None` where absent."""

    text: str | bool | None
    interval: int | None
    """`2 * i + 1` is the i-th numeric constant, and even numbers are the gaps around them."""
    whole: bool


class Spread(int):
    """A range. As a number it is the cell of its text, which is absent to every numeric test."""

    domain: "Domain"
    range: Range

    def __eq__(self, other: object) -> bool:
        """Letters are keys of caches."""
        return isinstance(other, Spread) and (self.domain, self.range) == (
            other.domain,
            other.range,
        )

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.range)


class Domain:
    """The cells of one attribute. A set of cells is a mask, with a bit for each."""

    def __init__(
        self,
        name: str,
        variable: int,
        tests: Collection[Comparison],
        kinds: Iterable[Kind],
        *,
        verbatim: bool = False,
    ) -> None:
        """Unless `verbatim`, texts that differ only in spacing or accents' encoding are one."""
        self.name = name
        self.variable = variable
        self.tests = tests
        self.kinds = frozenset(kinds) | {test.kind for test in tests}
        constants = {as_number(test.constant) for test in tests if test.kind.numeric}
        self.numbers = sorted(number for number in constants if number is not None)
        self._verbatim = verbatim
        self._written = sorted({t.constant for t in tests if not t.kind.numeric}, key=str)
        """Samples are part of the digest, so they keep the author's spelling."""
        self._texts = {as_text(self._plain(text)) for text in self._written}
        self.other_text = next(text for text in _unused_texts() if text not in self._texts)

        self.samples: list[Value | None] = []
        """One value from each cell."""
        self.cells: dict[Cell, int] = {}
        for sample in (None, *self._candidates()):
            if (cell := self._cell(sample)) not in self.cells:
                self.cells[cell] = 1 << len(self.samples)
                self.samples.append(sample)
        self.everything = (1 << len(self.samples)) - 1
        self._index_cells()
        self._named = {t: self._classify(t) for t in self._written if isinstance(t, str)}
        """The texts that rules name are the ones that most events have."""

    def classify(self, value: object) -> int:
        """The bit of the cell that `value` lies in."""
        return (type(value) is str and self._named.get(value)) or self._classify(value)

    def _classify(self, value: object) -> int:
        cell = self._cell(value)
        if cell.interval is None and self.numbers and isinstance(value, str):
            return self._spread(value) or self.cells[cell]
        return self.cells[cell]

    def sample(self, bit: int) -> Value | None:
        return self.samples[bit.bit_length() - 1]

    def present(self, kind: Kind | None) -> int:
        """The cells that hold a value of this type, or of any type."""
        return self.everything ^ ABSENT if kind is None else self._present[kind]

    def satisfying(self, test: Comparison) -> int:
        if test.kind.numeric:
            assert not isinstance(test.constant, str)
            interval = self._interval(test.constant)
            below = self._up_to[interval - 1]
            equal = self._up_to[interval] ^ below
        else:
            below, equal = 0, self._with_text[as_text(self._plain(test.constant))]
        chosen = {
            "==": equal,
            "!=": ~equal,
            "<": below,
            "<=": below | equal,
            ">": ~(below | equal),
            ">=": ~below,
        }[test.operator]
        return chosen & self._present[test.kind]

    def _spread(self, text: str) -> Spread | None:
        """A text that a rule names, as in `grade == "1-2"`, is only that."""
        if (found := as_range(text)) is None or self._plain(text) in self._texts:
            return None
        spread = Spread(self.cells[self._cell(text)])
        spread.domain, spread.range = self, found
        return spread

    def _index_cells(self) -> None:
        self._with_text: dict[Value | None, int] = defaultdict(int)
        self._present = dict.fromkeys(self.kinds, 0)
        in_interval = [0] * (2 * len(self.numbers) + 1)
        for (cell, bit), sample in zip(self.cells.items(), self.samples, strict=True):
            self._with_text[cell.text] |= bit
            if cell.interval is not None:
                in_interval[cell.interval] |= bit
            for kind in self.kinds:
                if read_as(kind, self._plain(sample)) is not None:
                    self._present[kind] |= bit
        self._up_to: list[int] = list(accumulate(in_interval, or_))

    def _plain(self, value: object) -> object:
        return canonical(value) if isinstance(value, str) and not self._verbatim else value

    def _cell(self, value: object) -> Cell:
        value = self._plain(value)
        text = as_text(value)
        if not (Kind.BOOLEAN in self.kinds and isinstance(text, bool)):
            if Kind.TEXT not in self.kinds:
                text = None
            elif text is not None and text not in self._texts:
                text = self.other_text
        number: Any = value if type(value) is Fraction else as_number(value)
        whole = number is not None and Kind.INTEGER in self.kinds and number % 1 == 0
        if number is not None and (whole or Kind.NUMBER in self.kinds):
            return Cell(text, self._interval(number), whole)
        return Cell(text, None, False)

    def _interval(self, number: Number) -> int:
        position = bisect_left(self.numbers, number)
        return 2 * position + (position < len(self.numbers) and self.numbers[position] == number)

    def _candidates(self) -> Iterator[Value]:
        """Values that reach every cell, the plainest first."""
        numbers = list(self._numbers_around())
        yield from numbers
        yield from self._written
        yield from (self.other_text, False, True)
        for number in numbers:  # text that is a number too
            yield next(text for text in _spellings(number) if text not in self._texts)

    def _numbers_around(self) -> Iterator[Number]:
        bounds = [-math.inf, *self.numbers, math.inf]
        for low, high in pairwise(bounds):
            whole = [math.floor(low) + 1] if low > -math.inf else []
            whole += [math.ceil(high) - 1] if high < math.inf else []
            inside: list[Number] = [*whole, 0]
            inside += [n + half for n in inside if abs(n) < 2**52 for half in (0.5, -0.5)]
            # What is left are gaps narrower than a half.
            ends = [end for end in (low, *whole, high) if abs(end) < 2**52]
            inside += [(a + b) / 2 for a in ends for b in ends]
            yield from (number for number in inside if low < number < high)
            if high < math.inf:
                yield high


def _unused_texts() -> Iterator[str]:
    yield "other"
    yield from (f"other {n}" for n in count(2))


def _spellings(number: Number) -> Iterator[str]:
    sign = "-" if number < 0 else ""
    return (f"{sign}{'0' * zeros}{abs(number)}" for zeros in count())
