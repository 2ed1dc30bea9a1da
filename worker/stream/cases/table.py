"""What the table of cases holds, which is also what its changelog holds.

A case's key is its id. Each changelog partition also has one checkpoint, under a key that is not
UTF-8 and so is no case's. Both kinds of value are MessagePack arrays that start with their format,
which the fields of `StoredCase` or `Checkpoint` follow.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import takewhile
from typing import Any

import msgpack
from msgspec import Struct
from msgspec.structs import astuple
from sortedcontainers import SortedList

from spec_compiler import StateError
from worker.stream.cases.ranks import rank_of

FORMAT = 1
CHECKPOINT_KEY = b"\xffcheckpoint"

_pack = msgpack.Packer().pack

# A packed case shows its format, `closed` and whether it has a timer in its first bytes.
_HEAD = slice(1, 4)
_OPEN = _pack(FORMAT) + _pack(False)
_UNTIMED = _OPEN + _pack(None)
_CLOSED = _pack(FORMAT) + _pack(True) + _pack(None)


class StoredCase(Struct, gc=False):
    closed: bool
    timer: int | None
    """In microseconds since 1970. A closed case has none."""
    touched: float
    """When a worker last changed the case, in seconds since 1970."""
    offsets: list[int]
    """For each source topic, the offset after the last record that was applied to the case."""
    digest: bytes
    """Of the last assessment, to tell whether the next is a change."""
    state: bytes
    rank: bytes
    """Last, and of fixed size, so that it can be read without unpacking the rest."""

    def pack(self) -> bytes:
        return _pack((FORMAT, *astuple(self)))

    @staticmethod
    def unpack(value: bytes) -> "StoredCase":
        return StoredCase(*_fields(value, 7))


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
        return msgpack.packb((FORMAT, *astuple(self)))

    @staticmethod
    def unpack(value: bytes) -> "Checkpoint":
        return Checkpoint(*_fields(value, 3))


def _fields(value: bytes, count: int) -> list[Any]:
    try:
        fields: list[Any] = msgpack.unpackb(value)
        version = fields.pop(0)
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise StateError(f"a changelog record is damaged: {error}") from None
    if version != FORMAT or len(fields) != count:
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
        self.ranks: Counter[bytes] = Counter()
        """How many open cases have each rank."""
        self.timers: SortedList[tuple[int, bytes]] = SortedList()

    def get(self, key: bytes) -> bytes | None:
        return self.open.get(key) or self.closed.get(key)

    def apply(self, records: Iterable[tuple[bytes, bytes | None]]) -> None:
        """Takes changelog records, in order."""
        went, came = [], []
        for key, value in records:
            if (before := self.open.pop(key, None)) is None:
                self.closed.pop(key, None)
            elif before[_HEAD] == _UNTIMED or _indexed(key, before, self.timers.remove):
                went.append(before)
            if value is None:
                continue
            if key == CHECKPOINT_KEY:
                self.checkpoint = Checkpoint.unpack(value)
            elif (head := value[_HEAD]) == _CLOSED:
                self.closed[key] = value
            else:
                self.open[key] = value
                if head == _UNTIMED or _indexed(key, value, self.timers.add):
                    came.append(value)
        self._recount(went, came)

    def timers_before(self, time: int) -> Iterator[bytes]:
        """The cases that have one, the earliest first."""
        return (key for _, key in self.timers.irange(maximum=(time, b"")))

    def _recount(self, went: list[bytes], came: list[bytes]) -> None:
        self.ranks.update(map(rank_of, came))
        for rank, cases in Counter(map(rank_of, went)).items():
            if left := self.ranks.pop(rank) - cases:
                self.ranks[rank] = left


def _indexed(key: bytes, value: bytes, update: Callable[[tuple[int, bytes]], None]) -> bool:
    """Hands the case's timer to `update`, and says whether the case has this format.

    Another is refused only when its case is used, since a later record may yet replace it.
    """
    if known := value.startswith(_OPEN, 1):
        update((StoredCase.unpack(value).timer or 0, key))
    return known


def untouched_since(cases: dict[bytes, bytes], time: float) -> Iterator[bytes]:
    return takewhile(lambda key: StoredCase.unpack(cases[key]).touched < time, cases)
