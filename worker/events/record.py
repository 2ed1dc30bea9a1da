"""Decodes and checks one event record."""

import math
import reprlib
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any

import msgspec
from msgspec.structs import replace

from spec_compiler import Event, EventError
from spec_compiler.internal import Location, parsed

MAX_RECORD_BYTES = 900_000
"""A rejected record still fits, with its headers, in a topic with Kafka's default limit."""

MAX_NESTING = 32
MAX_NAME_LENGTH = 1_000
"""For case ids, activities and event ids, which every assessment or stored state repeats."""

_REVISING = ("replaces", "retracts", "override", "merge_into")
_TOO_DEEP = f"the record nests more than {MAX_NESTING} levels deep"
_MESSAGEPACK_MAPS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])
_decode_map = msgspec.msgpack.Decoder(dict[str, Any]).decode
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


def decode_record(data: bytes | None) -> dict[str, Any]:
    """Reads JSON or MessagePack."""
    if not data:
        raise EventError("the record is empty")
    if len(data) > MAX_RECORD_BYTES:
        raise EventError(f"the record has more than {MAX_RECORD_BYTES:,} bytes")
    if is_messagepack(data):
        fields = _decoded(_decode_map, data, "MessagePack")
        _check_values([fields], depth=0)
    else:
        fields = decode_json(data)
    if not isinstance(fields, dict):
        raise EventError("an event must be an object with case_id and activity")
    return fields


def is_messagepack(data: bytes) -> bool:
    return data[0] in _MESSAGEPACK_MAPS


def decode_json(data: bytes) -> object:
    value = _decoded(msgspec.json.decode, data.removeprefix(_BYTE_ORDER_MARK), "JSON")
    # JSON has no NaN, and needs a bracket for each level.
    if data.count(b"{") + data.count(b"[") > MAX_NESTING:
        _check_values([value], depth=0)
    return value


def _decoded(decode: Callable[[bytes], object], data: bytes, language: str) -> object:
    try:
        return decode(data)
    except RecursionError:
        raise EventError(_TOO_DEEP) from None
    except UnicodeDecodeError:
        raise EventError("the record holds text that is not UTF-8") from None
    except (ValueError, TypeError, OverflowError) as error:
        raise EventError(f"not valid {language}: {error}") from None


def keyed_event(fields: dict[str, Any], key: bytes | None) -> Event:
    """A Kafka record's key stands in for a missing `case_id`."""
    if fields.get("case_id") is None and key:
        try:
            fields["case_id"] = key.decode()
        except UnicodeDecodeError:
            raise EventError("there is no case_id, and the key is not UTF-8") from None
    return _event(fields)


def checked_event(fields: dict[str, Any], where: Location | None = None) -> Event:
    try:
        return _event(fields)
    except EventError as error:
        raise EventError(error.cause, where) from None


def _event(fields: dict[str, Any]) -> Event:
    """Other fields than the event's own are left alone: producers may add their own."""
    case_id, activity = _name(fields, "case_id"), _name(fields, "activity")
    end, attributes = fields.get("end"), fields.get("attributes")
    if case_id is None:
        raise EventError("the event has no case_id")
    if end is not None and not isinstance(end, bool):
        raise _wrong("end", "true or false", end)
    happens = activity is not None or end
    if not happens and all(fields.get(name) is None for name in _REVISING[1:]):
        raise EventError('the event has no activity (to close a case, send "end": true)')
    if attributes is not None and not isinstance(attributes, dict):
        raise _wrong("attributes", "an object", attributes)
    timestamp = _timestamp(fields.get("timestamp"))
    event = Event(case_id, activity, attributes or {}, timestamp, _name(fields, "id"), bool(end))
    if fields.keys().isdisjoint(_REVISING):
        return event
    return replace(event, **{name: _revising(fields, name, not happens) for name in _REVISING})


def _revising(fields: dict[str, Any], field: str, is_alone: bool) -> Any:
    """Beside an activity it may be a producer's own, which trace mode allows. The monitor knows."""
    value = fields.get(field)
    if field != "override":
        return _name(fields, field) if is_alone or type(value) is int else value
    if is_alone and value is not None and not isinstance(value, dict):
        raise _wrong(field, 'an object with "component" and "reason"', value)
    return value


def encode_event(event: Event) -> bytes:
    return msgspec.json.encode(event, enc_hook=lambda _extension_type: None)


def _check_values(values: Iterable[object], depth: int) -> None:
    if depth > MAX_NESTING:
        raise EventError(_TOO_DEEP)
    for value in values:
        if isinstance(value, float) and not math.isfinite(value):
            raise EventError(f"the record holds {value}, which is no number; leave the value out")
        if isinstance(value, dict) and not all(type(key) is str for key in value):
            raise EventError("the record has a map whose keys are not text")
        if isinstance(value, dict | list):
            _check_values(value.values() if isinstance(value, dict) else value, depth + 1)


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
    if not isinstance(value, str) or len(value) > MAX_NAME_LENGTH:
        raise _wrong("timestamp", "ISO 8601 text such as 2026-03-11T14:19:38Z", value)
    parsed(value)
    return value


def _wrong(field: str, expected: str, value: object) -> EventError:
    return EventError(f"{field} must be {expected}, not {reprlib.repr(value)}")
