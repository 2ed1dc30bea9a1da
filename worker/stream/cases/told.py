"""What was written before a changelog was lost, so that rebuilding it writes nothing twice.

There are two witnesses. Each second, a shard leaves its offsets with the consumer group: the events
before those are assessed in silence. The alerts topic has the ids of whatever came later, and of
the timers that have rung.
"""

from collections import deque
from collections.abc import Iterable

import msgspec
from confluent_kafka import TopicPartition

from worker.stream.cases.checkpoint import Checkpoint
from worker.stream.cases.table import owner_of
from worker.stream.kafka.admin import Admin
from worker.stream.kafka.clients import read_partition
from worker.stream.settings import Connection, Topics

_MAX_NOTE_BYTES = 4_096
"""Kafka's default limit for the metadata of a group's offset."""

_LATEST_IDS = 100_000
"""For each partition of the alerts topic: far more than are written between two notes."""


class _Note(msgspec.Struct):
    topic_id: bytes
    offsets: dict[int, int]


class _Written(msgspec.Struct):
    id: str
    activity: str | None


def note_for_the_group(checkpoint: Checkpoint, shard: int) -> str:
    source = checkpoint.source
    offsets = {p: source.offsets.get(p, 0) for p in (shard, *source.carriers)}
    for partition, offset in (checkpoint.told or {}).items():  # it may be lost once more
        offsets[partition] = max(offsets.get(partition, 0), offset)
    # confluent-kafka reads metadata up to a zero byte, and librdkafka does not add one.
    note = msgspec.json.encode(_Note(source.id, offsets)) + b"\0"
    return note.decode() if len(note) <= _MAX_NOTE_BYTES else ""


def offsets_told(reported: Iterable[TopicPartition], shard: int, topic_id: bytes) -> dict[int, int]:
    for each in reported:
        if each.partition == shard and each.offset > 0:
            try:
                note = msgspec.json.decode(each.metadata or "", type=_Note)
            except (msgspec.DecodeError, UnicodeDecodeError):  # of format 1, or reset by hand
                return {}
            return note.offsets if note.topic_id == topic_id else {}
    return {}


def ids_told(connection: Connection, topics: Topics, shard: int, shards: int) -> set[str]:
    """Reads the whole alerts topic."""
    ids: set[str] = set()
    for partition in range(Admin(connection, topics).ensure(topics.alerts)):
        latest: deque[str] = deque(maxlen=_LATEST_IDS)
        for message in read_partition(connection, topics, topics.alerts, partition):
            if owner_of(message.key() or b"", shards) == shard:
                try:
                    written = msgspec.json.decode(message.value() or b"", type=_Written)
                except msgspec.DecodeError:  # no worker's record, so none would write it again
                    continue
                (latest.append if written.activity else ids.add)(written.id)
        ids.update(latest)
    return ids
