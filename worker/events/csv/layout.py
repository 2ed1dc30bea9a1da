"""Finds a CSV file's encoding, separator, header and columns."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from spec_compiler import EventError
from spec_compiler.internal import Location, encoding_of
from worker.events.options import LogOptions, Note

_SEPARATORS = ",;\t|"
_TITLE_LINES = 30

# The usual names in lower case and without punctuation, the likeliest first.
_USUAL = {
    "case": "caseconceptname caseid case traceid trace casename casenumber caseno casekey "
    "patientid patient encounterid encounter",
    "activity": "conceptname activity activityname eventname event taskname task action "
    "activityid eventtype handling",
    "time": "timetimestamp completetimestamp completetime endtimestamp endtime enddate completed "
    "timestamp eventtimestamp eventtime datetime time date starttimestamp starttime startdate",
    "lifecycle": "lifecycletransition lifecycle lifecycleid registrationtype transition",
}


class Columns(NamedTuple):
    names: list[str]
    case: int
    activity: int
    time: list[int]
    """None, one, or a date and a time of day."""
    lifecycle: int | None


Row = tuple[int, list[str]]
"""The line on which a row ends, and its cells."""


def decoded(data: bytes, options: LogOptions, where: Location, note: Note) -> str:
    encoding = options.encoding or encoding_of(data)
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except LookupError:
        raise EventError(f"there is no text encoding called {encoding!r}", where) from None
    except UnicodeError as error:
        start = error.start if isinstance(error, UnicodeDecodeError) else 0
    # A file that has some UTF-8 in it is damaged UTF-8, not another encoding.
    if not options.encoding and encoding == "utf-8-sig" and data.decode(errors="ignore").isascii():
        text = data.decode("cp1252", errors="replace")
        if "\ufffd" not in text:
            note(f"{where} is not UTF-8, so it is read as Windows-1252; --encoding names another")
            return text
    line = data.count(b"\n", 0, start) + 1
    raise EventError(
        f"the text is not valid {encoding.removesuffix('-sig')}; name its --encoding",
        where.at(line),
    )


def table(text: str, options: LogOptions, where: Location) -> tuple[Columns, Iterator[Row]]:
    """The header is the first row that has a case column and an activity column."""
    separators = [options.separator] if options.separator else _SEPARATORS
    widest: Row = (1, [])
    for separator in separators:
        rows = _rows(text, separator, where)
        try:
            for line, cells in islice(rows, _TITLE_LINES):
                if columns := _columns(cells, options, where.at(line)):
                    return columns, rows
                widest = max(widest, (line, cells), key=lambda row: len(row[1]))
        except EventError as error:
            if not error.cause.startswith("malformed CSV") or options.separator:
                raise  # otherwise it is the wrong separator that leaves quotes astray
    found = ", ".join(repr(name[:30]) for name in widest[1][:12])
    raise EventError(
        f"this is neither XML nor JSON, and as CSV it has no header with a case and an activity "
        f"(the widest row has {found}); "
        "name them with --case-column and --activity-column",
        where.at(widest[0]),
    )


def _rows(text: str, separator: str, where: Location) -> Iterator[Row]:
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t", strict=True)
    try:
        for cells in reader:
            if any(trimmed := [cell.strip() for cell in cells]):
                yield reader.line_num, trimmed
    except csv.Error as error:
        raise EventError(f"malformed CSV: {error}", where.at(reader.line_num)) from None


def _columns(names: list[str], options: LogOptions, where: Location) -> Columns | None:
    folded = [_folded(name) for name in names]

    def find(role: str) -> int | None:
        given: str | None = getattr(options, f"{role}_column")
        if given in names:
            return names.index(given)
        wanted = _USUAL[role].split() if given is None else [_folded(given)]
        return next((folded.index(name) for name in wanted if name in folded), None)

    case, activity, time, lifecycle = map(find, _USUAL)
    if case is None or activity is None:
        return None
    for found, given in ((time, options.time_column), (lifecycle, options.lifecycle_column)):
        if given is not None and found is None:
            raise EventError(f"the header has no column {given!r}", where)
    if repeated := [name for name in dict.fromkeys(names) if name and names.count(name) > 1]:
        raise EventError(f"two columns are called {repeated[0]!r}", where)
    times = [] if time is None else [time]
    if options.time_column is None and times and folded[times[0]] == "time" and "date" in folded:
        times.insert(0, folded.index("date"))
    return Columns(names, case, activity, times, lifecycle)


def _folded(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
