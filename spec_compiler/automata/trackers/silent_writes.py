"""The values that a silent transition may write, in a net that is followed on concrete values."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.errors import SpecificationError
from spec_compiler.model.formulas import Comparison, Relation, atoms
from spec_compiler.model.nets import Net, Transition
from spec_compiler.model.relations import (
    Concrete,
    conjuncts,
    is_relation,
    kept,
    reading,
    references,
    solution,
    typed,
)

Stored = Mapping[str, Concrete | None]
Choice = Callable[[Stored], Sequence[Concrete | None]]
"""From the stored values to those that are worth trying for one variable."""


def silent_writes(transition: Transition, net: Net, alphabet: Alphabet) -> dict[str, Choice]:
    """One value for each cell will do for a variable that is only compared with constants."""
    tests = [atom for each in net.transitions for atom in atoms(each.guard)]
    related = {r.attribute for atom in filter(is_relation, tests) for r in references(atom)}
    tested = {reference.attribute for atom in tests for reference in references(atom)}
    choices: dict[str, Choice] = {}
    for name in sorted(transition.writes & tested):
        if name in related:
            choices[name] = _fixed(name, transition)
        else:
            samples = [typed(net.kinds.get(name), kept(s)) for s in alphabet.domains[name].samples]
            choices[name] = partial(_among, [each for each in samples if each is not None])
    return choices


def _fixed(name: str, transition: Transition) -> Choice:
    for test in conjuncts(transition.guard):
        written = [each.attribute for each in references(test) if not each.stored]
        if isinstance(test, Comparison | Relation) and test.operator == "==" and written == [name]:
            if isinstance(test, Comparison):
                return partial(_among, [kept(test.constant)])
            if any(coefficient and not each.stored for coefficient, each in test.terms):
                return partial(_solved, test)
    raise SpecificationError(
        f"the silent transition {transition.name!r} writes {name!r}, which a guard relates to "
        f"other values, so its own guard must fix the value, as in `{name}' == {name} + 1`",
        transition.where,
    )


def _among(values: Sequence[Concrete | None], _stored: Stored) -> Sequence[Concrete | None]:
    return values


def _solved(equation: Relation, stored: Stored) -> Sequence[Concrete | None]:
    value = solution(equation, reading({}, stored), stored=False)
    return () if value is None else [value]
