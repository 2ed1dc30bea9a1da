"""Moves a case's automata and trackers together, for real events and for rehearsed ones."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.states import Product, State
from spec_compiler.automata.stepper import SLOT, Stepper
from spec_compiler.automata.trackers.tracker import Memory, Occurrence, Tracker
from spec_compiler.model.formulas import Reference, Verdict
from spec_compiler.model.values import Value
from spec_compiler.monitor.case import Track
from spec_compiler.monitor.outlook import Outlooks


class Situation(NamedTuple):
    product: Product
    """The automata that have ever moved."""
    tracks: tuple[Track, ...]
    """The trackers that have, by slot."""
    now: int


class Step(NamedTuple):
    activity: int
    attributes: Mapping[str, Value]
    time: int


class Effect(NamedTuple):
    situation: Situation
    is_last: bool
    broken: frozenset[int]
    """The components with a tracker that the event itself broke."""
    lacking: list[tuple[int, Reference]]
    """The values that components asked for in vain."""


class Situations:
    def __init__(self, compiled: Compiled, stepper: Stepper, outlooks: Outlooks) -> None:
        self.alphabet = compiled.alphabet
        self.trackers = compiled.trackers
        self._stepper = stepper
        self._outlooks = outlooks
        self._numbers = {component.name: i for i, component in enumerate(compiled.components)}
        self._rank = {slot: rank for rank, slot in enumerate(self.trackers)}
        self._woken_by: list[list[int]] = [[] for _ in self.alphabet.activities]
        for slot, tracker in self.trackers.items():
            for activity in diagrams.bits(tracker.wakes):
                self._woken_by[activity].append(slot)

    def product(self, situation: Situation) -> Product:
        """For the planner: the automata, with a relaxed state for each tracker."""
        relaxed = [self._state(track, situation.now) for track in situation.tracks]
        return tuple(sorted([*situation.product, *relaxed], key=SLOT))

    def live(self, situation: Situation) -> Iterator[tuple[Tracker, Memory]]:
        for track in situation.tracks:
            if track.memory is not None:
                yield self.trackers[track.slot], track.memory

    def hearing(self, situation: Situation, activity: int) -> Iterator[tuple[Tracker, Memory]]:
        """The trackers that an event of `activity` may move, those that it would wake included."""
        tracks = {track.slot: track.memory for track in situation.tracks}
        slots = {slot for slot in tracks if self.trackers[slot].listens >> activity & 1}
        slots.update([slot for slot in self._woken_by[activity] if slot not in tracks])
        for slot in sorted(slots, key=self._rank.__getitem__):
            if (memory := tracks.get(slot, self.trackers[slot].fresh)) is not None:
                yield self.trackers[slot], memory

    def deadline(self, track: Track) -> int | None:
        return None if track.memory is None else self.trackers[track.slot].deadline(track.memory)

    def at(self, situation: Situation, time: int) -> Situation:
        """With no event until `time`, so that every earlier deadline is missed."""
        tracks = [
            Track(track.slot, None, due)
            if (due := self.deadline(track)) is not None and due < time
            else track
            for track in situation.tracks
        ]
        return Situation(situation.product, tuple(tracks), time)

    def after(self, situation: Situation, step: Step) -> Effect:
        activity, attributes, time = step
        situation = self.at(situation, time)
        letter = self._stepper.letter(self.alphabet.activities[activity], attributes)
        product, is_last = self._stepper.advanced(situation.product, letter)
        tracks = {track.slot: track for track in situation.tracks}

        def verdict_of(name: str) -> Verdict:
            so_far = self.product(Situation(product, tuple(tracks.values()), time))
            return self._outlooks.verdict_of(self._numbers[name], so_far)

        broken, lacking = set(), []
        for tracker, memory in self.hearing(situation, activity):
            slot, component, start, _ = tracker.seat
            event = Occurrence(self.alphabet, activity, attributes, time, verdict_of)
            if slot in tracks or tracker.starts_at(event):
                new = tracker.step(memory, event)
                if new is None or tracker.state(new, time).dead:
                    tracks[slot] = Track(slot, None)
                    broken.add(component)
                elif new != memory or (start is not None and slot not in tracks):
                    tracks[slot] = tracks.get(slot, Track(slot, new))._replace(memory=new)
            lacking += [(component, reference) for reference in event.lacking]
        ordered = tuple([tracks[slot] for slot in sorted(tracks)])
        return Effect(Situation(product, ordered, time), is_last, frozenset(broken), lacking)

    def _state(self, track: Track, now: int) -> State:
        tracker = self.trackers[track.slot]
        return tracker.broken if track.memory is None else tracker.state(track.memory, now)
