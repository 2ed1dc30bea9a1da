"""Reads Avro as the values that the same event would have in JSON."""

import io
import math
import struct
from collections.abc import Sequence
from datetime import date, time
from decimal import Decimal
from functools import partial
from typing import Any
from uuid import UUID

import fastavro
from fastavro.read import LOGICAL_READERS
from fastavro.schema import SchemaParseException

from spec_compiler import EventError
from worker.events.record import decode_json
from worker.events.registry.frames import Reader

_AS_WRITTEN = "guidewatch-as-written"
_MISMATCHES = (ValueError, LookupError, EOFError, ArithmeticError, MemoryError, struct.error)


def avro_reader(schema: str, references: Sequence[str]) -> Reader:
    """Each of the `references` comes after those that it uses. Raises `EventError`."""
    named: dict[str, Any] = {}
    try:
        for text in (*references, schema):
            parsed = fastavro.parse_schema(decode_json(text.encode()), named)  # type: ignore[arg-type]
        whole = fastavro.parse_schema(_prepared(parsed, named, {}))
    except (SchemaParseException, TypeError, AttributeError, RecursionError, *_MISMATCHES) as error:
        raise EventError(f"that is no Avro schema ({error!r:.200})") from None
    # Confluent's serializers write these with no length in front.
    return _text if whole in ("bytes", {"type": "bytes"}) else partial(_read, whole)


def _prepared(schema: Any, named: dict[str, Any], done: dict[str, Any]) -> Any:
    """With its references in place. `done` has `None` for a type that is still being defined.

    fastavro bounds neither its depth nor its count of items, so a few damaged bytes would crash or
    hang every worker if a type could hold itself, or an item take no room.
    """
    if isinstance(schema, list):
        return [_prepared(each, named, done) for each in schema]
    kind = schema if isinstance(schema, str) else schema["type"]
    if kind == "float":
        return {"type": kind, "logicalType": _AS_WRITTEN}
    if kind in done and done[kind] is None:
        raise EventError(f"its type {kind} holds itself, which an event never needs")
    if kind in named:
        return kind if kind in done else _prepared(named[kind], named, done)
    if isinstance(schema, str):
        return schema
    own = {key: value for key, value in schema.items() if not key.startswith("__")}
    if "name" in own:
        done[own["name"]] = None
    if "fields" in own:
        own["fields"] = [
            {"name": each["name"], "type": _prepared(each["type"], named, done)}
            for each in own["fields"]
        ]
    own |= {key: _prepared(own[key], named, done) for key in ("items", "values") if key in own}
    if kind == "array" and _is_empty(own["items"], done):
        raise EventError("it has an array whose items can hold nothing")
    if "name" in own:
        done[own["name"]] = own
    return own


def _is_empty(schema: Any, done: dict[str, Any]) -> bool:
    if isinstance(schema, str):
        return _is_empty(done[schema], done) if schema in done else schema == "null"
    if isinstance(schema, list):
        return False
    if "fields" in schema:
        return all(_is_empty(each["type"], done) for each in schema["fields"])
    return bool(schema["type"] == "null" or schema.get("size") == 0)


def _read(schema: Any, data: bytes) -> object:
    stream = io.BytesIO(data)
    try:
        value = fastavro.schemaless_reader(stream, schema)
    except _MISMATCHES as error:
        place = f"byte {stream.tell()} of {len(data)}"
        raise EventError(f"the Avro does not fit it at {place} ({error!r:.100})") from None
    if stream.tell() < len(data):
        raise EventError(f"the Avro ends at byte {stream.tell()} of {len(data)}")
    return _plain(value)


def _plain(value: object) -> object:
    match value:
        case dict():
            return {name: _plain(each) for name, each in value.items()}
        case list():
            return [_plain(each) for each in value]
        case Decimal():
            is_whole = value == value.to_integral_value() and value.adjusted() < 18
            return int(value) if is_whole else _plain(float(value))
        case float() if not math.isfinite(value):
            raise EventError(f"the record holds {value}, which is no number; leave the value out")
        case date() | time():
            return value.isoformat().replace("+00:00", "Z")
        case UUID():
            return str(value)
        case bytes():
            return _text(value)
    return value


def _text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.hex()


def _as_written(number: float, *_schemas: object) -> float:
    """A `float` of 5.1 is 5.0999999 as a double, and would pass under a threshold of 5.1."""
    exact = struct.pack("f", number)
    shorter = (float(f"{number:.{digits}g}") for digits in range(6, 10))
    return next((x for x in shorter if abs(x) < 3.4e38 and struct.pack("f", x) == exact), number)


LOGICAL_READERS[f"float-{_AS_WRITTEN}"] = _as_written
