"""A specification: named, priced components."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.formulas import Atom, Formula, atoms
from spec_compiler.model.nets import Net
from spec_compiler.model.values import Kind

MAX_COST = 10**12
"""Sums of costs stay exact for consumers that read JSON numbers as doubles."""


class Binding(NamedTuple):
    """A complete event of `activity` carries `attribute`."""

    activity: str
    attribute: str
    kind: Kind | None


@dataclass(frozen=True, slots=True)
class Constraint:
    name: str
    formula: Formula
    where: Location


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

    def __post_init__(self) -> None:
        if not 0 <= self.cost <= MAX_COST:
            raise SpecificationError(
                f"the cost of {self.name!r} must be between 0 and {MAX_COST:,}", self.where
            )

    def atoms(self) -> Iterator[Atom]:
        """Everything that the component tests."""
        if self.starts_on is not None:
            yield from atoms(self.starts_on)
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
