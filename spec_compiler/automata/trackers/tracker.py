"""What every tracker offers, and the event as it sees it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import ACTIVITY, Alphabet
from spec_compiler.automata.dfa import Dfa, minimise_from, started_by
from spec_compiler.automata.diagrams import Node, Region
from spec_compiler.automata.domains import ABSENT
from spec_compiler.automata.states import State, link
from spec_compiler.model.formulas import TRUE, Formula, Reference, Verdict, atoms
from spec_compiler.model.pairings import Argument
from spec_compiler.model.relations import Concrete, Read, is_relation, kept, typed

MAX_REMEMBERED = 256
"""Events for one clause of a constraint, or runs for one net."""

Memory = tuple[Any, ...]
"""Plain tuples all the way down, as MessagePack gives them back."""


class Occurrence:
    """An event. It notes which values were asked for in vain."""

    def __init__(
        self,
        alphabet: Alphabet,
        activity: int,
        attributes: Mapping[str, object],
        time: int,
        verdict_of: Callable[[str], Verdict],
    ) -> None:
        self.activity = activity
        self.time = time
        self.verdict_of = verdict_of
        """Another component's verdict after this event."""
        self.lacking: list[Reference] = []
        self._alphabet = alphabet
        self._attributes = attributes

    def cell(self, variable: int) -> int:
        """The bit that a diagram follows."""
        if variable == ACTIVITY:
            return 1 << self.activity
        domain = self._alphabet.by_variable[variable]
        if (bit := domain.classify(self._attributes.get(domain.name))) == ABSENT:
            self.lacking.append(Reference(domain.name, min(domain.kinds)))
        return bit

    def read(self, reference: Reference) -> Concrete | None:
        value = typed(reference.kind, kept(self._attributes.get(reference.attribute)))
        if value is None:
            self.lacking.append(reference)
        return value

    def beside(self, stored: Mapping[str, Concrete | None]) -> Read:
        return lambda r: typed(r.kind, stored.get(r.attribute)) if r.stored else self.read(r)


class Seat(NamedTuple):
    """Where in the specification a tracker is."""

    slot: int
    component: int
    start: Region | None
    alphabet: Alphabet


class Tracker(ABC):
    """A tracker holds no case. Sets of activities are masks."""

    fresh: Memory
    """The memory before the first event that counts."""
    states: Sequence[State]
    """Of the relaxed automaton. The first stands for a case that has not woken the tracker."""
    identity: object
    """All that gives a stored memory its meaning, for the digest of the behaviour."""
    wakes: int
    """The activities that may change a fresh memory."""
    listens: int
    """Those that may change any."""

    def __init__(self, seat: Seat) -> None:
        self.seat = seat
        self.broken, self.met = self._link(Dfa([0], [False]))[0], self._link(Dfa([0], [True]))[0]
        self.met.settled, self.met.verdict = True, Verdict.PERMANENTLY_SATISFIED

    @abstractmethod
    def step(self, memory: Memory, event: Occurrence) -> Memory | None:
        """`None` if the event breaks the part for good. The deadline must not have passed."""

    @abstractmethod
    def state(self, memory: Memory, now: int) -> State:
        """Where the relaxed automaton stands."""

    def size(self, memory: Memory) -> int:
        """How many events or runs are remembered."""
        return 0

    def overflowed(self, memory: Memory) -> bool:
        """Whether something had to be forgotten. That is always done in the part's favour."""
        return False

    def deadline(self, memory: Memory) -> int | None:
        """The last moment at which the part can be met, if no event comes."""
        return None

    def bounds(self, memory: Memory) -> Iterable[int]:
        """The moments at which a window opens or closes."""
        return ()

    def served(self, before: Memory, after: Memory) -> bool:
        """Whether an event that the relaxed automaton called for really counted."""
        return before != after

    def wish(self, memory: Memory, activity: int) -> Formula:
        """What the remembered values ask of an event of this activity, for it to count."""
        return TRUE

    def suspects(self, memory: Memory, now: int) -> Iterable[tuple[int, Formula]]:
        """Events that may break the part now, although the relaxed automaton allows them."""
        return ()

    def tests(self, memory: Memory, activity: int) -> Iterable[Formula]:
        """Further conditions on such an event's values that can make a difference later."""
        return ()

    def _adopt(self, relaxed: Dfa, entries: Sequence[int]) -> list[State]:
        """Sets `states`, and gives those of `entries`."""
        if self.seat.start is not None:
            relaxed, entries = started_by(relaxed, self.seat.start), [n + 1 for n in entries]
            pieces = self.seat.alphabet.by_activity(self.seat.start)
            self.wakes = sum(activities for activities, region in pieces if region)
        minimal, numbers = minimise_from(relaxed, entries)
        self.states = self._link(minimal)
        return [self.states[number] for number in numbers]

    def _link(self, minimal: Dfa) -> list[State]:
        states = link(minimal, self.seat.slot, self.seat.component, self.seat.alphabet)
        for state in states:
            if state.settled:  # that the relaxation cannot fail says nothing of the part
                state.settled, state.verdict = False, Verdict.TEMPORARILY_SATISFIED
        return states

    def starts_at(self, event: Occurrence) -> bool:
        region = 1 if self.seat.start is None else self.seat.start
        while isinstance(region, Node):
            region = diagrams.follow(region, event.cell(region.variable))
        return bool(region)


def relations_in(
    arguments: Iterable[Argument], activity: int, alphabet: Alphabet
) -> Iterator[Formula]:
    """The tests that relate two values of one event of `activity`."""
    for name, condition in arguments:
        if alphabet.numbers[name] == activity:
            yield from filter(is_relation, atoms(condition))
