"""Decodes what was fetched from one partition, once for all shards, and sorts it by shard."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import median_low
from typing import NamedTuple

from msgspec import Struct

from spec_compiler import Event
from worker.events.registry.frames import Frames, NotYetError, schema_headers
from worker.events.topic_records import Contents
from worker.stream.cases.table import owner_of
from worker.stream.kafka.broker import Fetched

MAX_RECORDS = 2_500
MAX_BYTES = 2 * 1024 * 1024

NO_CASE = b""

_DECODED_BYTES = 500
"""About what an event takes in memory, beyond its record's size."""


class Unreadable(NamedTuple):
    """A record of which some or all gives no event."""

    key: bytes | None
    value: bytes | None
    contents: Contents
    headers: Sequence[tuple[str, bytes]] = ()


class Arrival(Struct, gc=False):
    """All that one record says of one case, or of `NO_CASE`."""

    key: bytes
    events: Sequence[Event]
    partition: int
    offset: int
    sent: int
    """The record's Kafka timestamp, in milliseconds since 1970."""
    received: float
    """On this worker's monotonic clock."""
    size: int
    unreadable: Unreadable | None = None
    place: tuple[int, float] = (0, 0)
    """Sorts it among the arrivals of other partitions. Its lane sets this."""
    taken: bool = False


class Chunk(NamedTuple):
    """The records from the offset `start` up to `stop`, which is not included."""

    start: int
    stop: int
    arrivals: Mapping[int, Sequence[Arrival]]
    """By shard."""
    sent: int | None
    """The median, which a few producers with wrong clocks do not move."""
    stable: int
    end: int
    asked: float
    """On the monotonic clock. The partition held no more than `end` then."""
    is_held_up: bool = False
    """Whether the record at `stop` is waiting for its schema."""


def chunk_of(
    partition: int, start: int, fetched: Fetched, asked: float, shards: int, frames: Frames
) -> Chunk:
    arrivals: dict[int, list[Arrival]] = defaultdict(list)
    received, now, times, total = time.monotonic(), time.time_ns() // 10**6, [], 0
    held_up = None
    for record in fetched.records:
        key, value, offset, sent = record.key, record.value, record.offset, record.timestamp
        sent = sent if sent and sent > 0 else now
        try:
            contents, size = frames.contents(record), len(value or b"") + _DECODED_BYTES
        except NotYetError:
            held_up = offset
            break
        for case, events in _by_case(contents.events):
            arrival = Arrival(case, events, partition, offset, sent, received, size)
            arrivals[owner_of(case, shards)].append(arrival)
        if contents.problems or contents.skipped:
            unreadable = Unreadable(key, value, contents, schema_headers(record))
            arrival = Arrival(NO_CASE, (), partition, offset, sent, received, size, unreadable)
            arrivals[partition % shards].append(arrival)
        times.append(sent)
        total += size
        if len(times) == MAX_RECORDS or total > MAX_BYTES:
            break
    stop = max(start, fetched.records.next_fetch_offset if held_up is None else held_up)
    middle = median_low(times) if times else None
    return Chunk(
        start, stop, arrivals, middle, fetched.stable, fetched.end, asked, held_up is not None
    )


def _by_case(events: Sequence[Event]) -> Sequence[tuple[bytes, Sequence[Event]]]:
    if len(events) == 1:
        return ((events[0].case_id.encode(), events),)
    cases: dict[bytes, list[Event]] = defaultdict(list)
    for event in events:
        cases[event.case_id.encode()].append(event)
    return list(cases.items())
