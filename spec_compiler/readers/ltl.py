"""Reads `.ltl` files: declarations, then one `formula |condition |condition` a line.

A condition such as `Test.level > 4` narrows what `Test` means in that line's formula.
"""

from dataclasses import replace

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.formulas import (
    TRUE,
    Activity,
    Atom,
    Formula,
    all_of,
    atoms,
    comparisons,
    rewrite,
)
from spec_compiler.model.relations import conjuncts, is_relation, references
from spec_compiler.model.specification import Constraint, Model
from spec_compiler.model.terms import inner_name, renamed
from spec_compiler.readers.declarations import Declarations, split_at_bars
from spec_compiler.readers.dialect import Dialect
from spec_compiler.readers.expressions import with_kind, with_types


def read_ltl(data: bytes, where: Location, dialect: Dialect) -> Model:
    declared = Declarations(dialect.vocabulary)
    lines = declared.rules_in(data, where, verbatim=dialect.verbatim)
    return declared.model([_constraint(line, declared, at) for line, at in lines], where)


def _constraint(line: str, declared: Declarations, where: Location) -> Constraint:
    text, *fields = split_at_bars(line.rstrip("| \t"), double_is_or=True)
    formula = with_types(declared.vocabulary.parse("formula", text, where), declared.kinds, where)
    narrowed: dict[str, Formula] = {
        atom.name: TRUE for atom in atoms(formula) if isinstance(atom, Activity)
    }
    for field in filter(None, fields):
        condition = declared.vocabulary.parse("declare", field, where)
        for clause in conjuncts(condition):
            activity = _subject(clause, list(narrowed), field, where)
            own = _without_prefix(clause, activity, declared, where)
            narrowed[activity] = all_of(narrowed[activity], own)
    for activity, condition in narrowed.items():
        declared.use(activity, references(condition), where)

    def narrow(atom: Atom) -> Formula:
        return all_of(atom, narrowed[atom.name]) if isinstance(atom, Activity) else atom

    return Constraint(text, rewrite(formula, narrow), where)


def _subject(clause: Formula, activities: list[str], field: str, where: Location) -> str:
    """The one activity whose attributes `clause` tests."""
    tests = comparisons(clause)
    prefixes = tuple(f"{name}." for name in activities)
    constants = [str(test.constant) for test in tests]
    if any(map(is_relation, atoms(clause))) or any(c.startswith(prefixes) for c in constants):
        raise SpecificationError(
            f"`{field}` relates two values, which only a Declare constraint or a net can do", where
        )
    for activity in sorted(activities, key=len, reverse=True):
        if tests and all(
            (inner_name(test.attribute) or "").startswith(f"{activity}.") for test in tests
        ):
            return activity
    raise SpecificationError(
        f"`{field}` must test ACTIVITY.ATTRIBUTE for one activity of the formula at a time", where
    )


def _without_prefix(
    clause: Formula, activity: str, declared: Declarations, where: Location
) -> Formula:
    own = {
        test: replace(
            test, attribute=renamed(test.attribute, lambda n: n.removeprefix(f"{activity}."))
        )
        for test in comparisons(clause)
    }
    typed: dict[Atom, Formula] = {
        test: with_kind(plain, declared.kinds, where) for test, plain in own.items()
    }
    return rewrite(clause, typed.__getitem__)
