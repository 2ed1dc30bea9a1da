"""Gives each alert the events that brought it about."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from msgspec.structs import replace

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous import witnesses
from spec_compiler.automata.continuous.turns import Turn
from spec_compiler.model.relations import MAX_TEXT
from spec_compiler.model.times import parsed
from spec_compiler.model.values import as_number
from spec_compiler.monitor.records import Alert, Event, Evidence
from spec_compiler.monitor.trail import Cited, Trail, as_evidence, claimed, extended

_EARLIER_EVENTS = 3
"""For one component."""


class Witness:
    def __init__(self, compiled: Compiled) -> None:
        components = compiled.components
        self._tested = {each.name: sorted(each.tested()) for each in components}
        self._numbers = {each.name: number for number, each in enumerate(components)}
        self._slots = compiled.slots
        self._by_slot: dict[int, Collection[str]] = {
            slot: self._tested[component.name]
            for component, slots in zip(components, compiled.slots, strict=True)
            for slot in slots
        }
        self._by_slot.update(witnesses.tested(compiled.terms) if compiled.terms else {})

    def values(self, event: Event, components: Iterable[str]) -> dict[str, Any]:
        """Those that the components test, cut to a size that a case can keep."""
        return self._named(event, (name for each in components for name in self._tested[each]))

    def _named(self, event: Event, names: Iterable[str]) -> dict[str, Any]:
        named: dict[str, Any] = {}
        for name in names if event.attributes else ():
            if isinstance(value := event.attributes.get(name), str):
                named[name] = value[:MAX_TEXT]
            elif isinstance(value, bool) or as_number(value) is not None:
                named[name] = value
        return named

    def of_event(self, alert: Alert, event: Event, seq: int) -> Evidence:
        """A closing has no activity, and so no values."""
        values = self.values(event, alert.components)
        return Evidence(seq, event.activity, event.timestamp, event.id, values)

    def trail(self, trail: Trail, turns: Sequence[Turn], event: Event | None, seq: int) -> Trail:
        """After these turns, the last of which is that of `event`, if there is one."""
        for turn in turns:
            if turn.moved:
                cited = None
                if event is not None and turn is turns[-1]:
                    values = self._named(
                        event, (n for slot in turn.moved for n in self._by_slot[slot])
                    )
                    cited = (
                        seq,
                        event.activity,
                        event.timestamp,
                        event.id,
                        tuple(sorted(values.items())),
                    )
                trail = extended(trail, turn.moved, cited)
        return trail

    def with_earlier(self, alert: Alert, trail: Trail, turns: Sequence[Turn]) -> Alert:
        """`trail` is from before the turns."""
        numbers = [self._numbers[name] for name in alert.components]
        breaches = [b for turn in turns for b in turn.breaches if [b.component] == numbers]
        if alert.kind in ("violation", "deadline") and breaches:
            failures = breaches[0].failures
            marks = {mark for each in failures for mark in each.behind}
            earlier = claimed(trail, {each.slot for each in failures}, marks)[-_EARLIER_EVENTS:]
        else:
            found = [claimed(trail, self._slots[number], None) for number in numbers]
            earlier = [cited for each in found for cited in _telling(each, alert.evidence)]
        tested = {name for each in alert.components for name in self._tested[each]}
        own = [each for each in alert.evidence if each.seq is not None]
        if not earlier:
            return alert
        return replace(alert, evidence=(*as_evidence(sorted(set(earlier), key=_seq), tested), *own))


def _telling(events: Sequence[Cited], known: Collection[Evidence]) -> Sequence[Cited]:
    """Those that set a deadline, which is known only by its time; or else the latest."""
    times = {parsed(each.timestamp) for each in known if each.seq is None and each.timestamp}
    setters = [each for each in events if each[2] and parsed(each[2]) in times] if times else ()
    return (setters or events)[-1:]


def _seq(cited: Cited) -> int:
    return cited[0]
