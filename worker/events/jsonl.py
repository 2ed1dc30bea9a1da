"""Reads JSON Lines: one event a line."""

import io
from collections.abc import Iterator

from spec_compiler import Event, EventError
from spec_compiler.errors import Location
from spec_compiler.readers.text import encoding_of
from worker.events.record import decode_event


def read_jsonl(stream: io.BufferedReader, where: Location) -> Iterator[Event]:
    # Bad bytes pass through as they are, so that the error can name their line.
    lines = io.TextIOWrapper(stream, encoding_of(stream.peek(4)), errors="surrogateescape")
    try:
        for number, line in enumerate(lines, start=1):
            if not line.isspace():
                try:
                    yield decode_event(line.encode(errors="surrogateescape"))
                except EventError as error:
                    hint = "; save the file as UTF-8" if "\0" in line else ""
                    raise EventError(error.cause + hint, where.at(number)) from None
    except UnicodeError:
        raise EventError(f"the file is not valid {lines.encoding.upper()}", where) from None
    finally:
        if not stream.closed:
            lines.detach()  # the stream is the caller's to close
