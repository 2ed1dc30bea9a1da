"""Conditions that are evaluated as they stand, as a class can have too many members for cells."""

from collections.abc import Callable, Mapping

from spec_compiler.automata.alphabet import UNNAMED, Alphabet
from spec_compiler.automata.patient.reading import Reading
from spec_compiler.model.formulas import (
    FALSE,
    TRUE,
    Activity,
    And,
    Atom,
    Comparison,
    Formula,
    Not,
    Or,
    atoms,
    rewrite,
)
from spec_compiler.model.relations import conjuncts, holds, simplified
from spec_compiler.model.terms import Derived, Holds, Member, Term

Test = Callable[[Reading], bool]


def compiled(condition: Formula, alphabet: Alphabet, bits: Mapping[Term, int]) -> Test:
    states = [_required(each) for each in conjuncts(condition)]
    if all(isinstance(each, Holds) for each in states):  # as nearly all interactions are
        mask = sum({bits[each] for each in states if each})
        return lambda reading: reading.truth & mask == mask
    if isinstance(condition, Activity):
        activity = alphabet.numbers[condition.name]
        return lambda reading: reading.activity == activity
    if isinstance(condition, Atom):
        return lambda reading: holds(condition, reading.read)
    tests = [compiled(each, alphabet, bits) for each in condition.operands]
    if isinstance(condition, Not):
        return lambda reading: not tests[0](reading)
    assert isinstance(condition, And | Or), f"{condition} is no condition"
    join = all if isinstance(condition, And) else any
    return lambda reading: join(test(reading) for test in tests)


def needs(condition: Formula, bits: Mapping[Term, int]) -> int:
    """States and memberships without which it is false."""
    return sum({bits[term] for each in conjuncts(condition) if (term := _required(each))})


def _required(test: Formula) -> Holds | Member | None:
    if (
        isinstance(test, Comparison)
        and test.constant is True
        and isinstance(test.attribute, Derived)
    ):
        term = test.attribute.term
        return term if isinstance(term, Holds | Member) and test.operator == "==" else None
    return None


def on_activity(condition: Formula, activity: int, alphabet: Alphabet) -> Formula:
    """What is left to test of such an event."""

    def decided(atom: Atom) -> Formula:
        if not isinstance(atom, Activity):
            return atom
        return TRUE if alphabet.numbers[atom.name] == activity else FALSE

    return simplified(rewrite(condition, decided))


def activities_of(condition: Formula, alphabet: Alphabet) -> int:
    """Those of which an event may meet it."""
    named = {alphabet.numbers[each.name] for each in atoms(condition) if isinstance(each, Activity)}
    others = alphabet.every_activity ^ sum([1 << activity for activity in named])
    possible = [a for a in (UNNAMED, *named) if on_activity(condition, a, alphabet) != FALSE]
    return sum([others if activity == UNNAMED else 1 << activity for activity in possible])
