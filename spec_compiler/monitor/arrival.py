"""What can be wrong with how an event arrives: it is a retry, or it is late."""

from datetime import UTC, datetime

from xxhash import xxh3_64_digest

from spec_compiler.errors import EventError

IDS_REMEMBERED = 32
FHIR_IDS_REMEMBERED = 4_096
"""A FHIR source may send a patient's whole record again, not only its last few events."""

LATE = "the event is older than the one before it, and was applied in the order of arrival"

_ID_SIZE = 6


def remember(event_id: str, recent: bytes, limit: int) -> bytes | None:
    """The recent ids with this one added, or `None` if it is among them."""
    digest = xxh3_64_digest(event_id.encode())[:_ID_SIZE]
    found = recent.find(digest)
    while found > 0 and found % _ID_SIZE:  # made of the end of one id and the start of the next
        found = recent.find(digest, found + 1)
    return None if found >= 0 else (digest + recent)[: _ID_SIZE * limit]


def seconds(timestamp: str) -> float:
    """Since 1970. A time without a zone is UTC."""
    try:
        moment = datetime.fromisoformat(timestamp)
    except ValueError:
        raise EventError(
            f"timestamp must be ISO 8601 text such as 2026-03-11T14:19:38Z, not {timestamp[:60]!r}"
        ) from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
