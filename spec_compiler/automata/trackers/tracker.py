"""What every tracker offers, and the event as it sees it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.dfa import Dfa, minimise_from, started_by
from spec_compiler.automata.diagrams import Region
from spec_compiler.automata.lifecycle import Lifecycle
from spec_compiler.automata.occurrence import Occurrence, Time
from spec_compiler.automata.states import Product, State, link
from spec_compiler.model.formulas import TRUE, Formula, Verdict, atoms
from spec_compiler.model.pairings import Argument, Window
from spec_compiler.model.relations import is_relation

MAX_REMEMBERED = 256
"""Events for one clause of a constraint, or runs for one net."""

_MAX_STANDINGS = 1_000

Memory = tuple[Any, ...]
"""Plain tuples all the way down, as MessagePack gives them back."""

ASLEEP: Memory = ()
"""Of a part that no event has started. It is never stored."""

Mark = tuple[Any, ...]
"""A remembered event: its time, then the values that a link reads of it."""

Marks = tuple[Mark, ...]


class Thin(Protocol):
    def __call__(self, times: Sequence[Time], *, merge: bool) -> Sequence[Time]:
        """Leaves some out, or with `merge` puts a stretch of time in the place of several."""


class Seat(NamedTuple):
    """Where in the specification a tracker is."""

    slot: int
    component: int
    start: Region | None
    alphabet: Alphabet
    life: Lifecycle | None = None
    """Given in continuous mode."""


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

    A new kind needs `step`, `go_on` and `state`; the other methods let it have deadlines and
    advice. Sets of activities are masks.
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
    follows_time = False
    """Whether it also hears of moments at which only time has changed the patient."""
    asks_for_care = False
    """Whether it is a duty and never a ban, so that no plan may get rid of it by stopping it."""
    may_ban = False
    """Whether `suspects` can name events that time lifts, or that were allowed at the start."""
    demands = 0
    """The activities that may help it, although the relaxed automaton has no need of them."""

    fresh: Memory
    """The memory before the first event that counts."""
    stopped: Memory
    """The memory of a part that has been stopped, and that nothing can start again."""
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
        """Like `step`, for a part that may be `ASLEEP`, and that the event may stop or start."""
        if (life := self.seat.life) is not None:
            if memory == self.stopped:
                return memory
            if life.planned_stop and event.is_in(life.planned_stop):
                return self._lifted(memory or (ASLEEP if life.start else self.fresh), event)
            may_restart = memory and life.restarts and life.start and event.is_in(life.start)
            if may_restart and self.is_over(memory, event):
                memory = ASLEEP
        if memory:
            return self.step(memory, event)
        start = self.seat.start
        return self.step(self.fresh, event) if start is None or event.is_in(start) else ASLEEP

    def _lifted(self, memory: Memory, event: Occurrence) -> Memory | None:
        if memory and not self.state(memory, 0).accepting:
            judged = self.step(memory, event)
            if judged is None or not self.state(judged, 0).accepting:
                return None
        return self.stopped if self.seat.start is None else ASLEEP

    @abstractmethod
    def go_on(self, memory: Memory, event: Occurrence) -> tuple[Memory, Marks | None]:
        """The step in continuous mode. If it is a breach, also the earlier events behind it."""

    def begun(self, event: Occurrence) -> Memory:
        """The memory with which it starts in continuous mode, where that may be at no event."""
        return self.fresh

    def lapsed(self, memory: Memory) -> Memory:
        """In continuous mode, once the `deadline` has been missed."""
        raise AssertionError("it has no deadline")

    def overdue(self, memory: Memory) -> Sequence[Time]:
        """The missed deadlines of what is still owed."""
        return ()

    def is_over(self, memory: Memory, event: Occurrence) -> bool:
        """Whether, at the event's time, it may start afresh."""
        return False

    def activated_by(self, event: Occurrence) -> bool:
        return True

    def marks(self, memory: Memory) -> Marks | None:
        """The events that are remembered, if it remembers single ones."""
        return None

    def awaited(self, memory: Memory, now: int) -> int:
        """The activities that would bring it closer to being met."""
        state = self.state(memory, now)
        return sum(
            1 << activity
            for activity, branch in state.on.items()
            if any(s.distance < state.distance and not s.dead for s in diagrams.leaves(branch))
        )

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

    def _adopt(
        self, relaxed: Dfa, entries: Sequence[int], is_over: Callable[[int], bool] = lambda _: False
    ) -> list[State]:
        """Sets `states`, and gives those of `entries`."""
        start, life, activities = self.seat.start, self.seat.life, self.seat.alphabet.activities_in
        if start is not None:
            self.wakes = activities(start)
        if life is not None:
            relaxed, (*entries, _) = life.automaton(relaxed, entries, is_over)
            self.listens |= activities(life.planned_stop) | activities(start or 0)
            self.wakes |= activities(life.planned_stop) if start is None else 0
        elif start is not None:
            relaxed, entries = started_by(relaxed, start), [n + 1 for n in entries]
        minimal, numbers = minimise_from(relaxed, entries)
        self.states = self._link(minimal)
        return [self.states[number] for number in numbers]

    def _link(self, minimal: Dfa) -> list[State]:
        states = link(minimal, self.seat.slot, self.seat.component, self.seat.alphabet)
        for state in states:
            if state.settled:  # that the relaxation cannot fail says nothing of the part
                state.settled, state.verdict = False, Verdict.TEMPORARILY_SATISFIED
        return states


def relations_in(
    arguments: Iterable[Argument], activity: int, alphabet: Alphabet
) -> Iterator[Formula]:
    """The tests that relate two values of one event of `activity`."""
    for name, condition in arguments:
        if alphabet.numbers[name] == activity:
            yield from filter(is_relation, atoms(condition))
