"""Conditions on one event, and LTLf formulas over a trace.

A condition is a formula with no temporal operator and no verdict in it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from fractions import Fraction

from spec_compiler.model.values import Kind, Value


class Verdict(StrEnum):
    """Whether something is satisfied if the case ends now, and whether that can still change."""

    TEMPORARILY_SATISFIED = "temporarily_satisfied"
    TEMPORARILY_VIOLATED = "temporarily_violated"
    PERMANENTLY_SATISFIED = "permanently_satisfied"
    PERMANENTLY_VIOLATED = "permanently_violated"


@dataclass(frozen=True, slots=True)
class Activity:
    name: str


@dataclass(frozen=True, slots=True)
class Breached(Activity):
    """Happens just after each breach of a component, as an event that only its watchers see."""

    @classmethod
    def of(cls, component: str) -> Breached:
        return cls(f"breached({component})")


def breached_in(activity: str) -> str | None:
    """The component, if in continuous mode the activity stands for its breaches."""
    is_breach = activity.startswith("breached(") and activity.endswith(")")
    return activity.removeprefix("breached(")[:-1].strip() if is_breach else None


@dataclass(frozen=True, slots=True)
class Reference:
    """A value that is tested. With no `kind`, any number, text or boolean will do."""

    attribute: str
    kind: Kind | None = None
    stored: bool = False
    """It is a net's variable, or the value of the other event of a pair, and not this event's."""


@dataclass(frozen=True, slots=True)
class Comparison:
    """False, whatever the operator, when the attribute is absent or is not of type `kind`."""

    attribute: str
    operator: str
    constant: Value
    kind: Kind
    stored: bool = False

    @property
    def reference(self) -> Reference:
        return Reference(self.attribute, self.kind, self.stored)


@dataclass(frozen=True, slots=True)
class Relation:
    """Compares a weighted sum of values with a constant. False when one of them is absent.

    Values that are not numbers can only be the same or different, which is `x - y == 0` or `!=`.
    """

    terms: tuple[tuple[Fraction, Reference], ...]
    operator: str
    constant: Fraction

    @property
    def numeric(self) -> bool:
        kind = self.terms[0][1].kind
        return kind is not None and kind.numeric


@dataclass(frozen=True, slots=True)
class InWindow:
    """Holds at an event that lies in its constraint's time window."""


@dataclass(frozen=True, slots=True)
class HasVerdict:
    """Holds at an event after which `component` has this verdict."""

    component: str
    verdict: Verdict


@dataclass(frozen=True, slots=True)
class Not:
    operands: tuple[Formula]


@dataclass(frozen=True, slots=True)
class And:
    operands: tuple[Formula, ...]


@dataclass(frozen=True, slots=True)
class Or:
    operands: tuple[Formula, ...]


@dataclass(frozen=True, slots=True)
class Iff:
    operands: tuple[Formula, Formula]


@dataclass(frozen=True, slots=True)
class Next:
    """There is a next event, and the operand holds there."""

    operands: tuple[Formula]


@dataclass(frozen=True, slots=True)
class Until:
    """The first operand holds until the second does or, if `weak`, to the end of the trace."""

    operands: tuple[Formula, Formula]
    weak: bool = False


@dataclass(frozen=True, slots=True)
class AtLeast:
    """The operand holds at `count` or more of the events from here on."""

    operands: tuple[Formula]
    count: int


Atom = Activity | Comparison | Relation | InWindow | HasVerdict
Formula = Atom | Not | And | Or | Iff | Next | Until | AtLeast

TRUE = And(())
FALSE = Or(())


def negation(formula: Formula) -> Formula:
    return formula.operands[0] if isinstance(formula, Not) else Not((formula,))


def all_of(*formulas: Formula) -> Formula:
    return _join(And, formulas)


def any_of(*formulas: Formula) -> Formula:
    return _join(Or, formulas)


def _join(operator: type[And] | type[Or], formulas: tuple[Formula, ...]) -> Formula:
    flat = [
        operand
        for formula in formulas
        for operand in (formula.operands if isinstance(formula, operator) else (formula,))
    ]
    return flat[0] if len(flat) == 1 else operator(tuple(flat))


def implies(premise: Formula, conclusion: Formula) -> Formula:
    return any_of(negation(premise), conclusion)


def weak_next(formula: Formula) -> Formula:
    return negation(Next((negation(formula),)))


def eventually(formula: Formula) -> Formula:
    return Until((TRUE, formula))


def always(formula: Formula) -> Formula:
    return negation(eventually(negation(formula)))


def release(trigger: Formula, held: Formula) -> Formula:
    return negation(Until((negation(trigger), negation(held))))


def atoms(formula: Formula) -> Iterator[Atom]:
    """Every atom, from left to right."""
    if isinstance(formula, Atom):
        yield formula
    else:
        for operand in formula.operands:
            yield from atoms(operand)


def comparisons(formula: Formula) -> list[Comparison]:
    return [atom for atom in atoms(formula) if isinstance(atom, Comparison)]


def rewrite(formula: Formula, replacement: Callable[[Atom], Formula]) -> Formula:
    """`formula` with every atom replaced."""
    if isinstance(formula, Atom):
        return replacement(formula)
    operands = tuple(rewrite(operand, replacement) for operand in formula.operands)
    return replace(formula, operands=operands)  # type: ignore[arg-type]  # the length is kept
