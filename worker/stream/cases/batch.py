"""Turns one shard's arrivals into all that must be written for them. Writes nothing itself."""

from collections.abc import Container, Sequence
from typing import get_args

import msgspec
from xxhash import xxh3_64_digest

from spec_compiler import Assessment, CaseState, Event, Monitor
from spec_compiler.internal import SECOND, AlertKind, microseconds, moment_at, warned
from worker.events.event_clock import WITNESSES
from worker.events.record import MAX_RECORD_BYTES
from worker.metrics.tally import Tally
from worker.stream.cases.checkpoint import Checkpoint
from worker.stream.cases.partition import Output
from worker.stream.cases.ranks import pack_rank
from worker.stream.cases.table import Shard, StoredCase
from worker.stream.cases.versions import Versions
from worker.stream.clocks.skew import dated
from worker.stream.order.chunks import Arrival, Unreadable
from worker.stream.settings import WorkerSettings

SLICE_SECONDS = 0.25
"""How long one shard may compute before the others have their turn."""

MAX_REJECTED_KEY_BYTES = 4_096

_BY_URGENCY = get_args(AlertKind)
_BY_SEVERITY = ("info", "warning", "critical")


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
    ) -> None:
        """Changes `checkpoint`. `told` has the ids of assessments that are not to be written."""
        self.outputs: list[Output] = []
        self.changes: dict[bytes, bytes | None] = {}
        """The new value of each case that changed, in the order of the last change."""
        self.tally = Tally()
        self.now = now
        self._number = number
        self._shard = shard
        self._checkpoint = checkpoint
        self._versions = versions
        self._told = told
        self._is_silent = False
        self._retries: list[Arrival] = []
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
        packed = self.changes.get(key) or self._shard.get(key)
        stored = StoredCase.unpack(packed) if packed else _new_case()
        # Cases are taken out of their partition's order, so some are ahead of the checkpoint.
        lane = self._first_lane + arrival.partition
        if arrival.offset < stored.offsets.get(lane, 0):
            outcomes["repeated"] += len(arrival.events)
            return
        stored.offsets[lane] = arrival.offset + 1
        if arrival.partition != self._number:
            outcomes["forwarded"] += len(arrival.events)
        for event in arrival.events:
            outcomes[self._apply(arrival, event, stored)] += 1

    def keep_retries(self, reached: Checkpoint) -> None:
        """A retry changes no case. But if it will be read again, it may not be a retry by then."""
        for arrival in self._retries:
            key, lane = arrival.key, self._first_lane + arrival.partition
            if arrival.offset >= reached.source.offsets.get(arrival.partition, 0):
                stored = StoredCase.unpack(
                    self.changes.pop(key, None) or self._shard.get(key) or b""
                )
                stored.offsets[lane] = max(stored.offsets.get(lane, 0), arrival.offset + 1)
                stored.touched = self.now
                self.changes[key] = stored.pack()

    def expire(self, key: bytes) -> None:
        """Closes an idle case."""
        stored = StoredCase.unpack(self._shard.open[key])
        monitor, state = self._versions.open(stored.state)
        self._store(key, stored, monitor, *monitor.step(state, Event(key.decode(), end=True)))

    def ring(self, key: bytes, now: int) -> None:
        """Rings a case's timers before `now`."""
        stored = StoredCase.unpack(self._shard.open[key])
        monitor, state = self._versions.open(stored.state)
        self._store(key, stored, monitor, *monitor.advance(state, key.decode(), moment_at(now)))

    def forget(self, key: bytes) -> None:
        self.changes[key] = None

    def _apply(self, arrival: Arrival, event: Event, stored: StoredCase) -> str:
        """Returns what became of the event."""
        versions, skew, warning = self._versions, None, None
        monitor, state = versions.open(stored.state) if stored.state else (versions.current, None)
        if monitor.timed:
            event, skew, warning = dated(
                event, arrival.sent, self.now, monitor.timezone, self._max_skew
            )
        state, assessments = monitor.step(state, event)
        if not assessments:
            self._retries.append(arrival)
            return "repeated"
        if skew is not None:
            self.tally.skews.append(skew)
        if warning is not None:
            state, assessments = warned(state, assessments, warning)
            self.tally.future_events += 1
        if self._keeps_event_time and event.timestamp is not None and state.time is not None:
            self._witness(arrival.key, round(state.time * SECOND))
        written = len(self.outputs)
        self._store(arrival.key, stored, monitor, state, assessments)
        if len(self.outputs) > written:
            self.tally.published.append(arrival.sent)
        return "applied"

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
        timer = microseconds(moment) if monitor.timed and (moment := monitor.timer(state)) else None
        at_risk = bool(state.position.risks)
        for assessment in assessments:
            digest = _digest(assessment, monitor.continuous) if self._emit == "changes" else b""
            if not self._is_silent and assessment.id not in self._told:
                self._publish(key, assessment, digest != stored.digest)
                self.tally.assessments[monitor].append(assessment)
            stored.digest = digest
            stored.rank = pack_rank(assessment, monitor, at_risk, timer is not None)
        stored.closed, stored.timer, stored.touched = state.closed, timer, self.now
        stored.state = monitor.pack(state)
        self.changes.pop(key, None)
        self.changes[key] = stored.pack()

    def _publish(self, key: bytes, assessment: Assessment, differs: bool) -> None:
        """Adds the assessment to the outputs if `--emit` asks for it."""
        emit = self._emit
        is_change = emit == "changes" and (differs or assessment.warnings or assessment.done_late)
        if emit == "all" or is_change or assessment.alerts:
            headers = [("kind", _kind(assessment))]
            if assessment.alerts:
                headers.append(("severity", _severity(assessment)))
            self.outputs.append(Output(self._topics.alerts, key, assessment.to_json(), headers))

    def _set_aside(self, arrival: Arrival, record: Unreadable) -> None:
        seen, lane = self._checkpoint.unreadable, self._first_lane + arrival.partition
        if arrival.offset < seen.get(lane, 0):
            return
        seen[lane], contents = arrival.offset + 1, record.contents
        if contents.skipped:
            self.tally.outcomes["skipped"] += contents.skipped
        if self._is_silent or not contents.problems:
            return
        self.tally.outcomes["rejected"] += len(contents.problems)
        self.tally.rejections[contents.reason] += 1
        key = record.key and record.key[:MAX_REJECTED_KEY_BYTES]
        value = record.value and record.value[:MAX_RECORD_BYTES]
        facts = {
            "reason": "; ".join(contents.problems)[:1_000],
            "topic": self._topics.events,
            "partition": arrival.partition,
            "offset": arrival.offset,
        }
        if (key, value) != (record.key, record.value):
            facts["truncated"] = len(record.value or b"")
        headers = [(name, str(fact).encode(errors="replace")) for name, fact in facts.items()]
        self.outputs.append(Output(self._topics.rejected, key, value, headers))


def _new_case() -> StoredCase:
    return StoredCase(False, None, 0, {}, b"", b"", b"")


def _kind(assessment: Assessment) -> bytes:
    if assessment.alerts:
        return min([alert.kind for alert in assessment.alerts], key=_BY_URGENCY.index).encode()
    return b"closed" if assessment.closed else b"update"


def _severity(assessment: Assessment) -> bytes:
    """Good news about a critical rule does not make a mild alert beside it critical."""
    bad_news = [alert for alert in assessment.alerts if alert.kind != "resolved"]
    severities = [alert.severity or "warning" for alert in bad_news or assessment.alerts]
    return max(severities, key=_BY_SEVERITY.index).encode()


def _digest(a: Assessment, continuous: bool) -> bytes:
    """Of what counts as a change. In trace mode, `banned` alone does not."""
    findings = (a.closed, a.verdict, a.cost_now, a.cost_best, a.exact, a.components, a.conflicts)
    content = msgspec.json.encode((findings, a.options, a.recommended, a.avoid, a.plan))
    if continuous:
        content += msgspec.json.encode((a.banned, a.overdue, a.cost_spent, a.breaches))
    return xxh3_64_digest(content)
