"""What a result or a dose says, and the value that a rule of the mapping makes of it."""

from collections.abc import Collection, Sequence
from fractions import Fraction
from typing import NamedTuple

from spec_compiler import EventError
from spec_compiler.internal import CodeRule, Value, as_number, is_well_known, system_named
from worker.events.feeds.units import converted, is_pure_number

_LARGEST = 10**300


class Code(NamedTuple):
    system: str
    code: str
    display: str = ""

    @staticmethod
    def of(system: str, code: str, display: str = "") -> "Code":
        return Code(system_named(system), code.strip(), display)

    def __str__(self) -> str:
        name = f"{self.system:.60}|{self.code:.40}".removeprefix("|")
        return f"{name} {self.display[:40]!r}" if self.display else name


class Concept(NamedTuple):
    """Codes for one and the same thing. Their order means nothing."""

    codes: Sequence[Code] = ()
    text: str = ""


class Amount(NamedTuple):
    """A number, or a range. `None` is no bound."""

    low: Fraction | None
    high: Fraction | None
    unit: str
    is_ucum: bool = False
    is_strict: bool = False
    """Whether its one bound is outside it."""

    @staticmethod
    def of(number: object, comparator: str, unit: str, is_ucum: bool = False) -> "Amount":
        if comparator not in ("", "=", "<", "<=", ">", ">="):
            raise EventError(f"the comparator {comparator[:10]!r} gives no range")
        if (bound := as_number(number)) is None or abs(bound) > _LARGEST:
            raise EventError(f"{str(number)[:40]!r} is no number")
        exact = Fraction(str(bound))
        low, high = (None if side in comparator else exact for side in "<>")
        return Amount(low, high, unit, is_ucum, comparator in ("<", ">"))

    def up_to(self, other: "Amount") -> "Amount":
        high = other.expressed_in(self.unit)
        if self.low is None or high is None or high.high is None or high.high < self.low:
            raise EventError("the bounds of the range do not fit each other")
        return self._replace(high=high.high)

    def expressed_in(self, unit: str) -> "Amount | None":
        bounds = [
            None if each is None else converted(each, self.unit, unit, is_ucum=self.is_ucum)
            for each in (self.low, self.high)
        ]
        if bounds == [None, None]:
            return None
        return self._replace(low=bounds[0], high=bounds[1], unit=unit)

    def times(self, factor: Fraction, unit: str) -> "Amount":
        low, high = (None if each is None else each * factor for each in (self.low, self.high))
        return Amount(low, high, unit, is_strict=self.is_strict)

    def value(self) -> Value:
        """A range is spelt as the engine reads one."""
        low, high = (None if each is None else _number(each) for each in (self.low, self.high))
        if low is not None and high is not None:
            return low if low == high else f"{low}-{high}"
        sign = ("<" if low is None else ">") + ("" if self.is_strict else "=")
        return f"{sign}{high if low is None else low}"


Result = Amount | Concept | str | bool | int
"""A whole number is one that has no unit."""


def value_for(result: Result, rule: CodeRule, expected: Collection[str]) -> Value | None:
    """`expected` are the texts that the components compare the rule's attribute with."""
    if isinstance(result, Amount):
        return in_unit_of(result, rule).value()
    if rule.unit is not None:
        kind = "a code" if isinstance(result, Concept) else repr(result)[:40]
        raise EventError(f"{rule.attribute} should be a quantity in {rule.unit}, but is {kind}")
    if isinstance(result, Concept):
        return _coded(result, rule, expected)
    return rule.values.get(result, result) if isinstance(result, str) else result


def in_unit_of(amount: Amount, rule: CodeRule) -> Amount:
    if rule.unit is None:
        if not amount.unit or is_pure_number(amount.unit):
            return amount
        raise EventError(
            f"{rule.attribute} is in {amount.unit:.40}, and the mapping declares no unit"
        )
    for unit, factor in ((rule.unit, 1), *rule.factors.items()):
        if (found := amount.expressed_in(unit)) is not None:
            return found.times(Fraction(str(factor)), rule.unit)
    if not amount.unit and is_pure_number(rule.unit):
        return amount
    raise EventError(
        f"{rule.attribute} is in {amount.unit or 'no unit':.40}, and not in {rule.unit}"
    )


def _number(exact: Fraction) -> int | float:
    if abs(exact) > _LARGEST:
        raise EventError("the number is too large")
    return int(exact) if exact.denominator == 1 and abs(exact) <= 2**53 else float(exact)


def _coded(concept: Concept, rule: CodeRule, expected: Collection[str]) -> Value | None:
    """Of several codes it takes the one that a component tests, or else a well-known system's."""
    codes = sorted(
        concept.codes or [Code("", concept.text)],
        key=lambda each: (
            each.code.casefold() not in expected,
            not is_well_known(each.system),
            each,
        ),
    )
    if not rule.values:
        return codes[0].code or None
    meanings = {rule.values[each.code] for each in codes if each.code in rule.values}
    if len(meanings) > 1:
        named = " and ".join(sorted(map(repr, meanings)))
        raise EventError(f"the codes of {rule.attribute} disagree: they stand for {named:.100}")
    if not meanings:
        raise EventError(f"the values of {rule.attribute} have no entry for {codes[0].code!r:.70}")
    return meanings.pop()
