"""Overrides: checks one as it was sent, and says which hold."""

from collections.abc import Collection, Mapping
from datetime import tzinfo
from typing import Any, NamedTuple

from spec_compiler.errors import EventError
from spec_compiler.model.spelling import suggestion
from spec_compiler.model.times import microseconds, parsed, stamp
from spec_compiler.monitor.records import Event, Override

_KEYS = ("component", "reason", "by", "until")
_MAX_LENGTH = 1_000


class Held(NamedTuple):
    """An override that holds now."""

    component: str
    reason: str
    by: str | None
    since: str | None
    until: int | None
    """In microseconds since 1970."""
    id: str | None


def checked(override: Any, components: Collection[str], time: int, zone: tzinfo) -> dict[str, str]:
    """Its keys that have a value, with `until` in UTC. `time` is when it begins."""
    if not isinstance(override, Mapping):
        raise EventError('override must be an object with "component" and "reason"')
    given = {key: value for key, value in override.items() if value is not None}
    for key, value in given.items():
        if key not in _KEYS:
            raise EventError(f"an override has {', '.join(_KEYS)}, but no {str(key)[:60]!r}")
        if not isinstance(value, str) or len(value) > _MAX_LENGTH:
            raise EventError(
                f"an override's {key} must be text of up to {_MAX_LENGTH:,} characters"
            )
    if (name := given.get("component")) is None:
        raise EventError("the override names no component")
    if name not in components:
        raise EventError(
            f"the override names the unknown component {name!r}{suggestion(name, components)}"
        )
    if not given.get("reason", "").strip():
        raise EventError(f"the override of {name!r} has no reason")
    if "until" in given:
        try:
            until = microseconds(parsed(given["until"], zone))
        except EventError as error:
            raise EventError(error.cause.replace("timestamp", "an override's until", 1)) from None
        if until <= time:
            raise EventError(f"the override of {name!r} ends before it begins")
        given["until"] = stamp(until)
    return given


def with_new(held: tuple[Held, ...], event: Event) -> tuple[Held, ...]:
    """An earlier override of that component is kept only if it outlasts the event's."""
    assert event.override is not None
    given = event.override
    until = microseconds(parsed(given["until"])) if "until" in given else None
    new = Held(
        given["component"], given["reason"], given.get("by"), event.timestamp, until, event.id
    )
    kept = [
        each
        for each in held
        if each.component != new.component
        or (until is not None and (each.until is None or each.until > until))
    ]
    return (*kept, new)


def next_lapse(held: tuple[Held, ...]) -> int | None:
    return min([each.until for each in held if each.until is not None], default=None)


def outlasting(held: tuple[Held, ...], time: int) -> tuple[Held, ...]:
    return tuple([each for each in held if each.until is None or each.until > time])


def listed(held: tuple[Held, ...]) -> dict[str, Override]:
    """The latest of each component."""
    return {
        name: Override(reason, by, since, None if until is None else stamp(until), event_id)
        for name, reason, by, since, until, event_id in held
    }
