"""The one function that takes a case's state and an event to a new state and assessments."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

from msgspec.structs import replace
from xxhash import xxh3_64_hexdigest, xxh3_128_hexdigest

from spec_compiler.automata.compiler import Compiled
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
from spec_compiler.monitor.case import START, CaseState, Codec, Last
from spec_compiler.monitor.records import SCHEMA, Assessment, Event
from spec_compiler.monitor.tracked.assessor import assessor_for

DEFAULT_BUDGET = 500_000

_NEW_CASE = CaseState()
_TIMER = "\0timer"
"""Stands for the id of an event, in the id of a timer's assessment."""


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
        self._codec = Codec(compiled)
        specification = compiled.specification
        self._id_limit = IDS_REMEMBERED if specification.fhir is None else FHIR_IDS_REMEMBERED
        self._has_aliases = bool(specification.activity_aliases or specification.attribute_aliases)
        components = specification.components
        self.name = specification.name
        self.timed = bool(specification.timed())
        """Whether a component has a time window, so that every event needs a timestamp."""
        self.timezone = specification.timezone
        """For times without an offset, and for times in messages."""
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
        time, doubt = state.time, None
        if (timestamp := event.timestamp) is not None:
            if self.timezone is not UTC:
                timestamp, doubt = with_offset(timestamp, self.timezone, time)
                event = replace(event, timestamp=timestamp)
            moment = parsed(timestamp)
            time = moment.timestamp()
            if self.timed and not quiet:
                state, assessments = self.advance(state, event.case_id, moment)

        position, seq, episode = state.position, state.seq, state.episode
        last: Last | None = None
        if not only_closes:
            seq += 1
            if self._has_aliases:
                event = unaliased(event, self._compiled.specification)
            if quiet:
                position, is_last = self._assessor.skim(position, event)
            else:
                position, is_last, findings = self._assessor.assess(position, event)
                record = self._record(event, episode, seq, False, findings)
                if time is not None and state.time is not None and time < state.time:
                    record = replace(record, warnings=(*record.warnings, LATE))
                assessments += (record,)
                before = state.position if record.alerts else None
                last = (event.id, event.activity, event.timestamp, before, record.warnings)
            ends = ends or is_last
        if ends:
            seq += 1
            record = self._record(event, episode, seq, True, self._assessor.close(position))
            assessments += (record,)
            last = (event.id, None, event.timestamp, position, record.warnings)
            position = START
        state = CaseState(position, seq, ends, episode, time, ids, last)
        return warned(state, assessments, doubt) if doubt and self.timed else (state, assessments)

    def timer(self, state: CaseState) -> datetime | None:
        """The moment after which `advance` has something to say about this case."""
        time = self._assessor.timer(state.position)
        return None if time is None else moment_at(time)

    def advance(
        self, state: CaseState, case_id: str, now: datetime
    ) -> tuple[CaseState, tuple[Assessment, ...]]:
        """Lets time pass without an event, and gives an assessment for each timer before `now`.

        They are the same, ids included, however often and however late this is called.
        """
        assessments = []
        now = now if now.tzinfo else now.replace(tzinfo=self.timezone)
        while rung := self._assessor.ring(state.position, microseconds(now)):
            position, findings = rung
            timer = Event(case_id, timestamp=stamp(position.now), id=_TIMER)
            assessments.append(self._record(timer, state.episode, state.seq, False, findings))
            last = (timer.id, None, timer.timestamp, state.position, assessments[-1].warnings)
            state = replace(state, position=position, last=last)
        return state, tuple(assessments)

    def latest(self, state: CaseState, case_id: str) -> Assessment | None:
        """The case's latest assessment again, at the costs that hold now.

        `None` after a quiet step, and for a case that closed under another behaviour.
        """
        if state.last is None:
            return None
        event_id, activity, timestamp, earlier, warnings = state.last
        before = earlier or state.position
        if state.closed:
            findings = self._assessor.close(before)
        elif event_id == _TIMER and (rung := self._assessor.ring(before, state.position.now + 1)):
            findings = rung[1]
        else:
            findings = self._assessor.recall(before, state.position)
        event = Event(case_id, activity, timestamp=timestamp, id=event_id)
        record = self._record(event, state.episode, state.seq, state.closed, findings)
        return replace(record, warnings=tuple(warnings))

    def pack(self, state: CaseState) -> bytes:
        """`state` as versioned MessagePack, which every later release can read."""
        return self._codec.pack(state)

    def unpack(self, data: bytes) -> CaseState:
        """Raises `StateError` unless the specification behaves as it did when `data` was packed."""
        return self._codec.unpack(data)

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


def warned(
    state: CaseState, assessments: tuple[Assessment, ...], warning: str
) -> tuple[CaseState, tuple[Assessment, ...]]:
    """The result of a step, with a warning about its event. Timers' records stay as they are."""
    if state.last is not None:
        state = replace(state, last=(*state.last[:4], (*state.last[4], warning)))
    return state, tuple(
        replace(each, warnings=(*each.warnings, warning)) if each.activity or each.closed else each
        for each in assessments
    )


def cache_counts(monitor: Monitor) -> dict[str, tuple[int, int]]:
    """The hits and misses of each cache. They are no part of the public interface."""
    return monitor._assessor.cache_counts()
