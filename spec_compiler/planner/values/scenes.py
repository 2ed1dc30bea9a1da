"""One cluster's automata and trackers, moved by supposed events that have real values and times."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from spec_compiler.automata.alphabet import UNNAMED, Alphabet
from spec_compiler.automata.occurrence import Occurrence
from spec_compiler.automata.situations import Situation, Situations
from spec_compiler.automata.states import Product
from spec_compiler.automata.trackers.tracker import ASLEEP, Memory, Standing, Tracker
from spec_compiler.model.values import Value

_MAX_TIMES = 24

Part = tuple[Tracker, Memory]


class Step(NamedTuple):
    activity: int
    attributes: Mapping[str, Value]
    time: int

    def seen(self, alphabet: Alphabet) -> Occurrence:
        return Occurrence(alphabet, *self)


class Scene(NamedTuple):
    automata: Product
    trackers: tuple[Tracker, ...]
    memories: tuple[Memory | None, ...]
    """`None` for a part that is violated for good."""
    now: int
    whole: Situation | None
    """Given if a formula watches a component, since that may lie outside the cluster."""
    helpful: int
    """The activities for which the cluster was found. Others may upset parts outside it."""

    def relaxed(self, given_up: Collection[int] = ()) -> Product:
        states = [
            t.broken if memory is None else t.state(memory, self.now) if memory else t.states[0]
            for t, memory in zip(self.trackers, self.memories, strict=True)
        ]
        kept = [state for state in (*self.automata, *states) if state.component not in given_up]
        return tuple(sorted(kept, key=lambda state: state.slot))

    def unmet(self) -> set[int]:
        return {state.component for state in self.relaxed() if not state.accepting}

    def live(self) -> list[Part]:
        return [
            (t, memory) for t, memory in zip(self.trackers, self.memories, strict=True) if memory
        ]

    def hearing(self, activity: int, given_up: Collection[int] = ()) -> list[Part]:
        """The trackers that an event of `activity` may move, those that it would wake included."""
        return [
            (tracker, memory or tracker.fresh)
            for tracker, memory in zip(self.trackers, self.memories, strict=True)
            if _hears(tracker, memory, activity) and tracker.seat.component not in given_up
        ]

    def size(self) -> int:
        return sum([tracker.size(memory) for tracker, memory in self.live()])

    def times(self, start: int) -> Iterator[int]:
        """`start`, then each moment at which a window opens, and the first after one closes."""
        yield start
        bounds = {
            b for tracker, memory in self.live() for b in tracker.bounds(memory) if b >= start
        }
        yield from sorted(bounds - {start} | {bound + 1 for bound in bounds})[:_MAX_TIMES]

    def broken_since(self, before: "Scene") -> set[int]:
        return {
            tracker.seat.component
            for tracker, old, new in zip(self.trackers, before.memories, self.memories, strict=True)
            if new is None and old is not None
        }


class Stage:
    """Moves scenes as `Situations` moves a whole case."""

    def __init__(self, situations: Situations, watchers: Collection[int]) -> None:
        """`watchers` are the components that test another's verdict."""
        self.alphabet = situations.alphabet
        self._situations = situations
        self._watchers = watchers

    def scene(self, cluster: Product, situation: Situation) -> Scene:
        automata = tuple([state for state in cluster if not isinstance(state, Standing)])
        trackers = tuple([state.tracker for state in cluster if isinstance(state, Standing)])
        watches = any(tracker.seat.component in self._watchers for tracker in trackers)
        whole = situation if watches else None
        helpful = 1 << UNNAMED
        violated = {state.component for state in cluster if not state.accepting}
        for state in cluster:
            if state.component in violated:
                helpful |= self.alphabet.every_activity if state.moves_on & 1 else state.uses
            helpful |= state.demands
        memories = _memories(trackers, situation)
        return Scene(automata, trackers, memories, situation.now, whole, helpful)

    def at(self, scene: Scene, time: int) -> Scene:
        """With no event until `time`, so that every earlier deadline is missed."""
        if time == scene.now:
            return scene
        memories = [
            None if memory and (due := t.deadline(memory)) is not None and due < time else memory
            for t, memory in zip(scene.trackers, scene.memories, strict=True)
        ]
        whole = scene.whole and self._situations.at(scene.whole, time)
        return Scene(scene.automata, scene.trackers, tuple(memories), time, whole, scene.helpful)

    def after(self, scene: Scene, step: Step) -> Scene:
        automata, trackers, memories, now, whole, helpful = self.at(scene, step.time)
        if automata:
            cells = self.alphabet.cells(step.attributes)
            automata = tuple([state.step(step.activity, cells) for state in automata])
        if whole is not None:
            whole = self._situations.after(whole, self._situations.step(*step)).situation
            return Scene(automata, trackers, _memories(trackers, whole), now, whole, helpful)
        event = step.seen(self.alphabet)
        moved = [_moved(*part, event) for part in zip(trackers, memories, strict=True)]
        return Scene(automata, trackers, tuple(moved), now, None, helpful)

    def through(self, scene: Scene, steps: Iterable[Step]) -> Scene:
        for step in steps:
            scene = self.after(scene, step)
        return scene


def _memories(trackers: Iterable[Tracker], situation: Situation) -> tuple[Memory | None, ...]:
    memories = {track.slot: track.memory for track in situation.tracks}
    return tuple([memories.get(tracker.seat.slot, ASLEEP) for tracker in trackers])


def _hears(tracker: Tracker, memory: Memory | None, activity: int) -> bool:
    return memory is not None and bool(
        (tracker.listens if memory else tracker.wakes) >> activity & 1
    )


def _moved(tracker: Tracker, memory: Memory | None, event: Occurrence) -> Memory | None:
    if memory is None or not _hears(tracker, memory, event.activity):
        return memory
    new = tracker.after(memory, event)
    if new and tracker.state(new, event.time).dead:
        return None
    return memory if not memory and new == tracker.fresh and tracker.seat.start is None else new
