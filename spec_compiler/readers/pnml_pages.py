"""Makes one flat net of a PNML document's pages and subprocesses, and checks what is in it."""

import io
from collections.abc import Iterator

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.spelling import suggestion
from spec_compiler.readers.xml import Element, top_level_elements

# What each element may hold. Anything else could change the net's meaning, so it is refused.
_PRESENTATION = ("name", "graphics", "toolspecific", "position", "dimension")
_REFERENCES = ("referencePlace", "referenceTransition")
_CONTENT = ("page", "place", "transition", "arc", "finalmarkings", "variables", "source")
_CHILDREN = {
    "net": (*_CONTENT, *_REFERENCES),
    "page": (*_CONTENT, *_REFERENCES, "net"),
    "place": ("initialMarking", "finalMarking"),
    "transition": ("readVariable", "writeVariable"),
    "arc": ("inscription", "arctype", "type"),
    "finalmarkings": ("marking",),
    "variables": ("variable",),
    "variable": ("initialValue",),
}
_ATTRIBUTES = {
    "place": ("id",),
    "transition": ("id", "guard", "invisible"),
    "arc": ("id", "source", "target", "type"),
    "variable": ("type", "minValue", "maxValue", "initialValue"),
}


def flat_net(data: bytes, where: Location) -> Element:
    """An element whose children are all the places, transitions, arcs, markings and variables."""
    elements = top_level_elements(io.BytesIO(data), "pnml", where, SpecificationError)
    nets = [element for element in elements if element.tag not in _PRESENTATION]
    if [net.tag for net in nets] != ["net"]:
        line = nets[-1].line if nets else None
        raise SpecificationError("<pnml> must hold exactly one <net>", where.at(line))
    net = Element("net", {}, nets[0].line, children=list(_contents(nets[0], set(), where)))
    _follow_references(net, where)
    _inline_subprocesses(net, where)
    return net


def content(element: Element) -> str:
    """An element's text, which PNML usually wraps in <text>, and older tools in <value>."""
    wrapped = element.all("text") or element.all("value") or [element]
    return wrapped[0].text.strip()


def tool_data(element: Element, tag: str) -> list[Element]:
    return [found for tool in element.all("toolspecific") for found in tool.all(tag)]


def _contents(parent: Element, outer_places: set[str | None], where: Location) -> Iterator[Element]:
    for name in parent.attributes if parent.tag in _ATTRIBUTES else ():
        if name not in _ATTRIBUTES[parent.tag] and not name.startswith("xml"):
            hint = suggestion(name, _ATTRIBUTES[parent.tag])
            raise SpecificationError(
                f"unknown attribute {name!r} on <{parent.tag}>{hint}", where.at(parent.line)
            )
    places = outer_places | {place.attributes.get("id") for place in parent.all("place")}
    for child in parent.children:
        if child.tag in _PRESENTATION:
            continue
        if child.tag not in _CHILDREN[parent.tag]:
            hint = suggestion(child.tag, _CHILDREN[parent.tag])
            raise SpecificationError(
                f"<{child.tag}> in <{parent.tag}> is not supported{hint}", where.at(child.line)
            )
        # WoPeD draws the places before and after a subprocess again inside it.
        if (
            parent.tag == "net"
            and child.tag == "place"
            and child.attributes.get("id") in outer_places
        ):
            continue
        yield child
        if child.tag in _CHILDREN:
            yield from _contents(child, places, where)


def _follow_references(net: Element, where: Location) -> None:
    references = [element for element in net.children if element.tag in _REFERENCES]
    targets = {each.attributes.get("id"): each.attributes.get("ref", "") for each in references}
    for arc in net.all("arc") if targets else ():
        for end in arc.attributes.keys() & {"source", "target"}:
            passed = set()
            while (name := arc.attributes[end]) in targets:
                if name in passed:
                    raise SpecificationError(f"{name!r} refers to itself", where.at(arc.line))
                passed.add(name)
                arc.attributes[end] = targets[name]


def _inline_subprocesses(net: Element, where: Location) -> None:
    """A WoPeD subprocess is a transition that stands for the net on the page with its id."""
    pages = {page.attributes.get("id") for page in net.all("page") if page.all("net")}
    replaced = set()
    for transition in net.all("transition"):
        if any(content(flag) == "true" for flag in tool_data(transition, "subprocess")):
            if (name := transition.attributes.get("id", "")) not in pages:
                raise SpecificationError(
                    f"the subprocess {name!r} has no page in this file", where.at(transition.line)
                )
            replaced.add(name)
    ends = {"transition": ("id",), "arc": ("source", "target")}
    net.children = [
        child
        for child in net.children
        if replaced.isdisjoint(map(child.attributes.get, ends.get(child.tag, ())))
    ]
