"""Turns one partition's records into all that must be written for them. Writes nothing itself."""

from collections.abc import Sequence
from typing import Protocol, get_args

import msgspec
from aiokafka.partitioner import murmur2
from msgspec.structs import replace
from xxhash import xxh3_64_digest

from spec_compiler import Assessment, CaseState, Event, Monitor
from spec_compiler.internal import AlertKind, microseconds, moment_at, parsed, stamp
from worker.events.record import MAX_RECORD_BYTES, encode_event
from worker.events.topic_records import contents_of
from worker.metrics.tally import Tally
from worker.stream.cases.ranks import pack_rank
from worker.stream.cases.table import Shard, StoredCase
from worker.stream.cases.versions import Versions
from worker.stream.settings import WorkerSettings

EVENTS, FORWARDED = 0, 1
"""The source topics, as indexes into lists of offsets."""

SLICE_SECONDS = 0.25
"""How long one partition may compute before the others have their turn."""

MAX_REJECTED_KEY_BYTES = 4_096

_EVENTS_IN_A_RECORD = MAX_RECORD_BYTES
"""More than there can be, so that forwarded events can be numbered in their source's order."""

_BY_URGENCY = get_args(AlertKind)

Headers = Sequence[tuple[str, bytes]]


class Record(Protocol):
    offset: int
    timestamp: int | None
    """In milliseconds since 1970."""
    key: bytes | None
    value: bytes | None
    headers: Headers


class Output(msgspec.Struct, gc=False):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int
    """-1 leaves it to the key."""
    headers: Headers


class Batch:
    def __init__(
        self,
        partition: int,
        partitions: int,
        shard: Shard,
        versions: Versions,
        settings: WorkerSettings,
        now: float,
    ) -> None:
        self.outputs: list[Output] = []
        self.changes: dict[bytes, bytes | None] = {}
        """The new value of each case that changed, in the order of the last change."""
        self.checkpoint = shard.checkpoint.copy()
        self.tally = Tally()
        self.now = now
        self._partition = partition
        self._partitions = partitions
        self._shard = shard
        self._versions = versions
        self._topics = settings.topics
        self._emit = settings.emit
        self._keeps_event_time = settings.clock == "event"

    def take(self, source: int, record: Record) -> None:
        self.checkpoint.offsets[source] = record.offset + 1
        # Transactions keep repeats away, but the embedded broker only pretends to have them.
        if source == FORWARDED and not self._newly_forwarded(record):
            self.tally.outcomes["repeated"] += 1
            return
        contents = contents_of(
            record.value, record.key, self._versions.fhir, self._versions.current.timezone
        )
        for index, event in enumerate(contents.events):
            key = event.case_id.encode()
            known = key in self.changes or self._shard.get(key)
            if known or (owner := owner_of(key, self._partitions)) == self._partition:
                self.tally.outcomes[self._take_own(key, event, source, record)] += 1
            else:
                value = encode_event(event) if contents.is_fhir else record.value
                origin = f"{self._partition}:{record.offset * _EVENTS_IN_A_RECORD + index}"
                headers = [
                    ("origin", origin.encode()),
                    ("sent", b"%d" % self._sent(source, record)),
                ]
                self.outputs.append(Output(self._topics.forwarded, key, value, owner, headers))
                self.tally.outcomes["forwarded"] += 1
        if problems := contents.problems:
            self._reject(source, record, "; ".join(problems))
            self.tally.outcomes["rejected"] += len(problems)
            self.tally.rejections[contents.reason] += 1
        if skipped := contents.skipped:
            self.tally.outcomes["skipped"] += skipped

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

    def _take_own(self, key: bytes, event: Event, source: int, record: Record) -> str:
        """Returns what became of the event."""
        committed, changed = self._shard.get(key), self.changes.get(key)
        stored = StoredCase.unpack(committed) if committed else _new_case()
        if record.offset < stored.offsets[source]:
            return "repeated"
        if changed:
            stored = StoredCase.unpack(changed)
        stored.offsets[source] = record.offset + 1
        versions = self._versions
        monitor, state = versions.open(stored.state) if stored.state else (versions.current, None)
        if monitor.timed and event.timestamp is None and event.activity is not None:
            event = replace(event, timestamp=stamp(1000 * self._sent(source, record)))
        state, assessments = monitor.step(state, event)
        if not assessments:
            return "repeated"
        if self._keeps_event_time and event.timestamp is not None:
            self.checkpoint.event_time = microseconds(parsed(event.timestamp))
        written = len(self.outputs)
        self._store(key, stored, monitor, state, assessments)
        if len(self.outputs) > written:
            self.tally.published.append(self._sent(source, record))
        return "applied"

    def _sent(self, source: int, record: Record) -> int:
        """Kafka's timestamp for the record that the producer wrote, in milliseconds."""
        if source == FORWARDED and (sent := dict(record.headers).get("sent") or b"").isdigit():
            return int(sent)
        timestamp = record.timestamp
        return timestamp if timestamp and timestamp > 0 else int(1000 * self.now)

    def _store(
        self,
        key: bytes,
        stored: StoredCase,
        monitor: Monitor,
        state: CaseState,
        assessments: Sequence[Assessment],
    ) -> None:
        digest, rank = stored.digest, stored.rank
        timer = microseconds(moment) if monitor.timed and (moment := monitor.timer(state)) else None
        for assessment in assessments:
            digest = self._publish(key, assessment, digest)
            rank = pack_rank(assessment, bool(state.position.risks), timer is not None)
        self.tally.assessments[monitor] += assessments
        self.changes.pop(key, None)
        self.changes[key] = StoredCase(
            state.closed, timer, self.now, stored.offsets, digest, monitor.pack(state), rank
        ).pack()

    def _publish(self, key: bytes, assessment: Assessment, previous: bytes) -> bytes:
        """Adds the assessment to the outputs if `--emit` asks for it, and returns its digest."""
        wanted, digest = self._emit == "all", b""
        if self._emit == "changes":
            digest = _digest(assessment)
            wanted = digest != previous or bool(assessment.warnings)
        if wanted or assessment.alerts:
            headers = [("kind", _kind(assessment))]
            self.outputs.append(Output(self._topics.alerts, key, assessment.to_json(), -1, headers))
        return digest

    def _newly_forwarded(self, record: Record) -> bool:
        partition, _, offset = (dict(record.headers).get("origin") or b"").partition(b":")
        if not (partition.isdigit() and offset.isdigit()):
            return True
        seen = self.checkpoint.forwarded.get(partition.decode(), 0)
        self.checkpoint.forwarded[partition.decode()] = max(seen, int(offset) + 1)
        return int(offset) >= seen

    def _reject(self, source: int, record: Record, reason: str) -> None:
        key = record.key and record.key[:MAX_REJECTED_KEY_BYTES]
        value = record.value and record.value[:MAX_RECORD_BYTES]
        facts = {
            "reason": reason[:1_000],
            "topic": self._topics.sources[source],
            "partition": self._partition,
            "offset": record.offset,
        }
        if (key, value) != (record.key, record.value):
            facts["truncated"] = len(record.value or b"")
        headers = [(name, str(fact).encode(errors="replace")) for name, fact in facts.items()]
        self.outputs.append(Output(self._topics.rejected, key, value, -1, headers))


def _new_case() -> StoredCase:
    return StoredCase(False, None, 0, [0, 0], b"", b"", b"")


def owner_of(key: bytes, partitions: int) -> int:
    """The partition that Java's producer would choose."""
    return int(murmur2(key) & 0x7FFFFFFF) % partitions


def _kind(assessment: Assessment) -> bytes:
    if assessment.alerts:
        return min([alert.kind for alert in assessment.alerts], key=_BY_URGENCY.index).encode()
    return b"closed" if assessment.closed else b"update"


def _digest(a: Assessment) -> bytes:
    findings = (a.closed, a.verdict, a.cost_now, a.cost_best, a.exact, a.components, a.conflicts)
    content = msgspec.json.encode((findings, a.options, a.recommended, a.avoid, a.plan))
    return xxh3_64_digest(content)
