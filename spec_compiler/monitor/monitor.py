"""The one function that takes a case's state and an event to a new state and assessments."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

import msgspec
from msgspec.structs import replace
from xxhash import xxh3_64_hexdigest, xxh3_128_hexdigest

from spec_compiler.automata.compiler import Compiled
from spec_compiler.errors import EventError
from spec_compiler.model.times import (
    MICROSECOND,
    microseconds,
    moment_at,
    parsed,
    stamp,
    with_offset,
)
from spec_compiler.monitor.aliases import unaliased
from spec_compiler.monitor.arrival import FHIR_IDS_REMEMBERED, IDS_REMEMBERED, LATE, remember
from spec_compiler.monitor.assessor import Findings
from spec_compiler.monitor.case import START, CaseState, Codec, Last, Position
from spec_compiler.monitor.continuing import ContinuingAssessor, assessor_for
from spec_compiler.monitor.evidence import Witness
from spec_compiler.monitor.records import SCHEMA, Alert, Assessment, Event
from spec_compiler.monitor.trail import Trail

DEFAULT_BUDGET = 500_000

_NEW_CASE = CaseState()
_TIMER = "\0timer"
"""Stands for the id of an event, in the id of a timer's assessment."""

_NEWS = msgspec.json.Decoder(tuple[tuple[Alert, ...], dict[str, str]])


class Monitor:
    """A compiled specification. It holds no cases: the caller keeps each one's `CaseState`.

    Get one from `load`. A monitor is not safe to share between threads.
    """

    def __init__(
        self, compiled: Compiled, budget: int = DEFAULT_BUDGET, due_soon: timedelta | None = None
    ) -> None:
        if due_soon is not None and due_soon <= timedelta(0):
            raise ValueError(f"due_soon must be more than no time, not {due_soon}")
        lead = None if due_soon is None else due_soon // MICROSECOND
        self._compiled = compiled
        self._assessor = assessor_for(compiled, budget, lead)
        self._witness = Witness(compiled)
        self._codec = Codec(compiled)
        specification = compiled.specification
        self._id_limit = IDS_REMEMBERED if specification.fhir is None else FHIR_IDS_REMEMBERED
        self._has_aliases = bool(specification.activity_aliases or specification.attribute_aliases)
        components = specification.components
        self.name = specification.name
        self.timed = bool(specification.timed())
        """Whether a component has a time window, so that every event needs a timestamp."""
        self.continuous = specification.continuous
        """Whether a component goes on after a breach."""
        self.timezone = specification.timezone
        """For times without an offset, and for times in messages."""
        self.costs: Mapping[str, int] = {each.name: each.cost for each in components}
        """The cost of each component, in the specification's order."""
        self.severities: Mapping[str, str] = {each.name: each.severity for each in components}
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
            *sorted(specification.observed),
            *[("unplanned", name) for name in sorted(specification.unplanned)],
            *[
                (each.name, each.severity, each.source)
                for each in compiled.components
                if (each.severity, each.source) != ("warning", None)
            ],
            *(() if self.timezone is UTC else [("timezone", str(self.timezone))]),
        )
        self.fingerprint = xxh3_64_hexdigest(ascii((compiled.behaviour, priced, *reading)).encode())
        """Changes with anything that can change an assessment, but not with comments or layout."""

    def step(
        self, state: CaseState | None, event: Event, *, quiet: bool = False
    ) -> tuple[CaseState, tuple[Assessment, ...]]:
        """Applies `event` to a case, whose `state` is `None` before its first event.

        Gives one assessment for the event, after those that `advance` gives up to its time, and
        one more if it closes the case. A retry (an `id` seen lately) and the closing of a closed
        case give none; any other event starts a closed case again. With `quiet` only closing is
        assessed, which is much faster, and alerts wait for the next assessment.
        """
        if state is None:
            state = _NEW_CASE
        ids: bytes | None = state.recent_ids
        if event.id is not None:
            ids = remember(event.id, state.recent_ids, self._id_limit)
        ends = event.end
        only_closes = ends and event.activity is None
        if ids is None or (only_closes and state.closed):
            return state, ()
        if state.closed:
            state = CaseState(episode=state.episode + 1)
        assessments: tuple[Assessment, ...] = ()
        time, now, doubt = state.time, 0, None
        if (timestamp := event.timestamp) is not None:
            if self.timezone is not UTC:
                timestamp, doubt = with_offset(timestamp, self.timezone, time)
                event = replace(event, timestamp=timestamp)
            moment = parsed(timestamp)
            time = moment.timestamp()
            if self.timed:
                now = microseconds(moment)
                if not quiet:
                    state, assessments = self._ring(state, event.case_id, now)
        elif self.timed and not only_closes:
            raise EventError(
                f"the event {event.activity!r} of case {event.case_id!r} has no timestamp, which "
                f"the time window of {self._compiled.specification.timed()[0].name!r} needs"
            )

        position, seq, episode, trail = state.position, state.seq, state.episode, state.trail
        last: Last | None = None
        if not only_closes:
            seq += 1
            if self._has_aliases:
                event = unaliased(event, self._compiled.specification)
            apply = self._assessor.skim if quiet else self._assessor.assess
            position, _, is_last, turns = found = apply(
                position, event.activity, event.attributes, now
            )
            if not quiet:
                record = self._record(event, episode, seq, False, found, trail)
                if event.attributes and (
                    miscased := self._assessor.letter_case.warnings(
                        event.activity, event.attributes
                    )
                ):
                    record = replace(record, warnings=record.warnings + miscased)
                if time is not None and state.time is not None and time < state.time:
                    record = replace(record, warnings=(*record.warnings, LATE))
                assessments += (record,)
                last = self._last(event, state.position, record)
            trail = self._witness.trail(trail, turns, event, seq) if turns else trail
            ends = ends or is_last
        elif quiet and self.timed and timestamp is not None:
            position = self._assessor.missed(position, now).position
        if ends:
            seq += 1
            closing = Event(event.case_id, timestamp=event.timestamp, id=event.id)
            record = self._record(
                closing, episode, seq, True, self._assessor.close(position), trail
            )
            assessments += (record,)
            last = self._last(closing, position, record)
            position, trail = START, ()
        state = CaseState(position, seq, ends, episode, time, ids, last, trail)
        return warned(state, assessments, doubt) if doubt and self.timed else (state, assessments)

    def timer(self, state: CaseState) -> datetime | None:
        """The moment after which `advance` has something to say about this case."""
        time = self._assessor.timers.next(state.position)
        return None if time is None else moment_at(time)

    def advance(
        self, state: CaseState, case_id: str, now: datetime
    ) -> tuple[CaseState, tuple[Assessment, ...]]:
        """Lets time pass without an event, and gives an assessment for each timer before `now`.

        They are the same, ids included, however often and however late this is called.
        """
        now = now if now.tzinfo else now.replace(tzinfo=self.timezone)
        return self._ring(state, case_id, microseconds(now))

    def latest(self, state: CaseState, case_id: str) -> Assessment | None:
        """The case's latest assessment again, at the costs that hold now.

        `None` after a quiet step, and for a case that closed under another behaviour.
        """
        if state.last is None:
            return None
        event_id, activity, timestamp, earlier, warnings, *more = state.last
        before = earlier or state.position
        if state.closed:
            findings = self._assessor.close(before)
        elif (
            earlier
            and event_id == _TIMER
            and (time := self._assessor.timers.next(before)) is not None
        ):
            findings = self._assessor.ring(before, min(time, state.position.now))
        else:
            findings = self._assessor.recall(before, state.position)
        event = Event(
            case_id, activity, {} if self.continuous else dict(*more), timestamp, event_id
        )
        record = self._record(event, state.episode, state.seq, state.closed, findings, ())
        if self.continuous and more:
            alerts, done_late = _NEWS.decode(*more)
            record = replace(record, alerts=alerts, done_late=done_late)
        return replace(record, warnings=tuple(warnings))

    def pack(self, state: CaseState) -> bytes:
        """`state` as versioned MessagePack, which every later release can read."""
        return self._codec.pack(state)

    def unpack(self, data: bytes) -> CaseState:
        """Raises `StateError` unless the specification behaves as it did when `data` was packed."""
        return self._codec.unpack(data)

    def _ring(
        self, state: CaseState, case_id: str, now: int
    ) -> tuple[CaseState, tuple[Assessment, ...]]:
        assessments = []
        while (time := self._assessor.timers.next(state.position)) is not None and time < now:
            found = self._assessor.ring(state.position, time)
            timer = Event(case_id, timestamp=stamp(time), id=_TIMER)
            assessments.append(
                self._record(timer, state.episode, state.seq, False, found, state.trail)
            )
            last = self._last(timer, state.position, assessments[-1])
            trail = self._witness.trail(state.trail, found.turns, None, state.seq)
            state = replace(state, position=found.position, last=last, trail=trail)
        return state, tuple(assessments)

    def _record(
        self, event: Event, episode: int, seq: int, closed: bool, found: Findings, trail: Trail
    ) -> Assessment:
        spec, case_id, activity, timestamp = (
            self.fingerprint,
            event.case_id,
            event.activity,
            event.timestamp,
        )
        identity = f"{spec}\0{episode}\0{seq}\0{case_id}\0{activity}\0{timestamp}\0{event.id}"
        record_id = xxh3_128_hexdigest(identity.encode())
        record = Assessment(
            SCHEMA, record_id, spec, case_id, seq, activity, timestamp, closed, *found.fields
        )
        if not record.alerts:
            return record
        alerts, witness = record.alerts, self._witness
        if event.id != _TIMER:
            alerts = tuple(
                [replace(a, evidence=(witness.of_event(a, event, seq),)) for a in alerts]
            )
        if trail:
            alerts = tuple([witness.with_earlier(each, trail, found.turns) for each in alerts])
        return replace(record, alerts=alerts)

    def _last(self, event: Event, before: Position, record: Assessment) -> Last:
        """In trace mode the news follows from the two positions. A breach may leave them alike."""
        has_news = bool(record.alerts) or event.id == _TIMER
        is_kept = record.closed or (has_news and not self.continuous)
        last = (
            event.id,
            event.activity,
            event.timestamp,
            before if is_kept else None,
            record.warnings,
        )
        if self.continuous:
            news = (record.alerts, record.done_late)
            return (*last, msgspec.json.encode(news)) if any(news) else last
        cited = {name for alert in record.alerts for name in alert.components} if has_news else ()
        values = self._witness.values(event, cited) if cited else {}
        return (*last, tuple(sorted(values.items()))) if values else last


def warned(
    state: CaseState, assessments: tuple[Assessment, ...], warning: str
) -> tuple[CaseState, tuple[Assessment, ...]]:
    """The result of a step, with a warning about its event. Timers' records stay as they are."""
    if state.last is not None:
        state = replace(state, last=(*state.last[:4], (*state.last[4], warning), *state.last[5:]))
    return state, tuple(
        replace(each, warnings=(*each.warnings, warning)) if each.activity or each.closed else each
        for each in assessments
    )


def cache_counts(monitor: Monitor) -> dict[str, tuple[int, int]]:
    """The hits and misses of each cache. They are no part of the public interface."""
    return monitor._assessor.cache_counts()


def applied(monitor: Monitor, state: CaseState) -> list[str]:
    """In continuous mode, the components that have applied to an open or a just closed case."""
    assert isinstance(monitor._assessor, ContinuingAssessor), "trace mode keeps no such record"
    closing = state.last[3] if state.closed and state.last else None
    return monitor._assessor.applied(closing or state.position)
