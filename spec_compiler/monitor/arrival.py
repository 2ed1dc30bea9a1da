"""What can be wrong with how an event arrives: it is a retry, or it is late."""

from datetime import UTC, datetime

from xxhash import xxh3_64_digest

from spec_compiler.errors import EventError

IDS_REMEMBERED = 32
LATE = "the event is older than the one before it, and was applied in the order of arrival"

_ID_SIZE = 6


def remember(event_id: str, recent: bytes) -> bytes | None:
    """The recent ids with this one added, or `None` if it is among them."""
    digest = xxh3_64_digest(event_id.encode())[:_ID_SIZE]
    return None if digest in recent else (digest + recent)[: _ID_SIZE * IDS_REMEMBERED]


def seconds(timestamp: str) -> float:
    """Since 1970. A time without a zone is UTC."""
    try:
        moment = datetime.fromisoformat(timestamp)
    except ValueError:
        raise EventError(
            f"timestamp must be ISO 8601 text such as 2026-03-11T14:19:38Z, not {timestamp[:60]!r}"
        ) from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
