"""Timestamps as whole microseconds since 1970, and back."""

from datetime import UTC, datetime, timedelta

from spec_compiler.errors import EventError

MICROSECOND = timedelta(microseconds=1)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parsed(timestamp: str) -> datetime:
    """A time without a zone is UTC."""
    try:
        moment = datetime.fromisoformat(timestamp)
    except ValueError:
        raise EventError(
            f"timestamp must be ISO 8601 text such as 2026-03-11T14:19:38Z, not {timestamp[:60]!r}"
        ) from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def microseconds(moment: datetime) -> int:
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // MICROSECOND


_FIRST, _LAST = microseconds(datetime.min), microseconds(datetime.max)


def moment_at(time: int) -> datetime:
    """A time beyond the years 1 to 9999 becomes the nearest within them."""
    return _EPOCH + min(max(time, _FIRST), _LAST) * MICROSECOND


def stamp(time: int) -> str:
    return moment_at(time).isoformat().replace("+00:00", "Z")


def readable(timestamp: str) -> str:
    """For people: in UTC, without a fraction of a second, and without the seconds if they are 0."""
    moment = moment_at(microseconds(parsed(timestamp)))
    return moment.isoformat(" ", "seconds" if moment.second else "minutes").removesuffix("+00:00")
