"""Opens a log and reads it in whichever format it has."""

import gzip
import io
import zlib
from collections.abc import Iterator

from spec_compiler import Event, EventError
from spec_compiler.errors import Location
from spec_compiler.readers.text import encoding_of
from worker.events.jsonl import read_jsonl
from worker.events.xes import read_xes

_GZIP = b"\x1f\x8b"


def read_log(stream: io.BufferedReader, name: str) -> Iterator[Event]:
    """Tells XES from JSON Lines by content. Either may be compressed with gzip."""
    where = Location(name)
    try:
        if stream.peek(2).startswith(_GZIP):
            stream = io.BufferedReader(gzip.GzipFile(fileobj=stream))
        start = stream.peek(1024)
        first = start.decode(encoding_of(start), errors="ignore").lstrip().lstrip("\0")[:1]
        if first not in ("<", "{", ""):
            raise EventError(
                f"a log is XES or JSON Lines (one object a line), but this starts with {first!r}",
                where.at(1),
            )
        yield from read_xes(stream, where) if first == "<" else read_jsonl(stream, where)
    except (OSError, EOFError, zlib.error) as error:
        raise EventError(f"cannot read the log: {error}", where) from None
