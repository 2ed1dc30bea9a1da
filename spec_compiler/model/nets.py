"""Data Petri nets."""

from collections.abc import Mapping
from dataclasses import dataclass

from spec_compiler.errors import Location
from spec_compiler.model.formulas import Formula, Relation, atoms
from spec_compiler.model.values import Kind, Value

Marking = tuple[int, ...]
"""The number of tokens on each place, in the order of `Net.places`."""

Arcs = tuple[tuple[int, int], ...]
"""Pairs of a place's index and a weight."""


@dataclass(frozen=True, slots=True)
class Transition:
    name: str
    activity: str | None
    """`None` for a silent transition."""
    consumes: Arcs
    produces: Arcs
    guard: Formula
    writes: frozenset[str]
    where: Location
    guard_text: str = ""
    """As the file has it."""


@dataclass(frozen=True, slots=True)
class Net:
    places: tuple[str, ...]
    transitions: tuple[Transition, ...]
    initial: Marking
    finals: frozenset[Marking]
    kinds: Mapping[str, Kind]
    """The declared type of each variable."""
    initial_values: Mapping[str, Value]
    where: Location

    @property
    def relates_values(self) -> bool:
        return any(isinstance(a, Relation) for each in self.transitions for a in atoms(each.guard))

    def shapes(self) -> list[object]:
        """The transitions, without their names and places in a file."""
        return [
            (t.activity, t.consumes, t.produces, t.guard, sorted(t.writes))
            for t in self.transitions
        ]
