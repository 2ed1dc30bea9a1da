"""A small XML tree with line numbers. Entities are refused, and nothing is ever fetched."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO
from xml.parsers import expat

from spec_compiler.errors import GuidewatchError, Location

MAX_DEPTH = 100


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
    parser = expat.ParserCreate()
    parser.buffer_text = True
    open_elements: list[Element] = []
    complete: list[Element] = []

    def refuse(cause: str) -> GuidewatchError:
        return error(cause, where.at(parser.CurrentLineNumber))

    def start(name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        if not open_elements and tag != root:
            raise refuse(f"the document starts with <{tag}>, where <{root}> was expected")
        if len(open_elements) >= MAX_DEPTH:
            raise refuse(f"elements nest more than {MAX_DEPTH} deep")
        open_elements.append(Element(tag, attributes, parser.CurrentLineNumber))

    def end(_name: str) -> None:
        element = open_elements.pop()
        if open_elements:
            (complete if len(open_elements) == 1 else open_elements[-1].children).append(element)

    def characters(text: str) -> None:
        if len(open_elements) > 1:
            open_elements[-1].text += text

    def doctype(name: str, system_id: str | None, _public_id: str | None, subset: int) -> None:
        # With an external DTD, expat would silently drop unknown entities from attributes.
        if name.lower() == "html":
            raise refuse(f"this is an HTML page, where XML starting with <{root}> was expected")
        if system_id or subset:
            raise refuse("a DTD can declare entities, which are not read; remove the <!DOCTYPE>")

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = characters
    parser.StartDoctypeDeclHandler = doctype
    while True:
        chunk = stream.read(1 << 16)
        try:
            parser.Parse(chunk, not chunk)
        except expat.ExpatError as failure:
            cause = f"malformed XML: {expat.ErrorString(failure.code)}"
            raise error(cause, where.at(failure.lineno)) from None
        except (LookupError, ValueError) as failure:
            raise refuse(f"cannot read the declared encoding ({failure}); use UTF-8") from None
        yield from complete
        complete.clear()
        if not chunk:
            return
