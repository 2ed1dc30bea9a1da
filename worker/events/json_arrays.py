"""Cuts a JSON array into its elements, so that a long one need not be held."""

import json
import re
from collections.abc import Iterator
from typing import TextIO

from spec_compiler import EventError
from spec_compiler.internal import Location
from worker.events.streams import MAX_WHOLE_FILE_BYTES, too_large

CHUNK = 1 << 16

_LONGEST_TOKEN = len("-Infinity")
_BLANK = re.compile(r"[ \t\r\n]*")
# It only finds where an element ends, so it lets pass what it can.
_skip = json.JSONDecoder(parse_int=str, parse_float=str, strict=False).raw_decode


class BrokenArrayError(EventError):
    """There is no telling where the next element starts."""


def elements(text: TextIO, where: Location) -> Iterator[tuple[str, Location]]:
    cursor = _Cursor(text, where)
    cursor.pass_one_of("[")
    if cursor.peek() == "]":
        cursor.pass_one_of("]")
    else:
        yield cursor.element()
        while cursor.pass_one_of(",]") == ",":
            yield cursor.element()
    if cursor.peek():
        raise cursor.broken("something follows the array")


class _Cursor:
    def __init__(self, text: TextIO, where: Location) -> None:
        self._text, self._where = text, where
        self._held, self._at, self._line = "", 0, 1

    def peek(self) -> str:
        """The next character that is not blank. Empty at the end."""
        while True:
            blank = _BLANK.match(self._held, self._at)
            assert blank is not None
            self._go_to(blank.end())
            if self._at < len(self._held) or not self._read_on():
                return self._held[self._at : self._at + 1]

    def pass_one_of(self, marks: str) -> str:
        if not (mark := self.peek()) or mark not in marks:
            found = ascii(mark) if mark else "the end of the file"
            raise self.broken(f"expected {' or '.join(map(repr, marks))}, but found {found}")
        self._at += 1
        return mark

    def element(self) -> tuple[str, Location]:
        self.peek()
        while True:
            try:
                _, end = _skip(self._held, self._at)
            except RecursionError:
                raise self.broken("an element nests too deep") from None
            except json.JSONDecodeError as error:
                may_be_cut = error.msg.startswith("Unterminated") or self._is_near_end(error.pos)
                if not (may_be_cut and self._read_on()):
                    self._go_to(error.pos)
                    raise self.broken(error.msg.lower().removesuffix(" starting at")) from None
            else:
                if not (self._is_near_end(end) and self._read_on()):
                    found = self._held[self._at : end], self._where.at(self._line)
                    self._go_to(end)
                    return found

    def broken(self, cause: str) -> BrokenArrayError:
        words = f"not valid JSON: {cause}, so the file is read no further"
        return BrokenArrayError(words, self._where.at(self._line))

    def _is_near_end(self, position: int) -> bool:
        return position + _LONGEST_TOKEN >= len(self._held)

    def _go_to(self, position: int) -> None:
        self._line += self._held.count("\n", self._at, position)
        self._at = position

    def _read_on(self) -> bool:
        """Doubles what is held of a long element, which is scanned again each time."""
        if (size := len(self._held) - self._at) > MAX_WHOLE_FILE_BYTES:
            raise too_large(self._where)
        if more := self._text.read(max(CHUNK, size)):
            self._held, self._at = self._held[self._at :] + more, 0
        return bool(more)
