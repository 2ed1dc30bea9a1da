"""What the table of cases holds, which is also what its changelog holds.

A case's key is its id. Each changelog partition also has one checkpoint, under a key that is not
UTF-8 and so is no case's. Both kinds of value are MessagePack arrays that start with their format,
and whose last field is left out while it is `None`.
"""

from collections.abc import Iterator
from itertools import takewhile
from typing import Any

import msgpack
from msgspec import Struct
from sortedcontainers import SortedList

from spec_compiler import StateError

FORMAT = 1
CHECKPOINT_KEY = b"\xffcheckpoint"

_CLOSED_PREFIX = bytes([FORMAT, 0xC3])
_WITH_TIMER = 0x97
"""The first byte of an array of seven."""
_pack = msgpack.Packer().pack


class StoredCase(Struct, gc=False):
    closed: bool
    touched: float
    """When a worker last changed the case, in seconds since 1970."""
    offsets: list[int]
    """For each source topic, the offset after the last record that was applied to the case."""
    digest: bytes
    """Of the last assessment, to tell whether the next is a change."""
    state: bytes
    timer: int | None = None
    """In microseconds since 1970."""

    def pack(self) -> bytes:
        fields = (FORMAT, self.closed, self.touched, self.offsets, self.digest, self.state)
        return _pack(fields if self.timer is None else (*fields, self.timer))

    @staticmethod
    def unpack(value: bytes) -> "StoredCase":
        return StoredCase(*_fields(value, 5))


class Checkpoint(Struct):
    offsets: list[int]
    """For each source topic, the offset from which to go on."""
    forwarded: dict[str, int]
    """For each partition that has forwarded events here, the number after that of the last."""
    event_time: int | None = None
    """Of the last event that had one, in microseconds since 1970. Only the event clock keeps it."""

    def copy(self) -> "Checkpoint":
        return Checkpoint([*self.offsets], {**self.forwarded}, self.event_time)

    def pack(self) -> bytes:
        fields = (FORMAT, self.offsets, self.forwarded)
        return msgpack.packb(fields if self.event_time is None else (*fields, self.event_time))

    @staticmethod
    def unpack(value: bytes) -> "Checkpoint":
        return Checkpoint(*_fields(value, 2))


def _fields(value: bytes, count: int) -> list[Any]:
    try:
        fields: list[Any] = msgpack.unpackb(value)
        version = fields.pop(0)
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise StateError(f"a changelog record is damaged: {error}") from None
    if version != FORMAT or not count <= len(fields) <= count + 1:
        raise StateError(
            "a changelog record has an unknown format; a later release may have written it"
        )
    return fields


class Shard:
    """One partition of the table. It only ever holds what Kafka has committed.

    Each dict is in the order of writing, so the cases that have waited longest come first.
    """

    def __init__(self) -> None:
        self.open: dict[bytes, bytes] = {}
        self.closed: dict[bytes, bytes] = {}
        self.checkpoint = Checkpoint([0, 0], {})
        self._timers: SortedList[tuple[int, bytes]] = SortedList()

    def get(self, key: bytes) -> bytes | None:
        return self.open.get(key) or self.closed.get(key)

    def apply(self, key: bytes, value: bytes | None) -> None:
        """Takes one changelog record."""
        if (before := self.open.pop(key, None)) is None:
            self.closed.pop(key, None)
        elif before[0] == _WITH_TIMER:
            self._timers.remove(_timer(key, before))
        if value is None:
            return
        if key == CHECKPOINT_KEY:
            self.checkpoint = Checkpoint.unpack(value)
        else:
            (self.closed if value.startswith(_CLOSED_PREFIX, 1) else self.open)[key] = value
            if value[0] == _WITH_TIMER:
                self._timers.add(_timer(key, value))

    def timers_before(self, time: int) -> Iterator[bytes]:
        """The cases that have one, the earliest first."""
        return (key for _, key in self._timers.irange(maximum=(time, b"")))


def _timer(key: bytes, value: bytes) -> tuple[int, bytes]:
    return StoredCase.unpack(value).timer or 0, key


def untouched_since(cases: dict[bytes, bytes], time: float) -> Iterator[bytes]:
    return takewhile(lambda key: StoredCase.unpack(cases[key]).touched < time, cases)
