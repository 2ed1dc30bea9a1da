"""A specification: named, priced components."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from typing import Literal, NamedTuple, get_args

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.feeds import FhirMapping, Hl7Mapping
from spec_compiler.model.formulas import (
    FALSE,
    TRUE,
    Activity,
    Atom,
    Comparison,
    Formula,
    atoms,
    breached_in,
)
from spec_compiler.model.nets import Net
from spec_compiler.model.pairings import Argument, Pairing, Window
from spec_compiler.model.relations import references
from spec_compiler.model.terms import PatientState, Term, grounds, is_timed, terms_in
from spec_compiler.model.values import Kind

MAX_COST = 10**12
"""Sums of costs stay exact for consumers that read JSON numbers as doubles."""

Severity = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)
"""The mildest first."""


class Binding(NamedTuple):
    """A complete event of `activity` carries `attribute`."""

    activity: str
    attribute: str
    kind: Kind | None


@dataclass(frozen=True, slots=True)
class Constraint:
    name: str
    formula: Formula
    """With a `pairing`, only the plain template, which says what events are tested."""
    where: Location
    arguments: tuple[Argument, ...] = ()
    """Of a Declare template, the activation first."""
    window: Window | None = None
    """Between the events of a pair; without a `pairing`, from the first event."""
    pairing: Pairing | None = None
    template: str | None = None


@dataclass(frozen=True, slots=True)
class Form(Constraint):
    """A rule whose `template` is `never`, `goal`, `when` or `every`. Its formula is only a list.

    The window is the time allowed for `do`, or for the goal.
    """

    condition: Formula = TRUE
    do: Formula = FALSE


@dataclass(frozen=True, slots=True)
class Model:
    """What a component demands: all of its parts, which are one net or some constraints."""

    parts: tuple[Net | Constraint, ...]
    bindings: tuple[Binding, ...] = ()
    declared_activities: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """What the author should know about how the file was read."""


@dataclass(frozen=True, slots=True)
class Component:
    name: str
    cost: int
    model: Model
    where: Location
    starts_on: Formula | None = None
    description: str | None = None
    severity: Severity = "warning"
    source: str | None = None
    """A citation or URL."""
    stops_on: Formula | None = None
    keeps_overdue: bool = True
    """Whether a duty stays owed after its deadline."""

    def __post_init__(self) -> None:
        if not 0 <= self.cost <= MAX_COST:
            raise SpecificationError(
                f"the cost of {self.name!r} must be between 0 and {MAX_COST:,}", self.where
            )

    def tested(self) -> set[str]:
        """The attributes, those that it relates included."""
        return {each.attribute for test in grounds(self.tests()) for each in references(test)}

    def tests(self) -> Iterator[Atom]:
        """Its atoms, and those of its links."""
        yield from self.atoms()
        for part in self.model.parts:
            if isinstance(part, Constraint) and part.pairing:
                yield from atoms(part.pairing.link)

    def atoms(self) -> Iterator[Atom]:
        """Everything that the component tests."""
        yield from atoms(self.starts_on or FALSE)
        yield from atoms(self.stops_on or FALSE)
        for part in self.model.parts:
            if isinstance(part, Constraint):
                yield from atoms(part.formula)
            else:
                for transition in part.transitions:
                    yield from atoms(transition.guard)


@dataclass(frozen=True, slots=True)
class Specification:
    name: str
    components: tuple[Component, ...]
    where: Location
    ends_on: Formula | None = None
    activity_aliases: Mapping[str, str] = field(default_factory=dict)
    """From what events say to what the components say."""
    attribute_aliases: Mapping[str, str] = field(default_factory=dict)
    fhir: FhirMapping | None = None
    hl7: Hl7Mapping | None = field(default=None, kw_only=True)
    observed: frozenset[str] = frozenset()
    """The attributes whose values are found out, and that nobody can choose."""
    chosen: frozenset[str] = field(default=frozenset(), kw_only=True)
    """The attributes that are doses and not results, although `latest` or the like reads them."""
    unplanned: frozenset[str] = frozenset()
    """The activities that happen, but that nobody chooses or counts on."""
    timezone: tzinfo = UTC
    """For times without an offset, and for times in messages."""
    continuous: bool = False
    """Whether a component goes on after a breach."""
    stops_on: Formula | None = None
    """It lifts every component."""
    classes: Mapping[str, Collection[str]] = field(default_factory=dict)
    """The members are spelled `as_key`, and come in the author's order."""
    spellings: Mapping[str, str] = field(default_factory=dict)
    """How the author wrote a member or a key, where that differs."""
    displays: Mapping[str, str] = field(default_factory=dict)
    """What a ValueSet calls a member that is a code."""
    states: tuple[PatientState, ...] = ()
    """As declared. Those that no condition reads are not followed."""

    def __post_init__(self) -> None:
        if not self.components:
            raise SpecificationError("the specification has no components", self.where)
        first: dict[str, Component] = {}
        for component in self.components:
            if (earlier := first.setdefault(component.name, component)) is not component:
                raise SpecificationError(
                    f"the name {component.name!r} is already taken at {earlier.where}",
                    component.where,
                )

    def feeds(self) -> list[FhirMapping | Hl7Mapping]:
        return [each for each in (self.fhir, self.hl7) if each is not None]

    def timed(self) -> list[Component]:
        """The components that have a time window, or that read what time can change."""
        everywhere = any(map(is_timed, terms_in(self._own_atoms())))
        return [
            component
            for component in self.components
            if everywhere
            or any(isinstance(part, Constraint) and part.window for part in component.model.parts)
            or any(map(is_timed, terms_in(component.tests())))
        ]

    def terms(self) -> list[Term]:
        """Each after those that it rests on."""
        return terms_in(self.tests())

    def lifting(self) -> set[str]:
        """The attributes that `stops_on` tests."""
        return {
            reference.attribute
            for test in grounds(atoms(self.stops_on or FALSE))
            for reference in references(test)
        }

    def activities(self) -> set[str]:
        declared = [name for each in self.components for name in each.model.declared_activities]
        named = {atom.name for atom in self._atoms() if isinstance(atom, Activity)}.union(declared)
        return {name for name in named if not (self.continuous and breached_in(name))}

    def attributes(self) -> set[str]:
        """Those that are tested, written or bound."""
        bound = [binding.attribute for each in self.components for binding in each.model.bindings]
        return self.tested().union(bound)

    def tested(self) -> set[str]:
        return {reference.attribute for atom in self._atoms() for reference in references(atom)}

    def texts(self) -> dict[str, set[str]]:
        """The texts that each attribute is compared with."""
        texts: dict[str, set[str]] = {}
        for atom in self._atoms():
            if isinstance(atom, Comparison) and isinstance(atom.constant, str):
                texts.setdefault(atom.attribute, set()).add(atom.constant)
        return texts

    def _atoms(self) -> Iterator[Atom]:
        return grounds(self.tests())

    def _own_atoms(self) -> Iterator[Atom]:
        yield from atoms(self.ends_on or FALSE)
        yield from atoms(self.stops_on or FALSE)

    def tests(self) -> Iterator[Atom]:
        yield from self._own_atoms()
        for component in self.components:
            yield from component.tests()
