"""A case's timeline: what was charted, what was struck, and what was said of it."""

from collections.abc import Mapping
from typing import Literal

from msgspec import Struct

from spec_compiler import CaseState
from spec_compiler.internal import NEVER, Entry, Told, stamp, timeline

MOMENTS_SHOWN = 200


class Charted(Struct, tag="record", omit_defaults=True):
    timestamp: str | None = None
    activity: str | None = None
    attributes: Mapping[str, str | bool | int | float] = {}
    id: str | None = None
    end: bool = False
    replaces: str | None = None
    retracts: str | None = None
    override: Mapping[str, str] | None = None
    merged_from: str | None = None
    late: bool = False
    """Whether it arrived after an event that happened later."""
    struck: Literal["replaced", "retracted"] | None = None


class Said(Struct, tag="alert", omit_defaults=True):
    kind: str
    components: tuple[str, ...]
    message: str
    key: str
    timestamp: str | None = None
    severity: str | None = None
    withdrawn: bool = False


class Timeline(Struct):
    moments: list[Charted | Said]
    """The latest first."""
    whole: bool


def timeline_of(state: CaseState) -> Timeline:
    items, is_whole = timeline(state, MOMENTS_SHOWN)
    moments: list[Charted | Said] = []
    first_of_later = None
    for item in reversed(items):
        if isinstance(item, Told):
            moments += [] if item.fate == "unsaid" else [_said(item)]
            continue
        is_own_event = not (item.retracts or item.source or item.struck)
        is_late = is_own_event and first_of_later is not None and item.order > first_of_later
        moments.append(_charted(item, is_late and not item.replaces))
        if is_own_event and not is_late:
            first_of_later = item.order
    return Timeline(moments, is_whole)


def _charted(entry: Entry, is_late: bool) -> Charted:
    values = {k: v for k, v in entry.attributes.items() if isinstance(v, str | int | float)}
    return Charted(
        entry.timestamp,
        entry.activity,
        values,
        entry.id,
        entry.end,
        entry.replaces,
        entry.retracts,
        entry.override,
        entry.source,
        is_late,
        entry.struck,
    )


def _said(told: Told) -> Said:
    timestamp = None if told.time == NEVER else stamp(told.time)
    is_withdrawn = told.fate == "withdrawn"
    return Said(
        told.kind, told.components, told.message, told.key, timestamp, told.severity, is_withdrawn
    )
