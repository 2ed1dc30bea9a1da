"""Finds a CSV file's encoding, separator and header, and reads its rows as often as needed."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

from spec_compiler import EventError
from spec_compiler.internal import Location, encoding_of
from worker.events.options import LogOptions, Note
from worker.events.streams import size_of

MAX_LINE_LENGTH = 4 * 1024 * 1024
MISSING = frozenset(("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", r"\N"))

_SEPARATORS = ",;\t|"
_TITLE_LINES = 30

# The usual names in lower case and without punctuation, the likeliest first.
_USUAL = {
    "case": "caseconceptname caseid case traceid trace casename casenumber caseno casekey "
    "patientid patient encounterid encounter",
    "activity": "conceptname activity activityname eventname event taskname task action "
    "activityid eventtype handling",
    "lifecycle": "lifecycletransition lifecycle lifecycleid registrationtype transition",
}

Row = tuple[int, list[str]]
"""The line on which a row ends, and its cells."""


class Table:
    """The header is the first row that has a case column and an activity column."""

    def __init__(
        self, stream: io.BufferedReader, options: LogOptions, where: Location, note: Note
    ) -> None:
        self.where = where
        self._stream, self._start = stream, stream.tell()
        self.size = size_of(stream)
        self._encoding = self._find_encoding(options.encoding, note)
        self.separator, (self._header_line, self.names), self.case, self.activity = self._header(
            options
        )
        if repeated := [name for name in self.names if name and self.names.count(name) > 1]:
            raise EventError(f"two columns are called {repeated[0]!r}", where.at(self._header_line))
        given = options.lifecycle_column
        self.lifecycle = self.column(given) if given else _find(self.names, None, "lifecycle")

    def column(self, name: str) -> int:
        if (index := _find(self.names, name, "")) is None:
            raise EventError(f"the header has no column {name!r}", self.where.at(self._header_line))
        return index

    def position(self) -> int:
        return self._stream.tell()

    def rows(self) -> Iterator[Row]:
        """From the first again, each as wide as the header."""
        width = len(self.names)
        for line, cells in self._rows(self.separator):
            # Files that were joined end to end repeat their header.
            if line <= self._header_line or cells == self.names:
                continue
            if len(cells) != width:
                if any(cells[width:]):
                    raise EventError(
                        f"the row has {len(cells)} cells and the header {width}; "
                        "a value with the separator in it needs quotes",
                        self.where.at(line),
                    )
                cells = (cells + [""] * width)[:width]  # some programs leave out the last if empty
            if not (cells[self.case] and cells[self.activity]):
                role, index = (
                    ("activity", self.activity) if cells[self.case] else ("case", self.case)
                )
                raise EventError(
                    f"the row has no {role} in {self.names[index]!r}", self.where.at(line)
                )
            yield line, cells

    def _header(self, options: LogOptions) -> tuple[str, Row, int, int]:
        widest: Row = (1, [])
        for separator in options.separator or _SEPARATORS:
            try:
                for row in islice(self._rows(separator), _TITLE_LINES):
                    case = _find(row[1], options.case_column, "case")
                    activity = _find(row[1], options.activity_column, "activity")
                    if case is not None and activity is not None:
                        return separator, row, case, activity
                    widest = max(widest, row, key=lambda each: len(each[1]))
            except EventError as error:
                if not error.cause.startswith("malformed CSV") or options.separator:
                    raise  # otherwise it is the wrong separator that leaves quotes astray
        found = ", ".join(repr(name[:30]) for name in widest[1][:12])
        raise EventError(
            "this is neither XML nor JSON, and as CSV it has no header with a case and an "
            f"activity (the widest row has {found}); "
            "name them with --case-column and --activity-column",
            self.where.at(widest[0]),
        )

    def _rows(self, separator: str) -> Iterator[Row]:
        reader = csv.reader(
            self._lines(), delimiter=separator, skipinitialspace=separator != "\t", strict=True
        )
        try:
            for cells in reader:
                if any(trimmed := [cell.strip() for cell in cells]):
                    yield reader.line_num, trimmed
        except csv.Error as error:
            raise EventError(f"malformed CSV: {error}", self.where.at(reader.line_num)) from None

    def _lines(self) -> Iterator[str]:
        self._stream.seek(self._start)
        text = _Text(self._stream, self._encoding, newline="")
        for number, line in enumerate(iter(partial(text.readline, MAX_LINE_LENGTH + 1), ""), 1):
            if len(line) > MAX_LINE_LENGTH:
                raise EventError(
                    f"the line has more than {MAX_LINE_LENGTH:,} characters", self.where.at(number)
                )
            yield line.removeprefix("\ufeff")

    def _find_encoding(self, given: str | None, note: Note) -> str:
        encoding = given or encoding_of(next(self._chunks(), b""))
        try:
            io.TextIOWrapper(io.BytesIO(), encoding)
        except LookupError:
            raise EventError(f"there is no text encoding called {encoding!r}", self.where) from None
        if (line := self._first_fault(encoding)) is None:
            return encoding
        # A file that has some UTF-8 in it is damaged UTF-8, not another encoding.
        if not given and encoding == "utf-8-sig":
            pieces = codecs.iterdecode(self._chunks(), "utf-8", errors="ignore")
            if all(map(str.isascii, pieces)) and self._first_fault("cp1252") is None:
                note(
                    f"{self.where} is not UTF-8, so it is read as Windows-1252; "
                    "--encoding names another"
                )
                return "cp1252"
        raise EventError(
            f"the text is not valid {encoding.removesuffix('-sig')}; name its --encoding",
            self.where.at(line),
        )

    def _first_fault(self, encoding: str) -> int | None:
        """The line on which the file stops being valid."""
        line = 1
        try:
            for text in codecs.iterdecode(self._chunks(), encoding):
                line += text.count("\n")
        except UnicodeDecodeError as error:
            return line + error.object.count(b"\n", 0, error.start)
        except UnicodeError:
            return line
        return None

    def _chunks(self) -> Iterator[bytes]:
        self._stream.seek(self._start)
        return iter(partial(self._stream.read, 1 << 18), b"")


class _Text(io.TextIOWrapper):
    def close(self) -> None:
        """The stream is the caller's to close."""


def _find(names: Sequence[str], given: str | None, role: str) -> int | None:
    if given in names:
        return names.index(given)
    known = [folded(name) for name in names]
    wanted = _USUAL[role].split() if given is None else [folded(given)]
    return next((known.index(name) for name in wanted if name in known), None)


def folded(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
