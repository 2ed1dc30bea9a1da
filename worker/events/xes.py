"""Reads XES logs, one trace at a time."""

from collections import Counter
from collections.abc import Iterator
from typing import IO, Any

from spec_compiler import Event, EventError
from spec_compiler.internal import Element, Kind, Location, read_as, top_level_elements
from worker.events.options import Note
from worker.events.record import checked_event

_NAME = "concept:name"
_KINDS = {"int": Kind.INTEGER, "float": Kind.NUMBER, "boolean": Kind.BOOLEAN}
_NO_NUMBERS = ("nan", "inf", "infinity")


def read_xes(stream: IO[bytes], where: Location, note: Note) -> Iterator[Event]:
    """A trace's name is its case id; one without a name is called by its position.

    A trace without events gives one without an activity.
    """
    taken: Counter[str] = Counter()
    traces = renamed = 0
    for element in top_level_elements(stream, "log", where, EventError):
        if element.tag == "event":
            raise EventError("the event is in no <trace>", where.at(element.line))
        if element.tag == "trace":
            traces += 1
            case_id = name = str(_attributes(element, where).get(_NAME, f"trace {traces}"))
            renamed += name in taken
            while case_id in taken:
                taken[name] += 1
                case_id = f"{name} #{taken[name]}"
            taken[case_id] += 1
            if not (events := element.all("event")):
                yield Event(case_id)
            for event in events:
                yield _event(case_id, event, where)
    if renamed:
        note(f"{where}: traces that repeat a name ({renamed:,}) are called `name #2` and so on")


def _event(case_id: str, element: Element, where: Location) -> Event:
    attributes = _attributes(element, where)
    if _NAME not in attributes:
        raise EventError(f"the event has no {_NAME}", where.at(element.line))
    fields = {
        "case_id": case_id,
        "activity": str(attributes.pop(_NAME)),
        "timestamp": str(attributes.pop("time:timestamp", "")).strip() or None,
        "attributes": attributes,
    }
    return checked_event(fields, where.at(element.line))


def _attributes(parent: Element, where: Location) -> dict[str, Any]:
    """Lists, containers and the attributes of attributes hold nothing that a rule can test."""
    values: dict[str, Any] = {}
    for element in parent.children:
        key, text = element.attributes.get("key"), element.attributes.get("value")
        if element.tag in ("event", "list", "container"):
            continue
        if key is None or text is None:
            raise EventError(f"<{element.tag}> needs a key and a value", where.at(element.line))
        if element.tag not in _KINDS:
            values[key] = text
        elif (value := _typed(element.tag, text.strip())) is not None:
            values[key] = value
        elif text.strip().lstrip("+-").lower() not in _NO_NUMBERS:  # how pandas writes a gap
            raise EventError(f"{text!r} is no {element.tag}", where.at(element.line))
    return values


def _typed(tag: str, text: str) -> object:
    if tag == "boolean" and text in ("0", "1"):
        return text == "1"
    return read_as(_KINDS[tag], text)
