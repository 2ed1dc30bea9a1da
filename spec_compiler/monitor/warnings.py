"""What an assessment says about the event itself, and about what had to be forgotten."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.witnesses import PATIENT
from spec_compiler.automata.situations import Effect, Situation, Step, Track
from spec_compiler.automata.stepper import Stepper
from spec_compiler.automata.trackers.tracker import MAX_REMEMBERED
from spec_compiler.model.formulas import Reference
from spec_compiler.monitor.case import Position
from spec_compiler.monitor.missing import MissingValues, lack_of


class Warnings:
    def __init__(self, compiled: Compiled, stepper: Stepper) -> None:
        self._compiled = compiled
        self._stepper = stepper
        self._missing = MissingValues(compiled)

    def of_event(self, before: Position, step: Step, effect: Effect) -> tuple[str, ...]:
        warnings: tuple[str, ...] = ()
        if len(step.letter) > 1:
            listeners = self._stepper.listeners(before.product, step.activity)
            values = self._stepper.values(step.letter)
            warnings = self._missing.warnings(listeners, step.activity, values)
        if effect.lacking or before.tracks:
            warnings += (*self._lacked(effect, step), *self._overtaken(before, step))
        return warnings

    def of_limits(self, situation: Situation) -> tuple[str, ...]:
        terms = self._compiled.terms
        full = terms.overflowed(situation.patient) if terms else ()
        warnings = [f"{each}, which is all that is remembered, so it may be wrong" for each in full]
        return (*self._of_tracks(situation.tracks), *warnings)

    def _of_tracks(self, tracks: Sequence[Track]) -> tuple[str, ...]:
        trackers = self._compiled.trackers
        over = [t.slot for t in tracks if t.memory and trackers[t.slot].overflowed(t.memory)]
        return tuple(
            f"{self._name(component)} had more than {MAX_REMEMBERED} events or runs to remember, "
            "so a violation of it may go unnoticed"
            for component in dict.fromkeys(trackers[slot].seat.component for slot in over)
        )

    def _lacked(self, effect: Effect, step: Step) -> list[str]:
        needed_by: dict[Reference, set[str]] = defaultdict(set)
        for component, lacked in effect.lacking:
            expected = None if step.attributes.get(lacked.attribute) is None else lacked.kind
            needed_by[Reference(lacked.attribute, expected)].add(self._name(component))
        return sorted(
            lack_of(r.attribute, r.kind, names, step.attributes.get(r.attribute))
            for r, names in needed_by.items()
        )

    def _overtaken(self, before: Position, step: Step) -> Iterator[str]:
        for track in before.tracks:
            if track.missed is not None and step.time <= track.missed:
                tracker = self._compiled.trackers[track.slot]
                if tracker.seat.life is None and tracker.listens >> step.activity & 1:
                    yield (
                        f"the event happened before the deadline of "
                        f"{self._name(tracker.seat.component)}, "
                        "but arrived after that had been reported as missed"
                    )

    def _name(self, component: int) -> str:
        if component == PATIENT:
            return "the patient's states and past values"
        return self._compiled.components[component].name
