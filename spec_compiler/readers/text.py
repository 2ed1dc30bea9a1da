"""Turns a file's bytes into text and lines."""

import codecs
import io
import re
from collections.abc import Callable, Iterator

from spec_compiler.errors import Location, SpecificationError

MAX_LINE_LENGTH = 100_000

# A mark with a space on both sides, outside quotes and brackets: `Bed #2` is a name.
_COMMENT = re.compile(r'"[^"]*"|\[[^\[\]]*\]|(?P<comment>\s(#|//)(\s|$))')

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNMARKED: dict[tuple[int, ...], str] = {(1, 3): "utf-16-le", (0, 2): "utf-16-be"}


def encoding_of(start: bytes) -> str:
    """The encoding that a byte-order mark names, UTF-16 if NUL bytes show it, or else UTF-8."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    nuls = tuple(position for position, byte in enumerate(start[:4]) if not byte)
    return _UNMARKED.get(nuls, "utf-8-sig")


def decode(data: bytes, where: Location) -> str:
    """The text, with every kind of line end made `\\n`."""
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError as failure:
        line = failure.object.count(b"\n", 0, failure.start) + 1
        byte = failure.object[failure.start]
        raise SpecificationError(
            f"byte 0x{byte:02x} is not valid {failure.encoding.upper()}; save the file as UTF-8",
            where.at(line),
        ) from None
    if "\0" in text:
        raise SpecificationError(
            "the file has NUL bytes, so it is not text; save it as UTF-8", where
        )
    return io.StringIO(text, newline=None).read()


def statements(
    data: bytes, where: Location, prepare: Callable[[str], str] = str
) -> Iterator[tuple[str, Location]]:
    """Each line that says something: trimmed, prepared, and then without its comment."""
    for number, line in enumerate(decode(data, where).split("\n"), start=1):
        if len(line) > MAX_LINE_LENGTH:
            raise SpecificationError(
                f"the line has more than {MAX_LINE_LENGTH:,} characters", where.at(number)
            )
        if (statement := prepare(line.strip())) and not statement.startswith(("#", "//")):
            if statement.startswith(("<!", "<html")):
                raise SpecificationError("this is an HTML page, not a model", where.at(number))
            comment = next((m for m in _COMMENT.finditer(statement) if m["comment"]), None)
            yield statement[: comment and comment.start()].rstrip(), where.at(number)
