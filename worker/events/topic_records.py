"""Between what is read from a log or made up, and the records of the events topic."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, tzinfo
from typing import Literal

import msgspec

from spec_compiler import Event, EventError
from spec_compiler.internal import CodeMapping, FhirMapping, Hl7Mapping
from worker.events.feed_records import FeedRecords, read_fhir, read_hl7
from worker.events.feeds.items import Item, Reading
from worker.events.hl7.message import is_hl7
from worker.events.logs import Record
from worker.events.options import Note, Reject, commonest, stop_at
from worker.events.record import (
    MAX_RECORD_BYTES,
    decode_record,
    encode_event,
    is_messagepack,
    keyed_event,
)

Reason = Literal[
    "empty", "too_large", "malformed", "bad_field", "bad_fhir", "bad_hl7", "refused", "too_old"
]


class Pending(Event, frozen=True, kw_only=True):
    """What a feed says of a case. Only the case's ledger can tell which events come of it."""

    item: Item
    mapping: CodeMapping
    record: bytes | None


class Erasure(Event, frozen=True):
    """Asks the workers to forget a case. It takes its turn among the case's events."""


def erasure_record(case_id: str) -> bytes:
    return msgspec.json.encode({"case_id": case_id, "erase": True})


class Contents(msgspec.Struct, gc=False):
    events: Sequence[Event] = ()
    problems: Sequence[str] = ()
    """Why the record, or some resources in it, are rejected."""
    skipped: int = 0
    reason: Reason = "bad_fhir"
    """The kind of those problems."""
    unmapped: Sequence[str] = ()


def records_for(
    items: Iterable[Record],
    *,
    close: bool = False,
    fhir: FhirMapping | None = None,
    hl7: Hl7Mapping | None = None,
    note: Note | None = None,
    reject: Reject = stop_at,
) -> Iterator[tuple[bytes | None, bytes]]:
    """Keys and values. With `close`, an end follows for each case that is left open."""
    left_open: dict[str, None] = {}
    feeds = FeedRecords(fhir or FhirMapping("patient", {}), hl7)
    merged: set[str] = set()
    for item in items:
        try:
            if (record := _record_for(item, feeds)) is None:
                continue
        except EventError as error:
            reject(error)
            continue
        case_id, value = record
        if close and case_id:
            left_open[case_id] = None
            # An end with an id may be a retry, which closes nothing.
            if isinstance(item, Event) and item.end and item.id is None:
                del left_open[case_id]
            elif isinstance(item, Event) and item.merge_into and item.activity is None:
                merged.add(case_id)
                left_open[item.merge_into] = None
        yield case_id.encode() or None, value
    for case_id in [each for each in left_open if each not in merged]:
        yield case_id.encode(), encode_event(Event(case_id, end=True))
    if feeds.left_out and note is not None:
        note(f"left out FHIR resources of types that cannot be mapped: {commonest(feeds.left_out)}")


def _record_for(item: Record, feeds: FeedRecords) -> tuple[str, bytes] | None:
    record = (item.case_id, encode_event(item)) if isinstance(item, Event) else feeds.record(item)
    if record is not None and len(record[1]) > MAX_RECORD_BYTES:
        raise EventError(f"an event of {record[0]!r} has more than {MAX_RECORD_BYTES:,} bytes")
    return record


def contents_of(
    value: bytes | None,
    key: bytes | None,
    mapping: FhirMapping | None,
    zone: tzinfo = UTC,
    hl7: Hl7Mapping | None = None,
    *,
    drafts: bool = False,
) -> Contents:
    """One bad resource does not hold up the rest of its Bundle, nor a segment its message."""
    try:
        fields = decode_record(value)
    except EventError as error:
        too_large = len(value or b"") > MAX_RECORD_BYTES
        if value and not too_large and is_hl7(value):
            return _of_feed(read_hl7(value, _text(key), hl7, zone), hl7, value, "bad_hl7")
        reason: Reason = "too_large" if too_large else "malformed" if value else "empty"
        return Contents(problems=[error.cause], reason=reason)
    is_fhir = "resourceType" in fields
    try:
        if fields.get("erase") is True and fields.keys() == {"case_id", "erase"}:
            return Contents([Erasure(keyed_event(fields | {"end": True}, key).case_id)])
        if not is_fhir:
            return Contents([keyed_event(fields, key)])
        if is_messagepack(value or b""):
            raise EventError("a FHIR resource must be JSON")
    except EventError as error:
        return Contents(problems=[error.cause], reason="bad_fhir" if is_fhir else "bad_field")
    return _of_feed(
        read_fhir(fields, _text(key), mapping, zone, drafts), mapping, value, "bad_fhir"
    )


def _of_feed(
    reading: Reading, mapping: CodeMapping | None, value: bytes | None, reason: Reason
) -> Contents:
    events = [
        Pending(item.case_id, None, {}, item.timestamp, item=item, mapping=mapping, record=value)
        for item in reading.items
        if mapping is not None
    ]
    problems = [each.cause for each in (*reading.errors, *reading.doubts)]
    return Contents(events, problems, len(reading.skipped), reason, reading.unmapped)


def _text(key: bytes | None) -> str | None:
    return key.decode(errors="replace") if key else None
