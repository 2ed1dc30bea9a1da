"""Reads JSON objects from a file: one a line, or one document over many lines."""

import io
import re
from collections.abc import Iterator
from typing import Any

from spec_compiler import EventError
from spec_compiler.internal import Location, encoding_of
from worker.events.record import MAX_RECORD_BYTES, decode_json, decode_record
from worker.events.streams import MAX_WHOLE_FILE_BYTES, too_large, whole

_DOCUMENT = re.compile(r'\s*(\[|\{\s*\n|\{[^\n]*"resourceType"\s*:\s*"Bundle"|\{[^\n]*[,\[{]\s*\n)')

Objects = Iterator[tuple[dict[str, Any], Location]]


def json_objects(stream: io.BufferedReader, where: Location) -> Objects:
    start = stream.peek(4_096)
    encoding = encoding_of(start)
    try:
        if _DOCUMENT.match(start.decode(encoding, errors="ignore")):
            yield from _document(whole(stream, where).decode(encoding, "surrogateescape"), where)
        else:
            yield from _lines(stream, encoding, where)
    except UnicodeError:
        raise EventError(f"the file is not valid {encoding.upper()}", where) from None


def _document(text: str, where: Location) -> Objects:
    """Also takes a Bundle on each line, which may be longer than a record."""
    first, _, rest = text.lstrip().partition("\n")
    by_line = first.rstrip().endswith("}") and rest.lstrip().startswith("{") and first[0] == "{"
    for number, piece in enumerate(text.split("\n") if by_line else [text], start=1):
        if piece.strip():
            data = piece.encode(errors="surrogateescape")
            try:
                value = decode_json(data)
            except EventError as error:
                if byte := re.search(r"\(byte (\d+)\)", error.cause):
                    number += data.count(b"\n", 0, int(byte[1]))
                raise EventError(
                    error.cause, where.at(number if byte or by_line else None)
                ) from None
            for each in value if isinstance(value, list) else [value]:
                if not isinstance(each, dict):
                    raise EventError("expected JSON objects: events or FHIR resources", where)
                yield each, where.at(number if by_line else None)


def _lines(stream: io.BufferedReader, encoding: str, where: Location) -> Objects:
    # Bad bytes pass through as they are, so that the error can name their line.
    lines = io.TextIOWrapper(stream, encoding, errors="surrogateescape")
    held = 0
    try:
        for number, line in enumerate(iter(lambda: lines.readline(MAX_RECORD_BYTES + 2), ""), 1):
            if line.isspace():
                continue
            at = Location(where.file, number)
            try:
                fields = decode_record(line.encode(errors="surrogateescape").removesuffix(b"\n"))
            except EventError as error:
                raise EventError(error.cause, at) from None
            if "resourceType" in fields and (held := held + len(line)) > MAX_WHOLE_FILE_BYTES:
                raise too_large(where)
            yield fields, at
    finally:
        if not stream.closed:
            lines.detach()  # the stream is the caller's to close
