"""What the table of cases holds, which is also what its changelog holds.

A case's key is its id. Its value is a MessagePack array of the format and then the fields of
`StoredCase`. Format 2 lacks `has_history` and `merge`. In format 1, too, `offsets` was a list
that is no longer needed. Histories and ledgers have keys of their own: see `archive.py`.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import takewhile
from pathlib import Path
from typing import Any

import msgpack
from confluent_kafka import murmur2
from msgspec import Struct
from msgspec.structs import astuple
from sortedcontainers import SortedList

from spec_compiler import StateError
from worker.events.merges import Merge
from worker.metrics.tally import Overdue
from worker.stream.cases.archive import PREFIXES, Archive
from worker.stream.cases.ranks import has_overdue, overdue_in, rank_of

FORMAT = 3

_pack = msgpack.Packer().pack

# A packed case shows its format, `closed` and whether it has a timer in its first bytes.
_HEAD = slice(1, 4)
_OPEN = tuple(_pack(each) + _pack(False) for each in range(1, FORMAT + 1))
_UNTIMED = {each + _pack(None) for each in _OPEN}
_CLOSED = {_pack(each) + _pack(True) + _pack(None) for each in range(1, FORMAT + 1)}


class StoredCase(Struct, gc=False):
    closed: bool
    timer: int | None
    """In microseconds since 1970. A closed case has none."""
    touched: float
    """When a worker last changed the case, in seconds since 1970."""
    offsets: dict[int, int]
    """For each lane that the case has come through, the offset after its last applied record."""
    digest: bytes
    """Of the last assessment, to tell whether the next is a change."""
    state: bytes
    """Empty if the record is there only for its `offsets`."""
    has_history: bool
    merge: Merge | None
    rank: bytes
    """Last, so that its end, which is of fixed size, can be read without unpacking the rest."""

    @staticmethod
    def blank() -> "StoredCase":
        return StoredCase(True, None, 0, {}, b"", b"", False, None, b"")

    def pack(self) -> bytes:
        return _pack((FORMAT, *astuple(self)))

    @staticmethod
    def unpack(value: bytes) -> "StoredCase":
        version, fields = stored_fields(value, {1: 7, 2: 7, 3: 9})
        if version < 3:
            fields[6:6] = False, None
        case = StoredCase(*fields)
        if case.merge is not None:
            case.merge = Merge(*fields[7])
        if version == 1:
            case.offsets = {}
        return case


def stored_fields(value: bytes, counts: Mapping[int, int]) -> tuple[int, list[Any]]:
    """The format and the fields of a changelog record. `counts` says how many each format has."""
    try:
        fields: list[Any] = msgpack.unpackb(value, strict_map_key=False)
        version = fields.pop(0)
        known = counts.get(version) == len(fields)
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise StateError(f"a changelog record is damaged: {error}") from None
    if not known:
        raise StateError(
            "a changelog record has an unknown format; a later release may have written it"
        )
    return version, fields


owner_of: Callable[[bytes, int], int] = murmur2
"""Which of so many shards holds a key: the partition that Java's producer would choose."""


class Shard:
    """One partition of the table. It only ever holds what Kafka has committed.

    Each dict is in the order of writing, so the cases that have waited longest come first.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.archive = Archive(folder)
        self.open: dict[bytes, bytes] = {}
        self.closed: dict[bytes, bytes] = {}
        self.ranks: Counter[bytes] = Counter()
        """How many open cases have each rank."""
        self.overdue: dict[bytes, bytes] = {}
        """The whole rank of each open case in which anything is overdue."""
        self.timers: SortedList[tuple[int, bytes]] = SortedList()

    def get(self, key: bytes) -> bytes | None:
        return self.open.get(key) or self.closed.get(key)

    def apply(self, records: Iterable[tuple[bytes, bytes | None]]) -> None:
        """Takes the changelog's records of cases and pages, in order."""
        went, came, pages = [], [], []
        for key, value in records:
            if key.startswith(PREFIXES):
                pages.append((key, value))
                continue
            if (before := self.open.pop(key, None)) is None:
                self.closed.pop(key, None)
            elif before[_HEAD] in _UNTIMED or _indexed(key, before, self.timers.remove):
                went.append(before)
                self.overdue.pop(key, None)
            if value is None:
                continue
            if (head := value[_HEAD]) in _CLOSED:
                self.closed[key] = value
            else:
                self.open[key] = value
                if head in _UNTIMED or _indexed(key, value, self.timers.add):
                    came.append(value)
                    if has_overdue(value):
                        self.overdue[key] = StoredCase.unpack(value).rank
        self._recount(went, came)
        if pages:
            self.archive.apply(pages)

    def timers_before(self, time: int) -> Iterator[bytes]:
        """The cases that have one, the earliest first."""
        return (key for _, key in self.timers.irange(maximum=(time, b"")))

    def all_overdue(self) -> Iterator[Overdue]:
        return (each for rank in self.overdue.values() for each in overdue_in(rank))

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
