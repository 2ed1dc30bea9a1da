"""A tracker's memory as a state, so that the planner can ask what an event would do right now."""

from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import Any

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import UNNAMED
from spec_compiler.automata.diagrams import Diagram, Region
from spec_compiler.automata.states import State
from spec_compiler.automata.trackers.tracker import Memory, Standing, Tracker
from spec_compiler.planner.search import Move, split
from spec_compiler.planner.timed.course import stepped

_COPIED = [name for name in State.__slots__ if name not in ("on", "otherwise")]


class TimedState(Standing):
    """Its times count from now, and its links lead to where an event leaves it at this instant."""

    __slots__ = ("_states", "memory", "standing")

    def __init__(self, standing: Standing, memory: Memory, states: "TimedStates") -> None:
        for name in _COPIED:
            setattr(self, name, getattr(standing, name))
        self.tracker, self.relaxed = standing.tracker, standing.relaxed
        self.standing, self.memory, self._states = standing, memory, states

    def __getattr__(self, name: str) -> Any:
        """The links are made when they are first followed, since there is no end to them."""
        if name not in ("on", "otherwise"):
            raise AttributeError(name)
        self.on = {
            activity: self._branch(activity) for activity in self._states.named(self.tracker)
        }
        self.otherwise = self._branch(UNNAMED)
        return getattr(self, name)

    def _branch(self, activity: int) -> Diagram[State]:
        branch: Diagram[State] | None = None
        for region in self._states.pieces(self.tracker, activity):
            after = stepped(
                self.tracker, self.memory, Move(activity, diagrams.first_member(region)), 0
            )
            target = self.tracker.broken if after is None else self._states.of(self.tracker, after)
            target = self if after == self.memory else target
            branch = target if branch is None else diagrams.choose(region, target, branch)
        return branch or self


class TimedStates:
    def __init__(self) -> None:
        self.of = lru_cache(maxsize=20_000)(self._of)
        self.named = cache(_named)
        self.pieces = lru_cache(maxsize=20_000)(_pieces)

    def _of(self, tracker: Tracker, memory: Memory) -> TimedState:
        return TimedState(tracker.standing(memory, 0), memory, self)

    def split(self, region: Region, activity: int, states: Iterable[State]) -> list[Region]:
        """Into the events that no state can tell apart, now or later."""
        pieces = [region]
        for state in states:
            if not state.sees >> activity & 1:
                continue
            if isinstance(state, Standing):
                own = self.pieces(state.tracker, activity)
                if len(own) > 1:
                    pieces = [both for a in pieces for b in own if (both := diagrams.both(a, b))]
            elif isinstance(branch := state.on.get(activity, state.otherwise), diagrams.Node):
                pieces = [piece for each in pieces for _, piece in split(each, branch)]
        return pieces


def _distinctions(tracker: Tracker) -> list[Region]:
    start, life = tracker.seat.start, tracker.seat.life
    return [*tracker.distinctions, *filter(None, [start, life and life.planned_stop])]


def _named(tracker: Tracker) -> Sequence[int]:
    by_activity = tracker.seat.alphabet.by_activity
    masks = [mask for each in _distinctions(tracker) for mask, _ in by_activity(each)[1:]]
    return sorted({activity for mask in masks for activity in diagrams.bits(mask)})


def _pieces(tracker: Tracker, activity: int) -> Sequence[Region]:
    alphabet = tracker.seat.alphabet
    pieces = [alphabet.complete[activity]]
    for distinction in _distinctions(tracker):
        own = next(rest for mask, rest in alphabet.by_activity(distinction) if mask >> activity & 1)
        pieces = [piece for each in pieces if each for _, piece in split(each, own)]
    return pieces


def memories_in(states: Iterable[State]) -> dict[int, Memory]:
    return {state.slot: state.memory for state in states if isinstance(state, TimedState)}
