"""At what time an event counts, given Kafka's timestamp for it."""

from datetime import UTC, tzinfo
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler import Event
from spec_compiler.internal import parsed, readable, stamp

_HALF_A_CHANGE = 1_800
"""Clocks go back by an hour, so a time that is this near to one reading is far from the other."""


class Dated(NamedTuple):
    event: Event
    skew: float | None = None
    """How far its own time was ahead of Kafka's, in seconds."""
    warning: str | None = None


def dated(event: Event, sent: int, now: float, zone: tzinfo, max_skew: float | None) -> Dated:
    """`sent` is in milliseconds. Without a `max_skew` events are history, and keep their times."""
    if max_skew is not None and sent / 1000 > now + max_skew:  # the producer's clock set it
        sent = int(1000 * now)
    if event.timestamp is None:
        return Dated(replace(event, timestamp=stamp(1000 * sent)) if event.activity else event)
    if max_skew is None:
        return Dated(event)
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
