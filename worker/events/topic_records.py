"""Between what is read from a log or made up, and the records of the events topic."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, tzinfo
from typing import Literal

import msgspec

from spec_compiler import Event, EventError
from spec_compiler.internal import RESOURCES, FhirMapping
from worker.events.fhir.mapping import events_of
from worker.events.fhir.resources import Entry, case_of, entries, standalone
from worker.events.options import Note, commonest
from worker.events.record import (
    MAX_RECORD_BYTES,
    decode_record,
    encode_event,
    is_messagepack,
    keyed_event,
)

Reason = Literal["empty", "too_large", "malformed", "bad_field", "bad_fhir"]


class Contents(msgspec.Struct, gc=False):
    events: Sequence[Event] = ()
    problems: Sequence[str] = ()
    """Why the record, or some resources in it, are rejected."""
    skipped: int = 0
    is_fhir: bool = False
    reason: Reason = "bad_fhir"
    """The kind of those problems."""


def records_for(
    items: Iterable[Event | Entry],
    *,
    close: bool = False,
    fhir_case: str = "patient",
    note: Note | None = None,
) -> Iterator[tuple[bytes | None, bytes]]:
    """Keys and values. With `close`, an end follows for each case that is left open."""
    left_open: dict[str, None] = {}
    left_out: Counter[str] = Counter()
    for item in items:
        if isinstance(item, Event):
            case_id, value = item.case_id, encode_event(item)
        elif item.resource["resourceType"] in RESOURCES:
            case_id, value = _case_if_any(item, fhir_case), msgspec.json.encode(item.resource)
        else:
            left_out[item.resource["resourceType"]] += 1
            continue
        if len(value) > MAX_RECORD_BYTES:
            raise EventError(f"an event of {case_id!r} has more than {MAX_RECORD_BYTES:,} bytes")
        if close and case_id:
            left_open[case_id] = None
            # An end with an id may be a retry, which closes nothing.
            if isinstance(item, Event) and item.end and item.id is None:
                del left_open[case_id]
        yield case_id.encode() or None, value
    for case_id in left_open:
        yield case_id.encode(), encode_event(Event(case_id, end=True))
    if left_out and note is not None:
        note(f"left out FHIR resources of types that cannot be mapped: {commonest(left_out)}")


def _case_if_any(entry: Entry, fhir_case: str) -> str:
    """Only the worker's mapping can tell whether a resource without a case matters."""
    try:
        return case_of(entry.resource, fhir_case)
    except EventError:
        return ""


def contents_of(
    value: bytes | None, key: bytes | None, mapping: FhirMapping | None, zone: tzinfo = UTC
) -> Contents:
    """One bad resource does not hold up the rest of its Bundle."""
    try:
        fields = decode_record(value)
    except EventError as error:
        too_large = len(value or b"") > MAX_RECORD_BYTES
        reason: Reason = "too_large" if too_large else "malformed" if value else "empty"
        return Contents(problems=[error.cause], reason=reason)
    is_fhir = "resourceType" in fields
    try:
        if not is_fhir:
            return Contents([keyed_event(fields, key)])
        if is_messagepack(value or b""):
            raise EventError("a FHIR resource must be JSON")
        found = standalone(list(entries(fields, None)), zone)
    except EventError as error:
        return Contents(problems=[error.cause], reason="bad_fhir" if is_fhir else "bad_field")
    events, problems, skipped = [], [], 0
    for entry in found:
        try:
            events += (own := events_of(entry, mapping))
            skipped += not own
        except EventError as error:
            problems.append(error.cause)
    return Contents(events, problems, skipped, is_fhir=True)
