"""Decodes and checks one event record."""

import reprlib
from datetime import datetime
from typing import Any

import msgspec

from spec_compiler import Event, GuidewatchError

MAX_NAME_LENGTH = 1_000
"""For case ids, activities and event ids, which every assessment or stored state repeats."""

_MESSAGEPACK_MAPS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


class EventError(GuidewatchError):
    """An event, or a log of events, cannot be read."""


def decode_event(data: bytes | None, key: bytes | None = None) -> Event:
    """Reads JSON or MessagePack. `key` stands in for a missing `case_id`."""
    if not data:
        raise EventError("the record is empty")
    packed = data[0] in _MESSAGEPACK_MAPS
    try:
        if packed:
            fields = msgspec.msgpack.decode(data)
        else:
            fields = msgspec.json.decode(data.removeprefix(_BYTE_ORDER_MARK))
    except RecursionError:
        raise EventError("the record nests too deep") from None
    except UnicodeDecodeError:
        raise EventError("the record holds text that is not UTF-8") from None
    except (ValueError, TypeError) as error:
        raise EventError(f"not valid {'MessagePack' if packed else 'JSON'}: {error}") from None
    if not isinstance(fields, dict):
        raise EventError("an event must be an object with case_id and activity")
    if fields.get("case_id") is None and key:
        try:
            fields["case_id"] = key.decode()
        except UnicodeDecodeError:
            raise EventError("there is no case_id, and the key is not UTF-8") from None
    return checked_event(fields)


def checked_event(fields: dict[str, Any]) -> Event:
    """Other fields than the event's own are left alone: producers may add their own."""
    case_id, activity = _name(fields, "case_id"), _name(fields, "activity")
    end, attributes = fields.get("end"), fields.get("attributes")
    if case_id is None:
        raise EventError("the event has no case_id")
    if end is not None and not isinstance(end, bool):
        raise _wrong("end", "true or false", end)
    if activity is None and not end:
        raise EventError('the event has no activity (to close a case, send "end": true)')
    if attributes is not None and not isinstance(attributes, dict):
        raise _wrong("attributes", "an object", attributes)
    timestamp = _timestamp(fields.get("timestamp"))
    return Event(case_id, activity, attributes or {}, timestamp, _name(fields, "id"), bool(end))


def encode_event(event: Event) -> bytes:
    return msgspec.json.encode(event)


def _name(fields: dict[str, Any], field: str) -> str | None:
    value = fields.get(field)
    if type(value) is str and 0 < len(value) <= MAX_NAME_LENGTH:
        return value
    if type(value) is int and field != "activity":
        return str(value)
    if value is not None:
        raise _wrong(field, f"text of 1 to {MAX_NAME_LENGTH:,} characters", value)
    return None


def _timestamp(value: object) -> str | None:
    if value is None:
        return None
    if isinstance(value, datetime):  # MessagePack's own timestamp type
        return value.isoformat().replace("+00:00", "Z")
    expected = "ISO 8601 text such as 2026-03-11T14:19:38Z"
    if not isinstance(value, str) or len(value) > MAX_NAME_LENGTH:
        raise _wrong("timestamp", expected, value)
    try:
        datetime.fromisoformat(value)
    except ValueError:
        raise _wrong("timestamp", expected, value) from None
    return value


def _wrong(field: str, expected: str, value: object) -> EventError:
    return EventError(f"{field} must be {expected}, not {reprlib.repr(value)}")
