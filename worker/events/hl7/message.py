"""The syntax of one message: its encoding, segments, fields and escapes.

A field is taken apart only when it is asked for. So a message costs little more than splitting it,
and a fault in a field that nothing reads, such as a name in the wrong encoding, loses nothing.
"""

import codecs
import re
from typing import NamedTuple

from xxhash import xxh3_64_hexdigest

from spec_compiler import EventError
from spec_compiler.internal import Location

_START = re.compile(rb"(\xef\xbb\xbf)?[\s\x0b]*(MSH|FHS|BHS)[^\w\s\x80-\xff]")
_NAME = re.compile(r"[A-Z][A-Z0-9]{2}")
_MOST_REPEATS = 1_000
_UNDECODED = re.compile("[\udc80-\udcff]")
_ENCODINGS = {
    **dict.fromkeys(("", "ASCII", "ISO IR6", "UNICODE", "UNICODE UTF-8", "UTF-8", "UTF8"), "utf-8"),
    **{
        f"{prefix}{part}": f"iso8859-{part}"
        for prefix in ("8859/", "ISO-8859-")
        for part in (*range(1, 10), 15)
    },
    **dict.fromkeys(("WINDOWS-1252", "CP1252"), "cp1252"),
    "KS X 1001": "euc_kr",
}


def is_hl7(start: bytes) -> bool:
    return _START.match(start) is not None


class Syntax(NamedTuple):
    field: str
    component: str
    repeat: str
    escape: str
    subcomponent: str
    encoding: str

    def unescaped(self, text: str) -> str:
        """A lone escape character is left as it is, as senders often fail to escape it."""
        if self.escape not in text:
            return text
        mark = re.escape(self.escape)
        sequence = rf"{mark}([FSRETHN]|X(?:[0-9A-Fa-f]{{2}})+|\.[a-z]{{2}}[ 0-9+-]*){mark}"
        return re.sub(sequence, lambda found: self._meaning(found[1]), text)

    def escaped(self, text: str) -> str:
        """As printable ASCII, which every character set has."""
        names = dict(zip(self, "FSRET", strict=False))
        plain = (each if " " <= each <= "~" else "?" for each in text)
        return "".join(f"{self.escape}{names[c]}{self.escape}" if c in names else c for c in plain)

    def _meaning(self, sequence: str) -> str:
        if sequence[0] == "X":
            return bytes.fromhex(sequence[1:]).decode(self.encoding, "surrogateescape")
        delimiters: dict[str, str] = dict(zip("FSRET", self, strict=False))
        return "\n" if sequence.startswith((".br", ".sp")) else delimiters.get(sequence, "")


class Segment:
    def __init__(self, line: str, syntax: Syntax) -> None:
        self.name = line[:3]
        self._syntax = syntax
        self._fields = line.split(syntax.field)
        self._parts: dict[tuple[int, int], list[str]] = {}
        """The components of each field and repeat that has been read."""
        if self.name == "MSH":  # whose first field is the separator itself
            self._fields.insert(1, syntax.field)

    def raw(self, field: int) -> str:
        return self._fields[field] if field < len(self._fields) else ""

    def get(self, field: int, component: int = 1, repeat: int = 0) -> str:
        """Its first subcomponent. Empty if there is none, or it is the `""` that clears it."""
        if (parts := self._parts.get((field, repeat))) is None:
            repeats = self.raw(field).split(self._syntax.repeat, repeat + 1)
            text = repeats[repeat] if repeat < len(repeats) else ""
            parts = self._parts[field, repeat] = text.split(self._syntax.component)
        if component > len(parts) or not (text := parts[component - 1]):
            return ""
        return self._read(text.partition(self._syntax.subcomponent)[0], field)

    def authority(self, field: int, repeat: int) -> str:
        """Of an identifier: its name, or else its OID."""
        components = (
            self.raw(field).split(self._syntax.repeat)[repeat].split(self._syntax.component)
        )
        names = "".join(components[3:4]).split(self._syntax.subcomponent)[:2]
        return self._read(next(filter(None, names), ""), field)

    def whole(self, field: int) -> str:
        """Text, in which senders leave delimiters unescaped. Each repeat is a line."""
        return self._read(self.raw(field).replace(self._syntax.repeat, "\n"), field)

    def repeats(self, field: int) -> range:
        return range(min(self.raw(field).count(self._syntax.repeat) + 1, _MOST_REPEATS))

    def error(self, field: int, cause: str) -> EventError:
        return EventError(f"{self.name}-{field} {cause}")

    def _read(self, text: str, field: int) -> str:
        text = "" if text == '""' else self._syntax.unescaped(text).strip()
        if not text.isascii() and _UNDECODED.search(text):
            encoding = self._syntax.encoding.upper()
            raise self.error(field, f"is not valid {encoding}; name the character set in MSH-18")
        return text


class Message:
    def __init__(self, data: bytes, where: Location | None = None) -> None:
        """Raises `EventError` if it has no header that can be read."""
        self.data = data
        self.where = where
        is_marked = data.startswith(codecs.BOM_UTF8)
        body = data.removeprefix(codecs.BOM_UTF8).strip(b"\x0b\x1c\x1a\r\n\t ")
        first = re.split(rb"[\r\n]", body, maxsplit=1)[0].decode("ascii", "surrogateescape")
        syntax = _syntax_of(first, where)
        self.character_set = Segment(first, syntax).raw(18).split(syntax.repeat)[0].strip().upper()
        encoding = "utf-8" if is_marked else _ENCODINGS.get(self.character_set)
        if encoding is None and not (body.isascii() and b"\x1b" not in body):
            name = ascii(self.character_set[:40])
            raise EventError(f"MSH-18 names the character set {name}, which is not read", where)
        self.syntax = syntax._replace(encoding=encoding or "utf-8")
        self._body = body
        self._text = body.decode(self.syntax.encoding, "surrogateescape")
        self.header = Segment(re.split(r"[\r\n]", self._text, maxsplit=1)[0], self.syntax)

    @property
    def name(self) -> str:
        return f"message {self.header.raw(10)[:40]!a}"

    @property
    def digest(self) -> str:
        """The same for a retry, whatever became of its line ends."""
        return xxh3_64_hexdigest(re.sub(rb"[\r\n]+", b"\r", self._body))

    def error(self, cause: str) -> EventError:
        return EventError(f"{self.name}: {cause}", self.where)

    def segments(self) -> list[Segment]:
        """Where segments end in CR, as they should, a line feed may be part of a text."""
        lines: list[list[str]] = []
        for piece in re.split(r"\r\n?" if "\r" in self._text else "\n", self._text):
            for number, line in enumerate(piece.split("\n")):
                bare = line.lstrip()
                if _NAME.match(bare) and bare[3:4] in ("", self.syntax.field):
                    lines.append([bare])
                elif number and lines:
                    lines[-1].append(line)
                elif bare:
                    raise EventError(f"{bare[:30]!a}, after {lines[-1][0][:3]}, is no segment")
        segments = [Segment("\n".join(each), self.syntax) for each in lines]
        if any(each.name == "ADD" for each in segments):
            raise EventError("a segment is continued in ADD, which is not read")
        if sum(each.name == "MSH" for each in segments) > 1:
            raise EventError("there is a second MSH; send one message at a time")
        return segments


def _syntax_of(header: str, where: Location | None) -> Syntax:
    if not header.startswith("MSH"):
        raise EventError(f"a message starts with MSH, not {header[:20]!a}", where)
    field = header[3:4]
    others = header[4:].partition(field or "|")[0]
    marks = field + others
    if (
        not 4 <= len(others) <= 5
        or len(set(marks)) < len(marks)
        or not all(" " < each < "\x7f" and not each.isalnum() for each in marks)
    ):
        raise EventError(f"MSH must start with its delimiters, |^~\\&, not {marks[:20]!a}", where)
    return Syntax(field, others[0], others[1], others[2], others[3], "utf-8")
