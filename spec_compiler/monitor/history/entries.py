"""The two things that a history holds: what was charted, and what was said of it.

Each is stored as a MessagePack array of its fields, of which an entry leaves out the rare ones.
"""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import msgpack
from msgspec import Struct
from msgspec.structs import astuple

from spec_compiler.model.specification import Severity
from spec_compiler.monitor.packing import READING, packed
from spec_compiler.monitor.records import Alert, AlertKind, Event

NEVER = -(2**62)
"""The time of what was charted before the case had any."""

BREACHES = ("violation", "deadline")

Fate = Literal["raised", "withdrawn", "unsaid", "moot"]
"""Unsaid is a breach that was over when a new specification found it. Moot is a reminder of a
deadline that a revision has done away with."""

_USUAL_FIELDS = 6
_LARGE = 1_000
"""An entry of more bytes keeps only the values that a rule could test."""


class Entry(Struct, gc=False, eq=False):
    """A record as it was charted. Only a `Chart` changes one, and only its own copy."""

    time: int
    """Where it stands, in microseconds since 1970."""
    order: int
    """Among those of the same time."""
    id: str | None
    activity: str | None
    attributes: Mapping[str, Any]
    timestamp: str | None
    end: bool = False
    replaces: str | None = None
    retracts: str | None = None
    override: Mapping[str, str] | None = None
    source: str | None = None
    """The case that it was charted under, if that has been merged into this one."""
    origin: str | None = None
    """The `cause` of the first entry that it stands instead of."""
    version: int = 0
    """Of the entries that were corrected under one id, the highest stands."""
    struck: Literal["replaced", "retracted"] | None = None

    @staticmethod
    def of(event: Event, time: int, order: int, source: str | None = None) -> "Entry":
        return Entry(
            time,
            order,
            event.id,
            event.activity,
            event.attributes,
            event.timestamp,
            event.end,
            event.replaces,
            event.retracts,
            event.override,
            source,
        )

    def event(self, case_id: str) -> Event:
        return Event(
            case_id,
            self.activity,
            self.attributes,
            self.timestamp,
            self.id,
            self.end,
            self.replaces,
            self.retracts,
            self.override,
        )

    @property
    def target(self) -> str | None:
        """The id of the other entry that it strikes."""
        return self.retracts or (self.replaces if self.replaces != self.id else None)

    @property
    def cause(self) -> str:
        """Names it in the keys of its alerts, through every correction."""
        if self.origin is not None:
            return self.origin
        return f"{self.time}#{self.order}" if self.id is None else f"{self.source}\0{self.id}"

    @property
    def is_undated_end(self) -> bool:
        return self.end and self.activity is None and self.timestamp is None

    def pack(self) -> bytes:
        fields = astuple(self)
        if not any(fields[_USUAL_FIELDS:]):
            fields = fields[:_USUAL_FIELDS]
        try:
            if len(data := packed(fields)) <= _LARGE:
                return data
        except (TypeError, ValueError):
            pass  # a caller's attributes can be any objects, which no rule can test either
        plain = {
            name: value
            for name, value in self.attributes.items()
            if isinstance(name, str) and isinstance(value, str | int | float)
        }
        return packed((*fields[:4], plain, *fields[5:]))


class Told(Struct, frozen=True, gc=False):
    """An alert. That of a breach is on the page of the event or the timer that raised it."""

    time: int
    key: str
    kind: AlertKind
    components: tuple[str, ...]
    message: str
    severity: Severity | None
    fate: Fate

    @staticmethod
    def of(time: int, alert: Alert, fate: Fate = "raised") -> "Told":
        assert alert.key is not None, "in continuous mode every alert has a key"
        kind, components = alert.kind, alert.components
        return Told(time, alert.key, kind, components, alert.message, alert.severity, fate)

    @property
    def is_live(self) -> bool:
        """Whether going through its page again would give it again."""
        return self.fate in ("raised", "unsaid") and self.kind in (*BREACHES, "due_soon")

    def pack(self) -> bytes:
        return packed(astuple(self))


def items_in(data: bytes) -> Iterator[Entry | Told]:
    """Of any number, end to end."""
    reader = msgpack.Unpacker(max_buffer_size=0, **READING)
    reader.feed(data)
    for fields in reader:
        yield Told(*fields) if isinstance(fields[1], str) else Entry(*fields)
