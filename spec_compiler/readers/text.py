"""Turns a file's bytes into text and lines."""

import codecs
import io
from collections.abc import Iterator

from spec_compiler.errors import Location, SpecificationError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(start: bytes) -> str:
    """The encoding that a byte-order mark names, and otherwise UTF-8."""
    return next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")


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


def statements(data: bytes, where: Location) -> Iterator[tuple[str, Location]]:
    """Each line that is neither blank nor a comment, trimmed."""
    for number, line in enumerate(decode(data, where).split("\n"), start=1):
        if (statement := line.strip()) and not statement.startswith(("#", "//")):
            yield statement, where.at(number)
