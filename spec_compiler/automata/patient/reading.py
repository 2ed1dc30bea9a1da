"""The patient as a case remembers them, and one moment's reading of terms and attributes."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from spec_compiler.automata.occurrence import Attributes, Time
from spec_compiler.model.formulas import Reference
from spec_compiler.model.relations import Concrete, Undecided, kept, typed
from spec_compiler.model.terms import Derived

Held = tuple[int, str, Time | None, Time | None]
"""A state by number, its key, its latest start if that counts, and its end if it lingers."""

Entries = tuple[tuple[Time, Any], ...]
"""Values with their times, the oldest first. Where age does not count, the time is 0."""


class Patient(NamedTuple):
    """Plain tuples below this level, as MessagePack gives them back."""

    held: tuple[Held, ...] = ()
    """In the order in which they began."""
    series: tuple[tuple[int, Entries], ...] = ()
    """By number, of those that have any entries."""
    has_begun: bool = False
    """Before the first event nothing is true, not even that something is false."""


class Meanings(Protocol):
    """Sets of terms are masks."""

    readers: Mapping[str, Callable[["Reading"], object]]

    def truth(self, patient: Patient) -> int: ...

    def memberships(self, attributes: Attributes) -> int: ...


class Reading:
    """It serves as an event's attributes, with the terms among them."""

    __slots__ = (
        "_meanings",
        "_members",
        "_values",
        "activity",
        "attributes",
        "before",
        "demands",
        "lacking",
        "patient",
        "touched",
        "truth",
    )

    def __init__(
        self, meanings: Meanings, patient: Patient, activity: int, attributes: Attributes
    ) -> None:
        self._meanings = meanings
        self.activity, self.attributes = activity, attributes
        self.lacking: list[Reference] = []
        self.before: Reading | None = None
        """Given if the patient has changed."""
        self.touched = 0
        """The terms that may have."""
        self.demands = 0
        """In a plan, the results that the rule which is reading demands to be recent."""
        self._members: int | None = None
        self.become(patient)

    def become(self, patient: Patient) -> None:
        self.patient = patient
        self.truth = self._meanings.truth(patient)
        """The states that hold, and the counts and series that are not empty."""
        self._values: dict[str, object] = {}

    def demand(self, results: int) -> None:
        """From now on it is read by a rule that demands these results."""
        if results != self.demands:
            self.demands, self._values = results, {}
            if self.before is not None:
                self.before.demand(results)

    @property
    def members(self) -> int:
        """The tests for a class that the event passes."""
        if self._members is None:
            self._members = self._meanings.memberships(self.attributes)
        return self._members

    def get(self, name: str, /) -> object:
        if not isinstance(name, Derived):
            return self.attributes.get(name)
        if name not in self._values:
            self._values[name] = self._meanings.readers[name](self)
        return self._values[name]

    def read(self, reference: Reference) -> Concrete | None:
        value = typed(reference.kind, kept(self.get(reference.attribute)))
        if value is None or type(reference) is Undecided:
            self.lacking.append(reference)
        return value
