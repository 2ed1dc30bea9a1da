"""Linear arithmetic: adds up the two sides of a comparison as they are parsed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.formulas import Formula, Reference, Relation
from spec_compiler.model.relations import MIRRORED, as_comparison
from spec_compiler.model.values import Kind

_MAX_BITS = 4_000


@dataclass(frozen=True, slots=True)
class Sum:
    terms: Mapping[str, Fraction] = field(default_factory=dict)
    """The coefficient of each name."""
    constant: Fraction = Fraction(0)

    def __post_init__(self) -> None:
        for number in (self.constant, *self.terms.values()):
            if max(abs(number.numerator), number.denominator).bit_length() > _MAX_BITS:
                raise SpecificationError("its numbers grow too large")

    @staticmethod
    def of(name: str) -> "Sum":
        return Sum({name: Fraction(1)})

    def plus(self, other: "Sum") -> "Sum":
        added = {name: self.terms.get(name, 0) + each for name, each in other.terms.items()}
        return Sum({**self.terms, **added}, self.constant + other.constant)

    def minus(self, other: "Sum") -> "Sum":
        return self.plus(other.scaled(Fraction(-1)))

    def times(self, other: "Sum") -> "Sum":
        if self.terms and other.terms:
            raise SpecificationError("it multiplies two variables, but arithmetic must be linear")
        return other.scaled(self.constant) if other.terms else self.scaled(other.constant)

    def divided_by(self, other: "Sum") -> "Sum":
        if other.terms:
            raise SpecificationError("it divides by a variable, but arithmetic must be linear")
        if not other.constant:
            raise SpecificationError("it divides by zero")
        return self.scaled(1 / other.constant)

    def scaled(self, factor: Fraction) -> "Sum":
        terms = {name: each * factor for name, each in self.terms.items()}
        return Sum(terms, self.constant * factor)


def related(left: Sum, operator: str, right: Sum) -> Formula:
    """A plain comparison where one will do, since automata decide those by themselves."""
    difference = left.minus(right)
    if not difference.terms:
        raise SpecificationError("it compares two constants")
    terms = tuple((each, Reference(name)) for name, each in difference.terms.items())
    relation = Relation(terms, operator, -difference.constant)
    return as_comparison(relation) or relation


def with_kinds(relation: Relation, kinds: Mapping[str, Kind], where: Location) -> Relation:
    """`relation` on attributes of their declared types. An undeclared one follows the others."""
    declared = {each.attribute: kinds.get(each.attribute) for _, each in relation.terms}
    texts = {name: kind for name, kind in declared.items() if kind and not kind.numeric}
    coefficients = sorted(coefficient for coefficient, _ in relation.terms)
    needs_numbers = (
        relation.operator in MIRRORED
        or relation.constant
        or coefficients != [-1, 1]
        or any(kind and kind.numeric for kind in declared.values())
    )
    for name, kind in texts.items() if needs_numbers else ():
        raise SpecificationError(f"{name!r} is declared as {kind}, but is used as a number", where)
    default = Kind.NUMBER if needs_numbers else next(iter(texts.values()), None)
    terms = [(c, replace(r, kind=declared[r.attribute] or default)) for c, r in relation.terms]
    return replace(relation, terms=tuple(terms))
