"""The one step: from a case's state and its next event or timer, to a new state and assessments."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace
from xxhash import xxh3_64_hexdigest, xxh3_128_hexdigest

from spec_compiler.automata.compiler import Compiled
from spec_compiler.errors import EventError
from spec_compiler.model.times import stamp
from spec_compiler.monitor import overrides
from spec_compiler.monitor.aliases import unaliased
from spec_compiler.monitor.arrival import LATE
from spec_compiler.monitor.assessor import Findings
from spec_compiler.monitor.case import START, CaseState, Last, Position
from spec_compiler.monitor.continuing import ContinuingAssessor, assessor_for
from spec_compiler.monitor.evidence import Witness
from spec_compiler.monitor.records import SCHEMA, Alert, Assessment, Event

Stepped = tuple[CaseState, tuple[Assessment, ...]]

# These stand for the id of an event, in the id of an assessment.
_TIMER = "\0timer"
_REVISION = "\0revision"

_NEWS = msgspec.json.Decoder(tuple[tuple[Alert, ...], dict[str, str]])
_ALERTS_KEPT = 200
"""A revision can raise any number, and a case's state has to stay small."""


class Steps:
    """Takes what it is given in the order in which it is given, and knows nothing of history."""

    def __init__(self, compiled: Compiled, fingerprint: str, budget: int, lead: int | None) -> None:
        self.assessor = assessor_for(compiled, budget, lead)
        self._specification = specification = compiled.specification
        self._fingerprint = fingerprint
        self._witness = Witness(compiled)
        self._numbers = {each.name: number for number, each in enumerate(compiled.components)}
        self._has_aliases = bool(specification.activity_aliases or specification.attribute_aliases)
        self._is_timed = bool(specification.timed())
        self._is_continuous = specification.continuous

    def apply(
        self,
        state: CaseState,
        event: Event,
        time: float | None,
        now: int | None,
        ids: bytes = b"",
        cause: str | None = None,
        quiet: bool = False,
    ) -> Stepped:
        """The case is open, and unless this is `quiet` the timers before the event have rung.

        `time` and `ids` are for the new state. `now` is the event's time if a window needs it, and
        `cause` names the event in the keys of its alerts.
        """
        position, seq, trail, ends = state.position, state.seq, state.trail, event.end
        assessments: tuple[Assessment, ...] = ()
        last: Last | None = None
        unsaid: tuple[str, ...] = ()
        if event.activity is not None or not ends:
            if now is None and self._is_timed:
                raise self.undated(event)
            seq += 1
            if self._has_aliases:
                event = unaliased(event, self._specification)
            apply = self.assessor.skim if quiet else self.assessor.assess
            position, _, is_last, turns, unsaid = found = apply(
                position, event.activity, event.attributes, now or 0
            )
            remarks: tuple[str, ...] = ()
            if event.attributes:
                remarks = self.assessor.letter_case.warnings(event.activity, event.attributes)
            if time is not None and state.time is not None and time < state.time:
                remarks += (LATE,)
            if quiet:
                unsaid += remarks
            else:
                record = self._record(state, event, seq, False, found, cause)
                if remarks:
                    record = replace(record, warnings=record.warnings + remarks)
                assessments = (record,)
                last = self._last(event, state.position, record)
            trail = self._witness.trail(trail, turns, event, seq) if turns else trail
            ends = ends or is_last
        elif quiet and now is not None:
            position = self.assessor.missed(position, now).position
        if ends:
            seq += 1
            closing = Event(event.case_id, timestamp=event.timestamp, id=event.id)
            found, cause = self.assessor.close(position), cause and f"{cause}\0end"
            record = self._record(replace(state, trail=trail), closing, seq, True, found, cause)
            assessments += (record,)
            last = self._last(closing, position, record)
            position, trail = START, ()
        episode, held, revisions = state.episode, state.overrides, state.revisions
        after = CaseState(position, seq, ends, episode, time, ids, last, trail, held, revisions)
        return replace(after, unsaid=unsaid) if unsaid else after, assessments

    def undated(self, event: Event) -> EventError:
        return EventError(
            f"the event {event.activity!r} of case {event.case_id!r} has no timestamp, which "
            f"the time window of {self._specification.timed()[0].name!r} needs"
        )

    def override(self, state: CaseState, event: Event, now: int, cause: str) -> Stepped:
        """Like `apply`, for an override that has been checked."""
        held = overrides.with_new(state.overrides, event)
        return self._excuse(replace(state, seq=state.seq + 1, overrides=held), event, now, cause)

    def timer(self, state: CaseState) -> int | None:
        time = self.assessor.timers.next(state.position)
        if not state.overrides or state.closed:
            return time
        lapse = overrides.next_lapse(state.overrides)
        return time if lapse is None or (time is not None and time <= lapse) else lapse

    def ring(self, state: CaseState, case_id: str, time: int) -> Stepped:
        """Goes on to the case's timer, which is at `time`."""
        if state.overrides and self.assessor.timers.next(state.position) != time:
            state = replace(state, overrides=overrides.outlasting(state.overrides, time))
            lapse = Event(case_id, timestamp=stamp(time), id=f"{_TIMER}\0lapse")
            return self._excuse(state, lapse, time + 1, f"{time}\0lapse")
        found = self.assessor.ring(state.position, time)
        moment = next((turn.time for turn in found.turns if turn.time is not None), time)
        # An expiry rings just before its moment, at which a deadline may have a record of its own.
        name = _TIMER if moment == time else f"{_TIMER}\0expiry"
        timer = Event(case_id, timestamp=stamp(moment), id=name)
        cause = str(time) if self._is_continuous else None
        record = self._record(state, timer, state.seq, False, found, cause)
        last = self._last(timer, state.position, record)
        trail = self._witness.trail(state.trail, found.turns, None, state.seq)
        return replace(state, position=found.position, last=last, trail=trail), (record,)

    def latest(self, state: CaseState, case_id: str) -> Assessment | None:
        if state.last is None:
            return None
        event_id, activity, timestamp, earlier, warnings, *more = state.last
        before = earlier or state.position
        if state.closed:
            findings = self.assessor.close(before)
        elif (
            earlier
            and event_id == _TIMER
            and (time := self.assessor.timers.next(before)) is not None
        ):
            findings = self.assessor.ring(before, min(time, state.position.now))
        else:
            findings = self.assessor.recall(before, state.position)
        values: dict[str, Any] = {} if self._is_continuous else dict(*more)
        event = Event(case_id, activity, values, timestamp, event_id)
        record = self._record(replace(state, trail=()), event, state.seq, state.closed, findings)
        if self._is_continuous:
            alerts, done_late = _NEWS.decode(*more) if more else ((), {})
            record = replace(record, alerts=alerts, done_late=done_late)
        return replace(record, warnings=tuple(warnings))

    def remarks(
        self, state: CaseState, event: Event, warnings: Sequence[str]
    ) -> tuple[Assessment, ...]:
        """How the case stands, if there is something to say about a record that changes nothing."""
        if not warnings:
            return ()
        echo = Event(event.case_id, None, {}, event.timestamp, ascii(event))
        record = self._record(state, echo, state.seq, state.closed, self._standing(state))
        return (replace(record, alerts=(), warnings=tuple(warnings)),)

    def retold(
        self, told: CaseState, state: CaseState, event: Event, breached: Collection[str]
    ) -> tuple[CaseState, Assessment]:
        """A revised case, with the conflicts and risks that are news to whoever knew it as `told`.

        `breached` are the components that the revision gives a new breach.
        """
        event = replace(event, activity=None if state.closed else event.activity, id=_REVISION)
        if state.closed:
            record = self._record(state, event, state.seq, True, self._standing(state))
            return state, replace(record, alerts=())
        assert isinstance(self.assessor, ContinuingAssessor)
        numbers = [self._numbers[name] for name in breached]
        found = self.assessor.retell(told.position, state.position, numbers)
        cause = f"{_REVISION}\0{state.revisions}\0{state.time}"
        record = self._record(state, event, state.seq, False, found, cause)
        return replace(state, position=found.position), record

    def revised(
        self,
        state: CaseState,
        record: Assessment,
        alerts: Sequence[Alert],
        warnings: Sequence[str],
        done_late: Mapping[str, str],
    ) -> Stepped:
        """Completes what `retold` gave."""
        record = replace(
            record,
            alerts=tuple(alerts),
            warnings=tuple(dict.fromkeys([*warnings, *record.warnings])),
            done_late=done_late or {},
        )
        event = Event(record.case_id, record.activity, {}, record.timestamp, _REVISION)
        return replace(state, last=self._last(event, _closed_in(state), record)), (record,)

    def emptied(self, state: CaseState) -> CaseState:
        """The case closed, with nothing in it and nothing held against it."""
        ledger = START.ledger._replace(excused=tuple(self._numbers.values()))
        last = (None, None, None, START._replace(ledger=ledger), ())
        return CaseState(START, 1, True, state.episode, last=last, revisions=state.revisions + 1)

    def _standing(self, state: CaseState) -> Findings:
        if state.closed:
            return self.assessor.close(_closed_in(state))
        return self.assessor.recall(state.position, state.position)

    def _excuse(self, state: CaseState, event: Event, now: int, cause: str) -> Stepped:
        """Brings the position into line with the overrides that hold."""
        assert isinstance(self.assessor, ContinuingAssessor)
        names = {each.component for each in state.overrides}
        excused = sorted([self._numbers[name] for name in names if name in self._numbers])
        found = self.assessor.excuse(state.position, excused, now if self._is_timed else 0)
        record = self._record(state, event, state.seq, False, found, cause)
        if record.alerts:
            record = replace(record, alerts=tuple([_settled(a, names) for a in record.alerts]))
        last = self._last(event, state.position, record)
        return replace(state, position=found.position, last=last), (record,)

    def _record(
        self,
        state: CaseState,
        event: Event,
        seq: int,
        closed: bool,
        found: Findings,
        cause: str | None = None,
    ) -> Assessment:
        spec, case_id = self._fingerprint, event.case_id
        activity, timestamp = event.activity, event.timestamp
        identity = f"{spec}\0{state.episode}\0{seq}\0{case_id}\0{activity}\0{timestamp}\0{event.id}"
        if state.revisions:  # a retraction frees a `seq`
            identity += f"\0{state.revisions}"
        record_id = xxh3_128_hexdigest(identity.encode())
        record = Assessment(
            SCHEMA, record_id, spec, case_id, seq, activity, timestamp, closed, *found.fields
        )
        if state.overrides:
            record = replace(record, overridden=overrides.listed(state.overrides))
        if event.id == _REVISION:
            record = replace(record, revised=True)
        if not record.alerts:
            return record
        alerts, witness = record.alerts, self._witness
        if not (event.id or "").startswith((_TIMER, _REVISION)):
            alerts = tuple(
                [replace(a, evidence=(witness.of_event(a, event, seq),)) for a in alerts]
            )
        if state.trail:
            alerts = tuple([witness.with_earlier(a, state.trail, found.turns) for a in alerts])
        return replace(record, alerts=alerts if cause is None else _keyed(alerts, case_id, cause))

    def _last(self, event: Event, before: Position, record: Assessment) -> Last:
        """In trace mode the news follows from the two positions. A breach may leave them alike."""
        if not (record.alerts or record.closed or record.done_late or event.id == _TIMER):
            return event.id, event.activity, event.timestamp, None, record.warnings
        has_news = bool(record.alerts) or event.id == _TIMER
        is_kept = record.closed or (has_news and not self._is_continuous)
        last = (
            event.id,
            event.activity,
            event.timestamp,
            before if is_kept else None,
            record.warnings,
        )
        if self._is_continuous:
            news = (record.alerts[:_ALERTS_KEPT], record.done_late)
            return (*last, msgspec.json.encode(news)) if any(news) else last
        values = self._witness.values(event, (n for a in record.alerts for n in a.components))
        return (*last, tuple(sorted(values.items()))) if values else last


def warned(state: CaseState, assessments: tuple[Assessment, ...], warning: str) -> Stepped:
    """The result of a step, with a warning about its event. Timers' records stay as they are."""
    if not assessments:
        return replace(state, unsaid=(*state.unsaid, warning)), ()
    if state.last is not None:
        state = replace(state, last=(*state.last[:4], (*state.last[4], warning), *state.last[5:]))
    return state, tuple(
        replace(each, warnings=(*each.warnings, warning))
        if each.activity or each is assessments[-1]
        else each
        for each in assessments
    )


def _closed_in(state: CaseState) -> Position:
    return (state.last[3] if state.closed and state.last else None) or START


def _settled(alert: Alert, overridden: Collection[str]) -> Alert:
    """An override ends a conflict without making its components any easier to meet."""
    names = [name for name in alert.components if name in overridden]
    if alert.kind != "resolved" or not names:
        return alert
    conflict = ", ".join(alert.components)
    return replace(alert, message=f"The override of {names[0]} ends the conflict ({conflict}).")


def _keyed(alerts: Sequence[Alert], case_id: str, cause: str) -> tuple[Alert, ...]:
    """A key leaves out the specification and the `seq`, so that it outlives a change of either."""
    keyed: dict[str, Alert] = {}
    for alert in alerts:
        key = ascii((case_id, alert.kind, alert.components, alert.due or cause))
        while (key := xxh3_64_hexdigest(key.encode())) in keyed:
            pass
        keyed[key] = replace(alert, key=key)
    return tuple(keyed.values())
