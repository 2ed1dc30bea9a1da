"""One component in continuous mode: its parts, started, stopped and moved together."""

from collections.abc import Mapping, MutableMapping, Sequence
from typing import NamedTuple

from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.continuous.parts import FinitePart
from spec_compiler.automata.lifecycle import Lifecycle
from spec_compiler.automata.occurrence import Occurrence
from spec_compiler.automata.patient.reach import Reach
from spec_compiler.automata.patient.reading import Reading
from spec_compiler.automata.states import State
from spec_compiler.automata.trackers.tracker import Marks, Memory, Tracker

Part = FinitePart | Tracker


class Failure(NamedTuple):
    slot: int
    behind: Marks = ()
    """The earlier events that made it one, if the part remembers single events."""


class Rule(NamedTuple):
    number: int
    life: Lifecycle
    parts: Sequence[Part]
    rank: int
    """Higher than that of any component that it watches."""
    reach: Reach | None = None
    """Given if it reads a term or is a form, so that the patient's planner has to plan for it."""

    def listens(self, alphabet: Alphabet) -> int:
        """The activities that may change it."""
        if self.reach is not None:
            return self.reach.sees
        heard = alphabet.activities_in(self.life.start or 0) | alphabet.activities_in(
            self.life.stop
        )
        for part in self.parts:
            heard |= part.listens | part.wakes
        return heard

    def follow(
        self, memories: MutableMapping[int, Memory], event: Occurrence
    ) -> tuple[list[Failure], bool]:
        """Updates `memories`, which leave out parts that are as at the start of the case.

        Also says whether the event makes the component apply to the case.
        """
        self.turn_to(event)
        if self.is_stopped_by(event):
            self.stop(memories)
            return [], False
        return self._judge(memories, event)

    def turn_to(self, event: Occurrence) -> None:
        """Makes this component the event's reader, on which ranges and frozen results depend."""
        event.slot = self.parts[0].seat.slot
        if self.reach and type(event.attributes) is Reading:
            event.attributes.demand(self.reach.demands)

    def is_stopped_by(self, event: Occurrence) -> bool:
        return bool(self.life.stop) and event.is_in(self.life.at(event)[1])

    def _judge(
        self, memories: MutableMapping[int, Memory], event: Occurrence
    ) -> tuple[list[Failure], bool]:
        start, applies = self.life.at(event)[0], False
        if start is not None:
            is_running = self.parts[0].seat.slot in memories
            if event.is_in(start) and (not is_running or self._is_over(memories, event)):
                memories.update({part.seat.slot: part.begun(event) for part in self.parts})
                applies = any(part.activated_by(event) for part in self.parts)
            elif not is_running:
                return [], False
        failures = []
        for part in self.parts:
            memory = memories.get(slot := part.seat.slot, part.fresh)
            hears = (part.listens | part.wakes) >> event.activity & 1
            if hears and (event.is_event or part.follows_time) and memory != part.stopped:
                event.slot = slot
                after, behind = part.go_on(memory, event)
                if after != memory:
                    memories[slot] = after
                    if part.follows_time and start is None and after == part.fresh:
                        del memories[slot]  # or a long stay would gather every interaction
                if behind is not None:
                    failures.append(Failure(slot, behind))
                applies = applies or behind is not None or part.activated_by(event)
        if start is not None and not self.life.restarts and self._is_over(memories, event):
            self.stop(memories)  # so that the planner, too, sees that it can start again
        return failures, applies

    def owes(self, memories: Mapping[int, Memory]) -> bool:
        return not all(self.view(part, memories).accepting for part in self.parts)

    def view(self, part: Part, memories: Mapping[int, Memory]) -> State:
        """Whether it accepts does not depend on the time."""
        if (memory := memories.get(part.seat.slot)) is None:
            return part.states[0]
        return part.view(memory) if isinstance(part, FinitePart) else part.state(memory, 0)

    def forgoes(self, memories: Mapping[int, Memory], event: Occurrence) -> bool:
        """Whether the event stops it with a duty open, and does not meet that either.

        A form that asks for care has a duty for as long as it runs, though time may end that.
        """
        self.turn_to(event)
        if not self.is_stopped_by(event):
            return False
        if not self.owes(memories):
            part = self.parts[0]
            memory = memories.get(part.seat.slot, part.stopped if self.life.start else None)
            return event.is_event and part.asks_for_care and memory != part.stopped
        judged = dict(memories)
        return bool(self._judge(judged, event)[0]) or self.owes(judged)

    def stop(self, memories: MutableMapping[int, Memory]) -> None:
        for part in self.parts:
            if self.life.start is None:
                memories[part.seat.slot] = part.stopped
            else:
                memories.pop(part.seat.slot, None)

    def _is_over(self, memories: MutableMapping[int, Memory], event: Occurrence) -> bool:
        return all(part.is_over(memories[part.seat.slot], event) for part in self.parts)
