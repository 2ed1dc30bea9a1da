"""A small XML tree with line numbers. Entities are refused, and nothing is ever fetched."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO
from xml.parsers import expat

from spec_compiler.errors import GuidewatchError, Location
from spec_compiler.readers.text import encoding_of

MAX_DEPTH = 100
MAX_ELEMENT_BYTES = 16 * 1024 * 1024

_CHUNK = 64 * 1024


@dataclass(slots=True)
class Element:
    tag: str
    """Without its namespace."""
    attributes: dict[str, str]
    line: int
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]


def top_level_elements(
    stream: IO[bytes], root: str, where: Location, error: type[GuidewatchError]
) -> Iterator[Element]:
    """Yields each child of the `root` element once it is complete, holding no more than that."""
    chunk = stream.read(_CHUNK)
    # An editor that saves as UTF-16 leaves the declaration saying UTF-8.
    parser = expat.ParserCreate("UTF-16" if encoding_of(chunk).startswith("utf-16") else None)
    parser.buffer_text = True
    open_elements: list[Element] = []
    complete: list[Element] = []
    not_xml = "this is an HTML page; download the file itself rather than the page that shows it"

    def refuse(cause: str) -> GuidewatchError:
        return error(cause, where.at(parser.CurrentLineNumber))

    def start(name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        if not open_elements and tag != root:
            other = f"the document starts with <{tag}>, where <{root}> was expected"
            raise refuse(not_xml if tag.lower() == "html" else other)
        if len(open_elements) >= MAX_DEPTH:
            raise refuse(f"elements nest more than {MAX_DEPTH} deep")
        open_elements.append(Element(tag, attributes, parser.CurrentLineNumber))

    def end(_name: str) -> None:
        element = open_elements.pop()
        if open_elements:
            (complete if len(open_elements) == 1 else open_elements[-1].children).append(element)

    def characters(text: str) -> None:
        if len(open_elements) > 1 and (open_elements[-1].text or not text.isspace()):
            open_elements[-1].text += text

    def doctype(name: str, system_id: str | None, _public_id: str | None, subset: int) -> None:
        # With an external DTD, expat would silently drop unknown entities from attributes.
        if name.lower() == "html":
            raise refuse(not_xml)
        if system_id or subset:
            raise refuse("a DTD can declare entities, which are not read; remove the <!DOCTYPE>")

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = characters
    parser.StartDoctypeDeclHandler = doctype
    held = 0
    while True:
        if (held := held + len(chunk)) > MAX_ELEMENT_BYTES:
            raise refuse(f"one element has more than {MAX_ELEMENT_BYTES:,} bytes")
        try:
            parser.Parse(chunk, not chunk)
        except expat.ExpatError as failure:
            cause = f"malformed XML: {expat.ErrorString(failure.code)}"
            if not open_elements and re.search(rb"<(!doctype )?html", chunk[:2_000], re.IGNORECASE):
                cause = not_xml
            raise error(cause, where.at(failure.lineno)) from None
        except (LookupError, ValueError) as failure:
            raise refuse(f"cannot read the declared encoding ({failure}); use UTF-8") from None
        held = 0 if complete else held
        yield from complete
        complete.clear()
        if not chunk:
            return
        chunk = stream.read(_CHUNK)
