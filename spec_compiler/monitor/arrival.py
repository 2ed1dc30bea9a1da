"""What can be wrong with how an event arrives: it is a retry, or it is late."""

from xxhash import xxh3_64_digest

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
