"""Takes the messages out of a file or a batch, one at a time."""

import codecs
import io
import re
from collections.abc import Iterator

from spec_compiler import EventError
from spec_compiler.internal import Location, encoding_of
from worker.events.hl7.message import Message
from worker.events.record import MAX_RECORD_BYTES

_FRAMING = "\x0b\x1c\x1a\r\n\t "
_BOUNDARY = re.compile(r"(?:\xef\xbb\xbf|\ufeff)?[\x0b\x1c\t ]*(MSH|FHS|BHS|BTS|FTS)(?![\w ])")


def starts_as_hl7(text: str) -> bool:
    return re.match(r"\s*(MSH|FHS|BHS)[^\w\s][^\w\s]{3}", text) is not None


def messages_in(
    stream: io.BufferedReader, where: Location | None
) -> Iterator[Message | EventError]:
    """A fault in one message, or in a batch's count, holds up no other."""
    encoding = encoding_of(start := stream.peek(4))
    # Latin-1 keeps the bytes, as each message names its own character set.
    is_marked = encoding != "utf-8-sig" or start.startswith(codecs.BOM_UTF8)
    text = io.TextIOWrapper(stream, encoding if is_marked else "latin-1", "surrogateescape", "")
    lines: list[str] = []
    batch, size, first, number = _Batch(), 0, 1, 1

    def finished() -> Iterator[Message | EventError]:
        at = where and where.at(first)
        if size > MAX_RECORD_BYTES:
            yield EventError(f"the message has more than {MAX_RECORD_BYTES:,} bytes", at)
        elif content := "".join(lines).strip(_FRAMING):
            data = content.encode("utf-8" if is_marked else "latin-1", "surrogateescape")
            try:
                yield Message(codecs.BOM_UTF8 * (is_marked and not data.isascii()) + data, at)
            except EventError as error:
                yield error

    try:
        for line in iter(lambda: text.readline(MAX_RECORD_BYTES + 1), ""):
            if boundary := _BOUNDARY.match(line):
                yield from finished()
                lines, size, first, line = [], 0, number, line[boundary.start(1) :]
                if fault := batch.count(line):
                    yield EventError(fault, where and where.at(number))
                if boundary[1] != "MSH":
                    line, first = "", number + 1
            if (size := size + len(line)) <= MAX_RECORD_BYTES:
                lines.append(line)
            number += boundary is not None or line.endswith(("\r", "\n"))
        yield from finished()
    except UnicodeError:
        yield EventError(f"the file is not valid {encoding.upper()}", where)
    finally:
        if not stream.closed:
            text.detach()  # the stream is the caller's to close


class _Batch:
    def __init__(self) -> None:
        self._messages = self._batches = 0

    def count(self, line: str) -> str | None:
        """Says so if a trailer's count is not what came."""
        name, stated = line[:3], line[4:].partition(line[3:4] or "|")[0].strip(_FRAMING)
        found, what = self._messages, "messages"
        self._messages = self._messages + 1 if name == "MSH" else 0
        self._batches += name == "BHS"
        if name == "FTS":
            found, what, self._batches = self._batches or 1, "batches", 0
        if name in ("BTS", "FTS") and stated and (stated.lstrip("0") or "0") != str(found):
            return f"{name}-1 counts {stated[:20]!a} {what}, but there are {found:,}"
        return None
