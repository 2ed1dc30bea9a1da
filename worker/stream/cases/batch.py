"""Turns one shard's arrivals into all that must be written for them. Writes nothing itself."""

from collections.abc import Container, Sequence
from typing import cast

from msgspec.structs import replace

from spec_compiler import Assessment, CaseState, Event, EventError, Monitor
from spec_compiler.internal import (
    SECOND,
    TooOldError,
    microseconds,
    moment_at,
    reviser_of,
    stamp,
    warned,
)
from worker.events.event_clock import WITNESSES
from worker.events.merges import Handover, Result, merged, received
from worker.events.record import encode_event
from worker.events.topic_records import Erasure, Pending
from worker.metrics.tally import Tally
from worker.stream.cases.changes import Changes
from worker.stream.cases.checkpoint import Checkpoint
from worker.stream.cases.feeding import CaseLines
from worker.stream.cases.outputs import Output, digest_of, published, rejected
from worker.stream.cases.parcels import Origin, Parcel
from worker.stream.cases.ranks import pack_rank
from worker.stream.cases.table import Shard, StoredCase, owner_of
from worker.stream.cases.versions import Versions
from worker.stream.clocks.skew import dated
from worker.stream.order.chunks import Arrival, Unreadable
from worker.stream.settings import WorkerSettings

SLICE_SECONDS = 0.25
"""How long one shard may compute before the others have their turn."""

_NEW_CASE = CaseState()
_LINES_IN_A_PARCEL = 500


class Batch:
    def __init__(
        self,
        number: int,
        shard: Shard,
        checkpoint: Checkpoint,
        versions: Versions,
        settings: WorkerSettings,
        now: float,
        told: Container[str] = (),
        shards: int = 1,
    ) -> None:
        """Changes `checkpoint`. `told` has the ids of assessments that are not to be written."""
        self.outputs: list[Output] = []
        self.tally = Tally()
        self.now = now
        self._cases = Changes(shard)
        self.changes, self.shelves = self._cases.records, self._cases.shelves
        self._number = number
        self._shards = shards
        self._checkpoint = checkpoint
        self._versions = versions
        self._told = told
        self._is_silent = False
        self._unchanging: list[Arrival] = []
        self._erased: list[bytes] = []
        self._first_lane = checkpoint.lane(0)
        self._topics = settings.topics
        self._emit = settings.emit
        self._keeps_event_time = settings.clock == "event"
        self._max_skew = None if self._keeps_event_time else settings.max_skew

    def take(self, arrival: Arrival) -> None:
        key, told, outcomes = arrival.key, self._checkpoint.told, self.tally.outcomes
        self._is_silent = told is not None and arrival.offset < told.get(arrival.partition, 0)
        if arrival.unreadable is not None:
            self._set_aside(arrival, arrival.unreadable)
            return
        stored = self._cases.case(key)
        # Cases are taken out of their partition's order, so some are ahead of the checkpoint.
        lane = self._first_lane + arrival.partition
        if arrival.offset < stored.offsets.get(lane, 0):
            outcomes["repeated"] += len(arrival.events)
            return
        stored.offsets[lane] = arrival.offset + 1
        if arrival.partition != self._number:
            outcomes["forwarded"] += len(arrival.events)
        if type(arrival.events[0]) is Pending:
            self._feed(arrival, stored)
            return
        for event in arrival.events:
            if type(event) is Erasure:
                self._erase(arrival, stored)
            elif outcome := self._apply(arrival, event, stored):
                outcomes[outcome] += 1

    def receive(self, offset: int, parcel: Parcel) -> None:
        """Takes what a merged case has sent to one of this shard's."""
        self._is_silent, self._checkpoint.received = False, offset + 1
        key, event = parcel.key, parcel.handover.event
        stored = self._cases.case(key)
        if parcel.lines:
            self._adopt_lines(parcel, stored)
            return
        monitor, state = self._open(key, stored, event, revises=event is None)
        sent = None if self._keeps_event_time else 1000 * parcel.origin.sent
        result = received(monitor, state, stored.merge, parcel.handover, sent)
        if event is not None and result.state is not state:
            self._count_override(event)
        self._carry_out(key, stored, monitor, state, result, parcel.origin)

    def keep_retries(self, reached: Checkpoint) -> None:
        """A retry changes no case. But if it will be read again, it may not be a retry by then.

        The same goes for a record that is refused or handed on, and for all of an erased case's.
        """
        offsets = reached.source.offsets
        for arrival in self._unchanging:
            key, lane = arrival.key, self._first_lane + arrival.partition
            if arrival.offset >= offsets.get(arrival.partition, 0):
                stored = self._cases.case(key)
                stored.offsets[lane] = max(stored.offsets.get(lane, 0), arrival.offset + 1)
                stored.touched = self.now
                self._cases.put(key, stored)
        for key in self._erased:
            stored = self._cases.case(key)
            ahead = [stored.offsets.get(self._first_lane + n, 0) > o for n, o in offsets.items()]
            if not (stored.state or any(ahead)):
                self._cases.delete(key)

    def expire(self, key: bytes) -> None:
        """Closes an idle case."""
        stored = self._cases.case(key)
        monitor, state = self._open(key, stored)
        end = Event(key.decode(), end=True)
        self._store(key, stored, monitor, *self._step(monitor, state, end, round(1000 * self.now)))

    def ring(self, key: bytes, now: int) -> None:
        """Rings a case's timers before `now`."""
        stored, case_id = self._cases.case(key), key.decode()
        monitor, state = self._open(key, stored)
        # The case's clock stops at its last timer. If it went on to `now`, the first of several
        # records that are charted late together would raise deadlines that the next one meets.
        rung: list[Assessment] = []
        while (timer := monitor.timer(state)) and (time := microseconds(timer)) < now:
            state, assessments = monitor.advance(state, case_id, moment_at(time + 1))
            rung += assessments
        self._store(key, stored, monitor, state, rung)

    def reassess(self, key: bytes) -> None:
        """Brings an open case under the current version, if that is asked for and can be done."""
        if not (stored := self._cases.case(key)).closed:
            self._open(key, stored)

    def forget(self, key: bytes) -> None:
        """A merged case stays, since events under its id can come at any time."""
        stored = self._cases.case(key)
        self._cases.drop_lines(key)
        if stored.merge is not None:
            stored.touched = self.now
            self._cases.put(key, stored)
            return
        if stored.has_history:
            self._cases.drop_pages(key)
        self._cases.delete(key)

    def _open(
        self, key: bytes, stored: StoredCase, event: Event | None = None, revises: bool = False
    ) -> tuple[Monitor, CaseState]:
        versions = self._versions
        monitor, state = (
            versions.open(stored.state) if stored.state else (versions.current, _NEW_CASE)
        )
        if stored.has_history or monitor.continuous:
            state = self._cases.with_pages(key, state)
        if state.closed:
            return versions.of_closed(stored.state, state, None if revises else event)
        if monitor is not versions.current and (anew := versions.reassessed(key, monitor, state)):
            monitor, state = versions.current, anew[0]
            self._store(key, stored, monitor, *anew)
            self.tally.reassessed += 1
        return monitor, state

    def _feed(self, arrival: Arrival, stored: StoredCase) -> None:
        """All that a FHIR or HL7 record says of one case."""
        lines, outcomes = CaseLines(self._cases, arrival.key), self.tally.outcomes
        now = None if self._keeps_event_time else stamp(1000 * arrival.sent)
        doubts: list[str] = []
        for pending in cast(Sequence[Pending], arrival.events):
            outcome = lines.enter(pending, stored, self._versions.current.timezone, now)
            doubts += outcome.doubts
            outcomes["repeated"] += bool(pending.item.facts) and not any(outcome)
            for event, warnings in outcome.events:
                if result := self._apply(arrival, event, stored, warnings):
                    outcomes[result] += 1
        if lines.has_changed:  # then there has to be a case, for the lines to be forgotten with
            stored.touched = self.now
            self._cases.put(arrival.key, stored)
        elif stored.touched:
            self._unchanging.append(arrival)
        if doubts and not self._is_silent:
            outcomes["rejected"] += len(doubts)
            self.tally.rejections["refused"] += 1
            cause, place = "; ".join(dict.fromkeys(doubts)), (arrival.partition, arrival.offset)
            self.outputs.append(rejected(self._topics, arrival.key, pending.record, cause, place))

    def _adopt_lines(self, parcel: Parcel, stored: StoredCase) -> None:
        """So that an order can be stopped under the id that the patient has now."""
        way = parcel.handover.way
        if stored.merge is not None and all(stored.merge.into != each.source for each in way):
            self._send(parcel._replace(handover=Handover((*way, stored.merge))))
            return
        for name, line in parcel.lines:
            if self._cases.line(parcel.key, name) is None:
                self._cases.put_line(parcel.key, name, line)
        stored.touched = self.now
        self._cases.put(parcel.key, stored)

    def _apply(
        self, arrival: Arrival, event: Event, stored: StoredCase, warnings: Sequence[str] = ()
    ) -> str:
        """Returns what became of the event."""
        key, skew, warning, sent = arrival.key, None, None, event
        monitor, before = self._open(key, stored, event)
        if monitor.timed or monitor.continuous:
            event, skew, warning = dated(event, arrival.sent, self.now, monitor, self._max_skew)
        try:
            if stored.merge is not None or (event.merge_into is not None and monitor.continuous):
                return self._hand_on(arrival, event, stored, monitor, before)
            state, assessments = self._step(monitor, before, event, arrival.sent)
            if state is before and assessments and event is not sent:  # the time was not its own
                state, assessments = monitor.step(before, replace(event, timestamp=None))
        except EventError as error:
            self._unchanging.append(arrival)
            self._refuse(sent, error, (arrival.partition, arrival.offset))
            return ""
        if state is before:
            self._unchanging.append(arrival)
            for remark in () if self._is_silent else assessments:
                if remark.id not in self._told:
                    self._publish(key, remark, differs=False)
            return "repeated"
        if skew is not None:
            self.tally.skews.append(skew)
        if warning is not None:
            state, assessments = warned(state, assessments, warning)
            self.tally.future_events += 1
        for each in warnings:
            state, assessments = warned(state, assessments, each)
        if self._keeps_event_time and event.timestamp is not None and state.time is not None:
            self._witness(key, round(state.time * SECOND))
        if event.override is not None and monitor.continuous:
            self._count_override(event)
        written = len(self.outputs)
        self._store(key, stored, monitor, state, assessments)
        if len(self.outputs) > written:
            self.tally.published.append(arrival.sent)
        return "applied"

    def _step(
        self, monitor: Monitor, state: CaseState, event: Event, sent: int
    ) -> tuple[CaseState, tuple[Assessment, ...]]:
        if event.end and monitor.continuous and not self._keeps_event_time:
            return reviser_of(monitor).step(state, event, sent=1000 * sent)
        return monitor.step(state, event)

    def _hand_on(
        self, arrival: Arrival, event: Event, stored: StoredCase, monitor: Monitor, state: CaseState
    ) -> str:
        result = merged(monitor, state, stored.merge, event, arrival.sent)
        origin = Origin(arrival.partition, arrival.offset, arrival.sent)
        self._unchanging.append(arrival)
        is_new = stored.merge is None
        self._carry_out(arrival.key, stored, monitor, state, result, origin)
        if is_new and result.merge is not None:
            lines, handover = (
                list(self._cases.lines(arrival.key).items()),
                Handover((result.merge,)),
            )
            for start in range(0, len(lines), _LINES_IN_A_PARCEL):
                self._send(Parcel(handover, origin, lines[start : start + _LINES_IN_A_PARCEL]))
        return "applied" if result.handovers else "repeated"

    def _carry_out(
        self,
        key: bytes,
        stored: StoredCase,
        monitor: Monitor,
        before: CaseState,
        result: Result,
        origin: Origin,
    ) -> None:
        if result.state is not before:
            stored.merge = result.merge
            self._store(key, stored, monitor, result.state, result.assessments)
        else:
            for remark in result.assessments:
                self._publish(key, remark, differs=False)
        for handover in result.handovers:
            self._send(Parcel(handover, origin))
        for event, error in result.refused:
            self._refuse(event, error, (origin.partition, origin.offset))

    def _send(self, parcel: Parcel) -> None:
        shard = owner_of(parcel.key, self._shards)
        self.outputs.append(Output(self._topics.merges, parcel.key, parcel.pack(), [], shard))

    def _erase(self, arrival: Arrival, stored: StoredCase) -> None:
        key, blank = arrival.key, replace(StoredCase.blank(), offsets=stored.offsets)
        self._checkpoint.recent.pop(key, None)
        self._unchanging.append(arrival)
        if stored.touched:
            self._cases.drop_pages(key)
            self._cases.drop_lines(key)
            self._cases.put(key, replace(blank, touched=self.now))
            self._erased.append(key)

    def _count_override(self, event: Event) -> None:
        if event.override is not None and event.replaces is None and not self._is_silent:
            self.tally.overrides.append(event.override["component"])

    def _witness(self, key: bytes, time: int) -> None:
        recent = self._checkpoint.recent
        recent.pop(key, None)
        recent[key] = time
        if len(recent) > WITNESSES:
            del recent[next(iter(recent))]

    def _store(
        self,
        key: bytes,
        stored: StoredCase,
        monitor: Monitor,
        state: CaseState,
        assessments: Sequence[Assessment],
    ) -> None:
        moment = monitor.timer(state) if monitor.timed or state.overrides else None
        timer = microseconds(moment) if moment else None
        at_risk = bool(state.position.risks)
        for assessment in assessments:
            digest = digest_of(assessment, monitor.continuous) if self._emit == "changes" else b""
            if not self._is_silent and assessment.id not in self._told:
                self._publish(key, assessment, digest != stored.digest)
                self.tally.assessments[monitor].append(assessment)
                if assessment.revised and stored.merge is None:
                    withdrawn = [a for a in assessment.alerts if a.kind == "withdrawn"]
                    self.tally.withdrawals += [each.components[0] for each in withdrawn]
            stored.digest = digest
            stored.rank = pack_rank(assessment, monitor, at_risk, timer is not None)
        stored.closed, stored.timer, stored.touched = state.closed, timer, self.now
        self._cases.put_state(key, stored, monitor, state)

    def _publish(self, key: bytes, assessment: Assessment, differs: bool) -> None:
        """Adds the assessment to the outputs if `--emit` asks for it."""
        emit, a = self._emit, assessment
        is_change = emit == "changes" and (differs or a.warnings or a.done_late or a.revised)
        if emit == "all" or is_change or a.alerts:
            self.outputs += published(self._topics, key, a)

    def _refuse(self, event: Event, error: EventError, place: tuple[int, int]) -> None:
        if not self._is_silent:
            self.tally.outcomes["rejected"] += 1
            self.tally.rejections["too_old" if isinstance(error, TooOldError) else "refused"] += 1
            key, value = event.case_id.encode(), encode_event(event)
            self.outputs.append(rejected(self._topics, key, value, error.cause, place))

    def _set_aside(self, arrival: Arrival, record: Unreadable) -> None:
        seen, lane = self._checkpoint.unreadable, self._first_lane + arrival.partition
        if arrival.offset < seen.get(lane, 0):
            return
        seen[lane], contents = arrival.offset + 1, record.contents
        if contents.skipped:
            self.tally.outcomes["skipped"] += contents.skipped
            self.tally.unmapped += contents.unmapped
        if self._is_silent or not contents.problems:
            return
        self.tally.outcomes["rejected"] += len(contents.problems)
        self.tally.rejections[contents.reason] += 1
        reason, place = "; ".join(contents.problems), (arrival.partition, arrival.offset)
        output = rejected(self._topics, record.key, record.value, reason, place)
        output.headers += record.headers
        self.outputs.append(output)
