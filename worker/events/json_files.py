"""Reads JSON objects from a file: one a line, an array, or one document over many lines."""

import io
import re
from collections.abc import Iterator
from typing import Any

from spec_compiler import EventError
from spec_compiler.internal import Location, encoding_of
from worker.events.json_arrays import BrokenArrayError, elements
from worker.events.options import Reject
from worker.events.record import MAX_RECORD_BYTES, decode_json, decode_record
from worker.events.streams import MAX_WHOLE_FILE_BYTES, too_large, whole

_DOCUMENT = re.compile(r'\s*(\{\s*\n|\{[^\n]*"resourceType"\s*:\s*"Bundle"|\{[^\n]*[,\[{]\s*\n)')

Objects = Iterator[tuple[dict[str, Any], Location]]
_Sized = Iterator[tuple[dict[str, Any], Location, int]]


def json_objects(stream: io.BufferedReader, where: Location, reject: Reject) -> Objects:
    start = stream.peek(4_096)
    encoding = encoding_of(start)
    opening = start.decode(encoding, errors="ignore")
    try:
        if _DOCUMENT.match(opening):
            text = whole(stream, where).decode(encoding, "surrogateescape")
            yield from _document(text, where, reject)
        else:
            read = _array if opening.lstrip().startswith("[") else _lines
            # Bad bytes pass through as they are, so that the error can name their line.
            lines = io.TextIOWrapper(stream, encoding, errors="surrogateescape")
            try:
                yield from _within_limit(read(lines, where, reject), where)
            finally:
                if not stream.closed:
                    lines.detach()  # the stream is the caller's to close
    except UnicodeError:
        raise EventError(f"the file is not valid {encoding.upper()}", where) from None


def _within_limit(objects: _Sized, where: Location) -> Objects:
    """Events are streamed, but the caller holds all resources."""
    held = 0
    for fields, at, size in objects:
        if "resourceType" in fields and (held := held + size) > MAX_WHOLE_FILE_BYTES:
            raise too_large(where)
        yield fields, at


def _document(text: str, where: Location, reject: Reject) -> Objects:
    """Also takes a Bundle on each line, which may be longer than a record."""
    first, _, rest = text.lstrip().partition("\n")
    by_line = first.rstrip().endswith("}") and rest.lstrip().startswith("{") and first[0] == "{"
    for number, piece in enumerate(text.split("\n") if by_line else [text], start=1):
        if piece.strip():
            data = _bytes_of(piece)
            try:
                fields = _object(data)
            except EventError as error:
                if byte := re.search(r"\(byte (\d+)\)", error.cause):
                    number += data.count(b"\n", 0, int(byte[1]))
                reject(EventError(error.cause, where.at(number if byte or by_line else None)))
            else:
                yield fields, where.at(number if by_line else None)


def _array(text: io.TextIOWrapper, where: Location, reject: Reject) -> _Sized:
    try:
        for element, at in elements(text, where):
            try:
                fields = _object(_bytes_of(element))
            except EventError as error:
                reject(EventError(error.cause, at))
            else:
                yield fields, at, len(element)
    except BrokenArrayError as error:
        reject(error)


def _lines(lines: io.TextIOWrapper, where: Location, reject: Reject) -> _Sized:
    for number, line in enumerate(iter(lambda: lines.readline(MAX_RECORD_BYTES + 2), ""), 1):
        if line.isspace():
            continue
        at = Location(where.file, number)
        # A Bundle may be longer than a record, and name its type last.
        if len(line) > MAX_RECORD_BYTES and '"resourceType"' in line and line[-1] != "\n":
            line += lines.readline(MAX_WHOLE_FILE_BYTES)
            if len(line) > MAX_WHOLE_FILE_BYTES:
                raise too_large(where)
        try:
            fields = _decoded(_bytes_of(line).removesuffix(b"\n"))
        except EventError as error:
            reject(EventError(error.cause, at))
            _pass_over(line, lines)
        else:
            yield fields, at, len(line)


def _object(data: bytes) -> dict[str, Any]:
    if not isinstance(fields := decode_json(data), dict):
        raise EventError("expected JSON objects: events or FHIR resources")
    return fields


def _bytes_of(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _pass_over(start: str, lines: io.TextIOWrapper) -> None:
    """The rest of a line."""
    while start and not start.endswith("\n"):
        start = lines.readline(MAX_RECORD_BYTES)


def _decoded(line: bytes) -> dict[str, Any]:
    if len(line) > MAX_RECORD_BYTES and b'"resourceType"' in line:
        fields = decode_json(line)
        if isinstance(fields, dict) and "resourceType" in fields:
            return fields
    return decode_record(line)
