"""From checkpoints of format 1, which rested on the forwarded topic, to those of format 2."""

from collections.abc import Mapping

from worker.stream.cases.checkpoint import (
    CHECKPOINT_KEY,
    Checkpoint,
    FirstCheckpoint,
    Source,
    unpack_checkpoint,
)
from worker.stream.kafka.admin import Admin
from worker.stream.kafka.clients import read_partition
from worker.stream.settings import Connection, Topics

_EVENTS_IN_A_RECORD = 900_000
"""A forwarded event's number was its record's offset times this, plus its place in the record."""


def checkpoints_in(
    connection: Connection, topics: Topics, partitions: int
) -> dict[int, Checkpoint | FirstCheckpoint]:
    """Reads the whole changelog."""
    latest = {
        partition: message.value()
        for partition in range(partitions)
        for message in read_partition(connection, topics, topics.changelog, partition)
        if message.key() == CHECKPOINT_KEY
    }
    return {partition: unpack_checkpoint(value) for partition, value in latest.items() if value}


def upgraded(
    old: FirstCheckpoint,
    shard: int,
    source: Source,
    handed_over: Mapping[int, int],
    connection: Connection,
    topics: Topics,
) -> Checkpoint:
    """In each other partition, a shard goes on from the first of its events that it has not had.

    That is the first one that still waits in the forwarded topic. If none does, it comes after all
    that the partition's own shard had `handed_over` before the topic was read here. Of a FHIR
    Bundle that was only partly applied, the rest are recognised as retries.
    """
    offsets = dict(handed_over)
    for partition, after in old.forwarded.items():
        applied = (after - 1) // _EVENTS_IN_A_RECORD + 1
        offsets[int(partition)] = max(offsets.get(int(partition), 0), applied)
    carriers = set(map(int, old.forwarded))
    if Admin(connection, topics).existed(topics.forwarded):
        for message in read_partition(connection, topics, topics.forwarded, shard, old.offsets[1]):
            origin = dict(message.headers() or ()).get("origin") or b""
            partition, _, number = (
                origin.decode() if isinstance(origin, bytes) else origin
            ).partition(":")
            if number.isdigit() and int(number) >= old.forwarded.get(partition, 0):
                waiting = int(number) // _EVENTS_IN_A_RECORD
                offsets[int(partition)] = min(offsets.get(int(partition), 0), waiting)
                carriers.add(int(partition))
    offsets[shard] = old.offsets[0]
    recent = {} if old.event_time is None else {b"": old.event_time}
    return Checkpoint([Source(source.name, source.id, offsets, sorted(carriers))], recent=recent)
