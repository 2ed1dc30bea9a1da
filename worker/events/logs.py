"""Opens a log and reads it in whichever format it has."""

import io
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, tzinfo
from itertools import groupby
from typing import cast

from spec_compiler import Event, EventError
from spec_compiler.internal import FhirMapping, Hl7Mapping, Location, encoding_of
from worker.events.csv.log import read_csv
from worker.events.feeds.in_memory import Ledgers
from worker.events.feeds.items import Reading
from worker.events.fhir.order import read_together, standalone
from worker.events.fhir.resources import Entry, entries
from worker.events.hl7.batches import messages_in, starts_as_hl7
from worker.events.hl7.groups import OrderBook
from worker.events.hl7.mapping import read_message
from worker.events.hl7.message import Message
from worker.events.json_files import json_objects
from worker.events.lifecycle import once_each
from worker.events.options import LogOptions, Note, Progress, Reject, stop_at
from worker.events.record import checked_event
from worker.events.streams import size_of, unzipped
from worker.events.xes import read_xes

Record = Event | Entry | Message

_ARCHIVES = {
    b"PK\x03\x04": "a ZIP archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
}


def read_log(
    stream: io.BufferedReader,
    name: str,
    options: LogOptions,
    note: Note,
    progress: Progress = lambda *_: None,
) -> Iterator[Record]:
    """Tells XES, JSON, HL7 v2 and CSV apart by content. Feeds are not yet mapped."""
    where = Location(name)
    try:
        tracked = _by_position(stream, progress)
        stream = unzipped(stream, where)
        start = stream.peek(4_096)
        if archive := _ARCHIVES.get(start[:4]):
            raise EventError(f"this is {archive}; unpack it, or save it as CSV", where)
        text = start.decode(encoding_of(start), errors="ignore").lstrip()
        if text.startswith("<"):
            yield from tracked(once_each(read_xes(stream, where, note), options, note))
        elif re.match(r"(\[\s*)?\{|$", text):
            yield from tracked(_read_json(stream, where, options))
        elif starts_as_hl7(text):
            yield from tracked(_read_hl7(stream, where, options.reject))
        else:
            yield from read_csv(stream, where, options, note, progress)
    except (OSError, EOFError, zlib.error) as error:
        raise EventError(f"cannot read the log: {error}", where) from None


def _by_position(
    stream: io.BufferedReader, progress: Progress
) -> Callable[[Iterable[Record]], Iterator[Record]]:
    """For formats that are read in one go. Of a pipe, only the count of events is known."""
    size = size_of(stream)

    def tracked(items: Iterable[Record]) -> Iterator[Record]:
        for count, item in enumerate(items):
            if not count % 256:
                progress(stream.tell() if size else count, size, None)
            yield item

    return tracked


def _read_json(stream: io.BufferedReader, where: Location, options: LogOptions) -> Iterator[Record]:
    resources: list[Entry] = []
    ends: list[Event] = []
    for fields, at in json_objects(stream, where, options.reject):
        if "resourceType" in fields:
            resources += entries(fields, at)
            continue
        try:
            event = checked_event(fields, at)
        except EventError as error:
            options.reject(error)
            continue
        if resources:  # such as the closing of a case, which must not overtake them
            ends.append(event)
        else:
            yield event
    yield from standalone(resources, options.timezone)
    yield from ends


def _read_hl7(stream: io.BufferedReader, where: Location, reject: Reject) -> Iterator[Record]:
    for each in messages_in(stream, where):
        if isinstance(each, EventError):
            reject(each)
        else:
            yield each


def mapped(
    records: Iterable[Record],
    fhir: FhirMapping | None,
    note: Note,
    hl7: Hl7Mapping | None = None,
    zone: tzinfo = UTC,
    reject: Reject = stop_at,
) -> Iterator[Event]:
    ledgers, orders = Ledgers(zone, note, reject), OrderBook()
    for kind, run in groupby(records, type):
        if kind is Entry:
            reading = read_together(cast(Iterable[Entry], run), fhir, zone)
            yield from ledgers.events(reading, fhir, "FHIR resources")
        elif kind is Message:
            for message in cast(Iterable[Message], run):
                read_message(message, hl7, zone, reading := Reading(), orders)
                yield from ledgers.events(reading, hl7, "HL7 messages and segments")
        else:
            yield from cast(Iterable[Event], run)
    ledgers.remarks.finish()
