"""What conditions can ask about the patient, beyond the event itself.

To a formula a term is one more attribute, whose name is `Derived`. So it can stand wherever an
attribute can, and only whoever supplies the values has to know what it means.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from spec_compiler.errors import Location
from spec_compiler.model.formulas import (
    FALSE,
    Activity,
    Atom,
    Comparison,
    Formula,
    Or,
    Reference,
    Relation,
    any_of,
    atoms,
)
from spec_compiler.model.relations import references
from spec_compiler.model.spelling import canonical
from spec_compiler.model.values import Kind, as_number

Function = Literal["latest", "highest", "lowest", "sum", "count"]


@dataclass(frozen=True, slots=True)
class PatientState:
    """Durations are in microseconds."""

    name: str
    key: str | None = field(compare=False)
    starts: Formula = field(compare=False)
    ends: Formula = field(default=FALSE, compare=False)
    lasts: int | None = field(default=None, compare=False)
    lingers: int | None = field(default=None, compare=False)
    where: Location | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Member:
    """Whether the event's attribute is in a class."""

    attribute: str
    group: str


@dataclass(frozen=True, slots=True)
class Holds:
    """Whether a state holds: at all, for one key, or for some key of a class."""

    state: PatientState
    key: str | None = None
    group: str | None = None


@dataclass(frozen=True, slots=True)
class Count:
    """For how many keys it does."""

    holds: Holds


@dataclass(frozen=True, slots=True)
class Series:
    """A function of past events within `age`. A sum or count leaves out one of just that age."""

    function: Function
    activity: str
    attribute: str | None = None
    age: int | None = None

    @property
    def picks_one(self) -> bool:
        """Whether its value is that of one event. A sum or a count adds them up."""
        return self.function not in ("sum", "count")


@dataclass(frozen=True, slots=True)
class Turns:
    """Whether a standing condition has just turned true."""

    condition: Formula


Term = Member | Holds | Count | Series | Turns


class Derived(str):
    """The name of an attribute that no event carries."""

    term: Term

    def __new__(cls, text: str, term: Term) -> Derived:
        name = super().__new__(cls, text)
        name.term = term
        return name


def as_key(value: object) -> str | None:
    """One spelling for a member of a class or a state's key. A code may come as a number."""
    if isinstance(value, str | bool):
        return canonical(str(value)).casefold() or None
    return None if (number := as_number(value)) is None else str(number)


def is_true(name: Derived) -> Formula:
    return Comparison(name, "==", True, Kind.BOOLEAN)


def is_standing(condition: Formula) -> bool:
    """Whether it speaks only of states and past values."""
    names = [each.attribute for each in references(condition)]
    return (
        bool(names)
        and not any(isinstance(atom, Activity) for atom in atoms(condition))
        and all(isinstance(n, Derived) and not isinstance(n.term, Member) for n in names)
    )


def happening(condition: Formula) -> Formula:
    """A condition that holds just when this one happens."""
    if not is_standing(condition):
        return condition
    return is_true(Derived(f"turns true: {condition!a}", Turns(condition)))


def by_time(condition: Formula) -> Formula:
    """What is left of one that has been made with `happening`, where there is no event."""
    choices = condition.operands if isinstance(condition, Or) else (condition,)
    return any_of(*filter(is_standing, choices))


def terms_in(tests: Iterable[Formula]) -> list[Term]:
    """Those that the tests read, each after all that it rests on."""
    found: dict[Term, None] = {}

    def visit(test: Formula) -> None:
        for name in [each.attribute for each in references(test)]:
            if isinstance(name, Derived) and name.term not in found:
                for condition in conditions_of(name.term):
                    visit(condition)
                found[name.term] = None

    for each in tests:
        visit(each)
    return list(found)


def conditions_of(term: Term) -> tuple[Formula, ...]:
    if (state := state_of(term)) is not None:
        return state.starts, state.ends
    return (term.condition,) if isinstance(term, Turns) else ()


def state_of(term: Term) -> PatientState | None:
    holds = term.holds if isinstance(term, Count) else term
    return holds.state if isinstance(holds, Holds) else None


def is_timed(term: Term) -> bool:
    if (state := state_of(term)) is not None:
        return bool(state.lasts or state.lingers)
    return isinstance(term, Series) and term.age is not None


def grounds(tests: Iterable[Atom]) -> Iterator[Atom]:
    """The tests with each term replaced by what it reads of real events."""
    tests = list(tests)
    terms = terms_in(tests)
    inner = [
        a for each in dict.fromkeys(c for t in terms for c in conditions_of(t)) for a in atoms(each)
    ]
    for test in (*tests, *inner):
        names = [each.attribute for each in references(test)]
        if any(isinstance(name, Derived) for name in names):
            yield from map(_stand_in, [name for name in names if not isinstance(name, Derived)])
        else:
            yield test
    for term in terms:
        if isinstance(term, Series):
            yield Activity(term.activity)
        state = state_of(term)
        attribute = term.attribute if isinstance(term, Series | Member) else state and state.key
        if attribute:
            yield _stand_in(attribute)


def _stand_in(attribute: str) -> Atom:
    """A test that reads the attribute, and that no automaton is made to tell cells for."""
    return Relation(((Fraction(0), Reference(attribute)),), "==", Fraction(0))


def member(attribute: str, group: str) -> Derived:
    return Derived(f"{attribute} in {group}", Member(attribute, group))


def series(term: Series) -> Derived:
    age = None if term.age is None else f"{term.age}us"
    return Derived(
        f"{term.function}({', '.join(filter(None, [term.activity, term.attribute, age]))})", term
    )


def renamed(name: str, change: Callable[[str], str]) -> str:
    """For a reader that takes a prefix or a prime off a name, which a term may have inside it."""
    if not isinstance(name, Derived):
        return change(name)
    return (
        member(change(name.term.attribute), name.term.group)
        if isinstance(name.term, Member)
        else name
    )


def inner_name(name: str) -> str | None:
    """The event's attribute that a name reads, if it reads one."""
    if not isinstance(name, Derived):
        return name
    return name.term.attribute if isinstance(name.term, Member) else None
