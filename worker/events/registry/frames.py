"""Takes a record's value and key out of their frames, so that they read like any other."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Protocol
from uuid import UUID

import msgspec

from spec_compiler import EventError
from worker.events.record import MAX_RECORD_BYTES, decode_json
from worker.events.topic_records import Contents

VALUE_HEADER, KEY_HEADER = "__value_schema_id", "__key_schema_id"

SchemaId = int | UUID
Reader = Callable[[bytes], object]
"""From what is in a frame to plain values, or to bytes that are JSON. Raises `EventError`."""

_FRAME_BYTES = {b"\0": 5, b"\1": 17}
"""By the first of them."""

_LONGEST_HEADER = 100


class NotYetError(Exception):
    """The registry has yet to answer. That says nothing about the record."""


class Schemas(Protocol):
    trouble: str | None
    """Why records are waiting, if the registry is at fault."""

    def reader(self, schema: SchemaId, sent: float) -> Reader:
        """For a record of that time. Never blocks. Raises `NotYetError` or `EventError`."""


class Framed(Protocol):
    timestamp: int | None
    """In milliseconds since 1970."""
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]


class Frames:
    def __init__(
        self, decode: Callable[[bytes | None, bytes | None], Contents], schemas: Schemas | None
    ) -> None:
        """`decode` takes a value and a key that have no frames."""
        self._decode = decode
        self._schemas = schemas

    @property
    def trouble(self) -> str | None:
        return self._schemas.trouble if self._schemas else None

    def contents(self, record: Framed) -> Contents:
        """Raises `NotYetError`."""
        value, key = record.value, record.key
        if not (record.headers or _has_prefix(value) or _has_prefix(key)):
            return self._decode(value, key)
        try:
            value = self._value(record)
        except EventError as error:
            return Contents(problems=[error.cause], reason="malformed")
        if not key or not (_has_prefix(key) or _header(record, KEY_HEADER)):
            return self._decode(value, key)
        # Few records need their key, and a binary one, such as a number's, only looks framed.
        if not (keyless := self._decode(value, None)).problems:
            return keyless
        try:
            return self._decode(value, _case_in(self._opened(key, KEY_HEADER, record)))
        except EventError as error:
            problems = [*keyless.problems[:-1], f"{keyless.problems[-1]}, and the key {error}"]
            return msgspec.structs.replace(keyless, problems=problems)

    def _value(self, record: Framed) -> bytes | None:
        value, header = record.value, _header(record, VALUE_HEADER)
        if not value or len(value) > MAX_RECORD_BYTES or not (header or _has_prefix(value)):
            return value
        if header and self._schemas is None:
            with suppress(EventError):
                if isinstance(decode_json(value), dict):
                    return value
        try:
            inner = self._opened(value, VALUE_HEADER, record)
        except EventError as error:
            raise EventError(f"the value {error}") from None
        if isinstance(inner, bytes | str):
            return inner if isinstance(inner, bytes) else inner.encode()
        return msgspec.json.encode(inner)

    def _opened(self, data: bytes, name: str, record: Framed) -> object:
        """The cause of an `EventError` goes on from "the key" or "the value"."""
        header = _header(record, name)
        frame = header or data
        size = _FRAME_BYTES.get(frame[:1])
        if header and len(header) != size:
            raise EventError(f"has a header {name} that is no schema id")
        if size is None or len(frame) < size:
            raise EventError("starts like a Schema Registry frame, but is too short for one")
        schema = int.from_bytes(frame[1:size]) if frame[0] == 0 else UUID(bytes=frame[1:size])
        if self._schemas is None:
            raise EventError(f"is framed with schema {schema}; give the worker --schema-registry")
        try:
            read = self._schemas.reader(schema, (record.timestamp or 0) / 1000)
            return read(data if header else data[size:])
        except EventError as error:
            raise EventError(f"has schema {schema}: {error.cause}") from None


def schema_headers(record: Framed) -> Sequence[tuple[str, bytes]]:
    """Those without which its bytes cannot be read again."""
    found = [(name, _header(record, name)) for name in (VALUE_HEADER, KEY_HEADER)]
    return [(name, value[:_LONGEST_HEADER]) for name, value in found if value]


def _has_prefix(data: bytes | None) -> bool:
    return data[0] < 2 if data else False


def _header(record: Framed, name: str) -> bytes | None:
    return next((value for each, value in reversed(record.headers) if each == name), None)


def _case_in(key: object) -> bytes:
    if isinstance(key, bytes):
        try:
            key = decode_json(key)
        except EventError as error:
            raise EventError(f"is {error.cause}") from None
    if isinstance(key, dict) and ("case_id" in key or len(key) == 1):
        key = key.get("case_id", next(iter(key.values())))
    if type(key) not in (str, int):
        raise EventError("is not text, a whole number, or a record with case_id or just one field")
    return str(key).encode()
