"""What every tracker offers, and the event as it sees it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import ACTIVITY, Alphabet
from spec_compiler.automata.dfa import Dfa, minimise_from, started_by
from spec_compiler.automata.diagrams import Node, Region
from spec_compiler.automata.domains import ABSENT
from spec_compiler.automata.states import Product, State, link
from spec_compiler.model.formulas import TRUE, Formula, Reference, Verdict, atoms
from spec_compiler.model.pairings import Argument, Window
from spec_compiler.model.relations import Concrete, Read, is_relation, kept, typed

MAX_REMEMBERED = 256
"""Events for one clause of a constraint, or runs for one net."""

_MAX_STANDINGS = 1_000

Memory = tuple[Any, ...]
"""Plain tuples all the way down, as MessagePack gives them back."""

ASLEEP: Memory = ()
"""Of a part that no event has started. It is never stored."""

Time = int


class Thin(Protocol):
    def __call__(self, times: Sequence[Time], *, merge: bool) -> Sequence[Time]:
        """Leaves some out, or with `merge` puts a stretch of time in the place of several."""


def _unwatched(_component: str) -> Verdict:
    raise AssertionError("a part that watches a component is only moved with the whole case")


class Occurrence:
    """An event. It notes which values were asked for in vain."""

    def __init__(
        self,
        alphabet: Alphabet,
        activity: int,
        attributes: Mapping[str, object],
        time: int,
        verdict_of: Callable[[str], Verdict] = _unwatched,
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

    def within(self, window: Window, since: Time) -> bool:
        """Only this and `outlasts` measure time, so that the planner can leave times open."""
        return window.spans(since, self.time)

    def outlasts(self, window: Window, since: Time) -> bool:
        """Whether the window has surely closed."""
        return self.time > since + window.most

    def beside(self, stored: Mapping[str, Concrete | None]) -> Read:
        return lambda r: typed(r.kind, stored.get(r.attribute)) if r.stored else self.read(r)


class Seat(NamedTuple):
    """Where in the specification a tracker is."""

    slot: int
    component: int
    start: Region | None
    alphabet: Alphabet


class Standing(State):
    """Where a tracker stands, times and values aside.

    As an automaton it is the `relaxed` one. But it also says which events may upset the part itself
    or help it, so that the planner puts it in the right cluster.
    """

    __slots__ = ("_starts", "_threats", "relaxed", "tracker")

    def __init__(
        self, tracker: "Tracker", relaxed: State, threats: Sequence[int], starts: int = 0
    ) -> None:
        """A threat is a mask of activities that can upset it together, after one of `starts`."""
        for name in State.__slots__:
            setattr(self, name, getattr(relaxed, name))
        self.tracker, self.relaxed, self._threats, self._starts = tracker, relaxed, threats, starts
        self.sees |= tracker.listens | starts
        self.demands |= tracker.demands
        self.uses |= tracker.demands

    def can_be_upset(self, activities: int) -> bool:
        may_start = not self._starts or self._starts & (activities | 1)
        threatened = may_start and any(not threat & ~activities & ~1 for threat in self._threats)
        return threatened or self.relaxed.can_be_upset(activities)


def relaxed(states: Iterable[State]) -> Product:
    """As plain automata."""
    return tuple([state.relaxed if isinstance(state, Standing) else state for state in states])


class Tracker(ABC):
    """A kind of rule that no finite automaton can follow. It holds no case.

    A new kind needs `step` and `state`; the other methods let it have deadlines and advice. Sets of
    activities are masks.
    """

    window: Window | None = None
    tests_values = True
    """False if its events can be told apart by `distinctions`. Then its advice is exact."""
    distinctions: Sequence[Region] = ()
    awaits: tuple[int, Region] | None = None
    """Given if all that the part asks is that such an event follows soon enough."""
    holds_back = 0
    """Given if all that it asks is that these activities wait: see `held_until`."""
    is_alone = True
    """False if it watches another component, and so can only be moved with that."""
    may_ban = False
    """Whether `suspects` can name events that time lifts, or that were allowed at the start."""
    demands = 0
    """The activities that may help it, although the relaxed automaton has no need of them."""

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
        self._standings: dict[tuple[State, tuple[int, ...]], Standing] = {}

    @abstractmethod
    def step(self, memory: Memory, event: Occurrence) -> Memory | None:
        """`None` if the event breaks the part for good. The deadline must not have passed."""

    @abstractmethod
    def state(self, memory: Memory, now: int) -> State:
        """Where the relaxed automaton stands."""

    def after(self, memory: Memory, event: Occurrence) -> Memory | None:
        """Like `step`, for a part that may be `ASLEEP`."""
        if memory:
            return self.step(memory, event)
        return self.step(self.fresh, event) if self.starts_at(event) else ASLEEP

    @cached_property
    def asleep(self) -> Standing:
        return Standing(self, self.states[0], self.threats(self.fresh, 0), self.wakes)

    def standing(self, memory: Memory, now: int) -> Standing:
        """There are few, so they can be compared by identity."""
        if not memory:
            return self.asleep
        key = (relaxed := self.state(memory, now)), self.threats(memory, now)
        if key not in self._standings:
            if len(self._standings) > _MAX_STANDINGS:
                self._standings.clear()
            self._standings[key] = Standing(self, relaxed, key[1] * (not relaxed.settled))
        return self._standings[key]

    def threats(self, memory: Memory, now: int) -> tuple[int, ...]:
        """Sets of activities such that no trace without one of them upsets a part that is met."""
        return tuple(1 << activity for activity in diagrams.bits(self.listens))

    def retimed(self, memory: Memory, change: Callable[[Time], Time]) -> Memory:
        """With every remembered time changed, in a way that keeps their order."""
        return memory

    def thinned(self, memory: Memory, is_over: Callable[[Time], bool], thin: "Thin") -> Memory:
        """Without the times whose windows are over, and with few others, in the part's favour."""
        return memory

    def held_until(self, memory: Memory, activity: int) -> Time | None:
        """The last moment at which the activity is held back."""
        return None

    def waits_since(self, memory: Memory) -> tuple[str | None, Time] | None:
        """The activity, if known, and the time from which the `deadline` counts."""
        return None

    def size(self, memory: Memory) -> int:
        """How many events or runs are remembered."""
        return 0

    def overflowed(self, memory: Memory) -> bool:
        """Whether something had to be forgotten. That is always done in the part's favour."""
        return False

    def deadline(self, memory: Memory) -> int | None:
        """The last moment at which the part can be met, if no event comes."""
        since = self.window and self.waits_since(memory)
        return since[1] + self.window.most if since and self.window else None

    def bounds(self, memory: Memory) -> Iterable[int]:
        """For each window, the moment at which it opens and then that at which it closes."""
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
