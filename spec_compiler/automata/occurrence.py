"""An event as a part sees it."""

from collections.abc import Callable, Mapping
from typing import Protocol

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import ACTIVITY, Alphabet
from spec_compiler.automata.diagrams import Diagram, Node, Region, T
from spec_compiler.automata.domains import ABSENT, Spread
from spec_compiler.model.formulas import Reference, Verdict
from spec_compiler.model.pairings import Window
from spec_compiler.model.relations import Concrete, Read, Undecided, kept, typed
from spec_compiler.model.values import Kind

Time = int


class Attributes(Protocol):
    def get(self, name: str, /) -> object: ...


def _unwatched(_component: str, _verdict: Verdict) -> bool:
    raise AssertionError("a part that watches a component is only moved with the whole case")


class Occurrence:
    """An event. It notes which values were asked for in vain."""

    def __init__(
        self,
        alphabet: Alphabet,
        activity: int,
        attributes: Attributes,
        time: int,
        has_verdict: Callable[[str, Verdict], bool] = _unwatched,
    ) -> None:
        self.activity = activity
        self.time = time
        self.has_verdict = has_verdict
        """Of another component, after this event."""
        self.lacking: list[Reference] = []
        self._alphabet = alphabet
        self.attributes = attributes
        self.is_event = True
        """False for a moment at which only time has changed what holds of the patient."""
        self.is_supposed = False
        """True for a step of a plan, whose results nobody knows yet."""
        self.slot: int | None = None
        """The part that is looking at it, which matters only to a range."""

    def cell(self, variable: int) -> int:
        """The bit that a diagram follows."""
        if variable == ACTIVITY:
            return 1 << self.activity
        domain = self._alphabet.by_variable[variable]
        if (bit := domain.classify(self.attributes.get(domain.name))) == ABSENT:
            self.lacking.append(Reference(domain.name, min(domain.kinds)))
        elif type(bit) is Spread:
            bit, is_decided = self._alphabet.choice(bit, self.slot)
            self.lacking += [] if is_decided else [Undecided(domain.name, Kind.NUMBER)]
        return bit

    def leaf(self, diagram: Diagram[T]) -> T:
        while isinstance(diagram, Node):
            diagram = diagrams.follow(diagram, self.cell(diagram.variable))
        return diagram

    def is_in(self, region: Region) -> bool:
        return bool(self.leaf(region))

    def read(self, reference: Reference) -> Concrete | None:
        value = typed(reference.kind, kept(self.attributes.get(reference.attribute)))
        if value is None or type(reference) is Undecided:
            self.lacking.append(reference)
        return value

    def within(self, window: Window, since: Time) -> bool:
        """Only this and `outlasts` measure time, so that the planner can leave times open."""
        return window.spans(since, self.time)

    def has_reached(self, since: Time, duration: int) -> bool:
        return not self.within(Window(0, duration - 1), since) if duration else True

    def outlasts(self, window: Window, since: Time) -> bool:
        """Whether the window has surely closed."""
        return self.time > since + window.most

    def beside(self, stored: Mapping[str, Concrete | None]) -> Read:
        return lambda r: typed(r.kind, stored.get(r.attribute)) if r.stored else self.read(r)
