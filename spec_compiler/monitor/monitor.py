"""The one function that takes a case's state and an event to a new state and assessments."""

from collections.abc import Mapping
from functools import lru_cache
from operator import attrgetter
from typing import Any

from msgspec.structs import replace
from xxhash import xxh3_64_hexdigest, xxh3_128_hexdigest

from spec_compiler.automata.alphabet import UNNAMED
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.states import State
from spec_compiler.automata.triggers import Triggers
from spec_compiler.model.spelling import canonical
from spec_compiler.monitor.alerts import news
from spec_compiler.monitor.aliases import unaliased
from spec_compiler.monitor.arrival import (
    FHIR_IDS_REMEMBERED,
    IDS_REMEMBERED,
    LATE,
    remember,
    seconds,
)
from spec_compiler.monitor.case import START, CaseState, Codec, Position
from spec_compiler.monitor.missing import MissingValues
from spec_compiler.monitor.outlook import Outlook, Outlooks
from spec_compiler.monitor.records import SCHEMA, Alert, Assessment, Event
from spec_compiler.planner.search import Product

DEFAULT_BUDGET = 500_000

Letter = tuple[int, ...]
"""An event as the automata see it: its activity, then a cell for each attribute tested on it.

An attribute that the event does not have is 0, which tells it from one of the wrong type.
"""

Findings = tuple[Any, ...]
"""An assessment's fields from `verdict` on, which all cases in the same position share."""

_NEW_CASE = CaseState()
_SLOT = attrgetter("slot")


class Monitor:
    """A compiled specification. It holds no cases: the caller keeps each one's `CaseState`.

    Get one from `load`. A monitor is not safe to share between threads.
    """

    def __init__(self, compiled: Compiled, budget: int = DEFAULT_BUDGET) -> None:
        self._compiled = compiled
        self._numbers = compiled.alphabet.numbers
        self._triggers = Triggers(compiled)
        self._outlooks = Outlooks(compiled, self._triggers, budget)
        self._missing = MissingValues(compiled)
        self._codec = Codec(compiled)
        self._advanced = lru_cache(maxsize=2_000)(self._advance)
        self._assessed = lru_cache(maxsize=2_000)(self._assess)
        specification = compiled.specification
        self._id_limit = IDS_REMEMBERED if specification.fhir is None else FHIR_IDS_REMEMBERED
        self._has_aliases = bool(specification.activity_aliases or specification.attribute_aliases)
        components = specification.components
        self.name = specification.name
        self.costs: Mapping[str, int] = {each.name: each.cost for each in components}
        """The cost of each component, in the specification's order."""
        self.descriptions: Mapping[str, str] = {
            each.name: each.description for each in components if each.description is not None
        }
        self.notes = tuple(dict.fromkeys(note for each in components for note in each.model.notes))
        """What the author should know about how the files were read."""
        priced = [(each.cost, each.description) for each in compiled.components]
        reading = (
            specification.activity_aliases,
            specification.attribute_aliases,
            specification.fhir,
        )
        self.fingerprint = xxh3_64_hexdigest(ascii((compiled.behaviour, priced, *reading)).encode())
        """Changes with anything that can change an assessment, but not with comments or layout."""

    def step(
        self, state: CaseState | None, event: Event, *, quiet: bool = False
    ) -> tuple[CaseState, tuple[Assessment, ...]]:
        """Applies `event` to a case, whose `state` is `None` before its first event.

        Gives one assessment for the event, and one more if it closes the case. A retry (an `id`
        seen lately) and the closing of a closed case give none; any other event starts a closed
        case again. With `quiet` the event itself is not assessed, which is much faster, and its
        alerts wait for the next assessment.
        """
        if state is None:
            state = _NEW_CASE
        ids = (
            state.recent_ids
            if event.id is None
            else remember(event.id, state.recent_ids, self._id_limit)
        )
        ends = event.end
        only_closes = ends and event.activity is None
        if ids is None or (only_closes and state.closed):
            return state, ()
        if state.closed:
            state = CaseState(episode=state.episode + 1)
        position, seq, episode = state.position, state.seq, state.episode
        time = state.time if event.timestamp is None else seconds(event.timestamp)

        assessments: tuple[Assessment, ...] = ()
        if not only_closes:
            seq += 1
            if self._has_aliases:
                event = unaliased(event, self._compiled.specification)
            if quiet:
                product, is_last = self._advanced(position.product, self._letter(event))
                position = Position(product, position.lost, position.conflicts)
            else:
                position, is_last, findings = self._assessed(position, self._letter(event))
                record = self._record(event, episode, seq, False, findings)
                if time is not None and state.time is not None and time < state.time:
                    record = replace(record, warnings=(*record.warnings, LATE))
                assessments = (record,)
            ends = ends or is_last
        if ends:
            seq += 1
            assessments += (self._record(event, episode, seq, True, self._close(position)),)
            position = START
        return CaseState(position, seq, ends, episode, time, ids), assessments

    def pack(self, state: CaseState) -> bytes:
        """`state` as versioned MessagePack, which every later release can read."""
        return self._codec.pack(state)

    def unpack(self, data: bytes) -> CaseState:
        """Raises `StateError` unless the specification behaves as it did when `data` was packed."""
        return self._codec.unpack(data)

    def _letter(self, event: Event) -> Letter:
        if (activity := self._numbers.get(event.activity)) is None:
            activity = self._numbers.get(canonical(event.activity or ""), UNNAMED)
        letter: Letter = (activity,)
        for domain in self._triggers.tested_on[activity]:
            value = event.attributes.get(domain.name)
            letter += (0 if value is None else domain.classify(value),)
        return letter

    def _values(self, letter: Letter) -> dict[int, int]:
        """The cells of the attributes that the event has, by variable."""
        cells = zip(self._triggers.tested_on[letter[0]], letter[1:], strict=True)
        return {domain.variable: cell for domain, cell in cells if cell}

    def _listeners(self, product: Product, activity: int) -> list[State]:
        """The automata that have moved before, then those that this activity may move first."""
        moved = set(map(_SLOT, product))
        return [*product, *[s for s in self._triggers.woken_by[activity] if s.slot not in moved]]

    def _advance(self, product: Product, letter: Letter) -> tuple[Product, bool]:
        """The next product, and whether this event is the case's last."""
        activity, values = letter[0], self._values(letter)
        bit = 1 << activity
        listeners = self._listeners(product, activity)
        after = [state.step(activity, values) if state.sees & bit else state for state in listeners]
        if len(after) > len(product):
            after[len(product) :] = [state for state in after[len(product) :] if state.number]
            after.sort(key=_SLOT)
        closer = self._compiled.closer
        return tuple(after), closer.step(activity, values) is not closer

    def _assess(self, before: Position, letter: Letter) -> tuple[Position, bool, Findings]:
        product, is_last = self._advance(before.product, letter)
        outlook = self._outlooks.while_open(product)
        alerts = news(before, product, outlook, self._compiled, closing=False)
        warnings: tuple[str, ...] = ()
        if len(letter) > 1:
            listeners, values = self._listeners(before.product, letter[0]), self._values(letter)
            warnings = self._missing.warnings(listeners, letter[0], values)
        position = Position(product, outlook.lost, outlook.conflict_numbers)
        return position, is_last, _findings(outlook, alerts, warnings)

    def _close(self, before: Position) -> Findings:
        outlook = self._outlooks.at_close(before.product)
        alerts = news(before, before.product, outlook, self._compiled, closing=True)
        return _findings(outlook, alerts, ())

    def _record(
        self, event: Event, episode: int, seq: int, closed: bool, findings: Findings
    ) -> Assessment:
        spec, case_id, timestamp = self.fingerprint, event.case_id, event.timestamp
        activity = None if closed else event.activity
        identity = f"{spec}\0{episode}\0{seq}\0{case_id}\0{activity}\0{timestamp}\0{event.id}"
        record_id = xxh3_128_hexdigest(identity.encode())
        return Assessment(
            SCHEMA, record_id, spec, case_id, seq, activity, timestamp, closed, *findings
        )


def _findings(outlook: Outlook, alerts: tuple[Alert, ...], warnings: tuple[str, ...]) -> Findings:
    return (
        outlook.verdict,
        outlook.cost_now,
        outlook.cost_best,
        outlook.exact,
        outlook.components,
        alerts,
        outlook.conflicts,
        outlook.options,
        outlook.recommended,
        outlook.avoid,
        outlook.plan,
        warnings,
    )
