"""At what time an event counts, given Kafka's timestamp for it."""

from datetime import UTC
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler import Event, Monitor
from spec_compiler.internal import parsed, readable, stamp

_HALF_A_CHANGE = 1_800
"""Clocks go back by an hour, so a time that is this near to one reading is far from the other."""


class Dated(NamedTuple):
    event: Event
    skew: float | None = None
    """How far its own time was ahead of Kafka's, in seconds."""
    warning: str | None = None


def dated(event: Event, sent: int, now: float, monitor: Monitor, max_skew: float | None) -> Dated:
    """`sent` is in milliseconds. Without a `max_skew` events are history, and keep their times."""
    if max_skew is not None and sent / 1000 > now + max_skew:  # the producer's clock set it
        sent = int(1000 * now)
    if event.timestamp is None:
        is_dated = _needs_a_time(event, monitor, is_live=max_skew is not None)
        return Dated(replace(event, timestamp=stamp(1000 * sent)) if is_dated else event)
    if max_skew is None:
        return Dated(event)
    zone = monitor.timezone
    moment = parsed(event.timestamp, zone)
    if zone is not UTC and (later := moment.replace(fold=1)).timestamp() > moment.timestamp():
        for reading in (moment, later):
            if abs(reading.timestamp() - sent / 1000) < _HALF_A_CHANGE:
                moment, event = reading, replace(event, timestamp=reading.isoformat())
    skew = moment.timestamp() - sent / 1000
    if skew <= max_skew:
        return Dated(event, skew)
    counted = stamp(1000 * sent)
    warning = (
        f"the event is stamped {readable(moment.isoformat(), zone)}, which had not come yet, "
        f"so it counts at {readable(counted, zone)}, when it was sent"
    )
    return Dated(replace(event, timestamp=counted), skew, warning)


def _needs_a_time(event: Event, monitor: Monitor, *, is_live: bool) -> bool:
    """A replacement has that of the event that it replaces."""
    if not monitor.continuous:
        return event.activity is not None
    if event.replaces is not None:
        return False
    return (monitor.timed and event.activity is not None) or (is_live and bool(event.override))
