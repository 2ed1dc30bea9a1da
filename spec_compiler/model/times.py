"""Timestamps as whole microseconds since 1970, and back."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo

from spec_compiler.errors import EventError

MICROSECOND = timedelta(microseconds=1)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parsed(timestamp: str, zone: tzinfo = UTC) -> datetime:
    """A time without an offset is in `zone`, at the offset that held before any clock change."""
    try:
        moment = datetime.fromisoformat(timestamp)
    except ValueError:
        raise EventError(
            f"timestamp must be ISO 8601 text such as 2026-03-11T14:19:38Z, not {timestamp[:60]!r}"
        ) from None
    return moment if moment.tzinfo else moment.replace(tzinfo=zone)


def microseconds(moment: datetime) -> int:
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // MICROSECOND


_FIRST, _LAST = microseconds(datetime.min), microseconds(datetime.max)


def moment_at(time: int) -> datetime:
    """A time beyond the years 1 to 9999 becomes the nearest within them."""
    return _EPOCH + min(max(time, _FIRST), _LAST) * MICROSECOND


def stamp(time: int) -> str:
    return moment_at(time).isoformat().replace("+00:00", "Z")


def readable(timestamp: str, zone: tzinfo = UTC) -> str:
    """For people: without a fraction of a second, and without the seconds if they are 0."""
    moment = moment_at(microseconds(parsed(timestamp, zone)))
    with suppress(OverflowError):  # within a day of the years 1 and 9999, it stays in UTC
        moment = moment.astimezone(zone)
    clock = moment.replace(tzinfo=None).isoformat(" ", "seconds" if moment.second else "minutes")
    return f"{clock} {moment.tzname()}"


def with_offset(timestamp: str, zone: tzinfo, previous: float | None) -> tuple[str, str | None]:
    """Spells a local time with its offset, and says so if a clock change left it in doubt.

    `previous` is the time of the case's last event, in seconds since 1970.
    """
    first = parsed(timestamp, zone)
    if first.tzinfo is not zone:
        return timestamp, None
    second = first.replace(fold=1)
    if first.utcoffset() == second.utcoffset():
        return first.isoformat(), None
    if first.timestamp() > second.timestamp():
        chosen, doubt = first, f"the clocks of {zone} skipped"
    else:
        goes_back = previous is not None and first.timestamp() < previous <= second.timestamp()
        chosen, doubt = second if goes_back else first, f"the clocks of {zone} repeated"
    text = chosen.isoformat()
    return text, f"{doubt} the time {timestamp}, which was read as {readable(text, zone)}"
