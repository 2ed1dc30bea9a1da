"""Opens a log and reads it in whichever format it has."""

import io
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import tzinfo

from spec_compiler import Event, EventError
from spec_compiler.internal import FhirMapping, Location, encoding_of
from worker.events.csv.log import read_csv
from worker.events.fhir.mapping import events_of
from worker.events.fhir.resources import Entry, entries, standalone
from worker.events.json_files import json_objects
from worker.events.lifecycle import once_each
from worker.events.options import LogOptions, Note, Progress, commonest
from worker.events.record import checked_event
from worker.events.streams import size_of, unzipped
from worker.events.xes import read_xes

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
) -> Iterator[Event | Entry]:
    """Tells XES, JSON and CSV apart by content. FHIR resources are not yet mapped."""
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
            yield from tracked(_read_json(stream, where, options.timezone))
        else:
            yield from read_csv(stream, where, options, note, progress)
    except (OSError, EOFError, zlib.error) as error:
        raise EventError(f"cannot read the log: {error}", where) from None


def _by_position(
    stream: io.BufferedReader, progress: Progress
) -> Callable[[Iterable[Event | Entry]], Iterator[Event | Entry]]:
    """For formats that are read in one go. Of a pipe, only the count of events is known."""
    size = size_of(stream)

    def tracked(items: Iterable[Event | Entry]) -> Iterator[Event | Entry]:
        for count, item in enumerate(items):
            if not count % 256:
                progress(stream.tell() if size else count, size, None)
            yield item

    return tracked


def _read_json(stream: io.BufferedReader, where: Location, zone: tzinfo) -> Iterator[Event | Entry]:
    resources: list[Entry] = []
    ends: list[Event] = []
    for fields, at in json_objects(stream, where):
        if "resourceType" in fields:
            resources += entries(fields, at)
        elif resources:  # such as the closing of a case, which must not overtake them
            ends.append(checked_event(fields, at))
        else:
            yield checked_event(fields, at)
    yield from standalone(resources, zone)
    yield from ends


def mapped(
    items: Iterable[Event | Entry], mapping: FhirMapping | None, note: Note
) -> Iterator[Event]:
    skipped: Counter[str] = Counter()
    for item in items:
        if isinstance(item, Event):
            yield item
        elif events := events_of(item, mapping):
            yield from events
        else:
            skipped[item.resource["resourceType"]] += 1
    if skipped:
        note(f"skipped FHIR resources that are not mapped or did not happen: {commonest(skipped)}")
