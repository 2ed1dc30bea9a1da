"""What a replay holds for each case: in memory while it is little, and then on disk."""

import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, Generic, TypeVar

import msgspec

from spec_compiler import Assessment, CaseState, Monitor
from spec_compiler.internal import weight_of

BYTES_HELD = 150_000_000
ENTRIES_HELD = 20_000

SCHEMA = """
    CREATE TABLE spilled (name, key, value, UNIQUE (name, key));
    CREATE TABLE pieces (case_id, length, entries);
    CREATE INDEX by_case ON pieces (case_id);
"""

V = TypeVar("V")
Entry = tuple[Assessment, Mapping[str, Any]]

_ENTRIES = msgspec.json.Decoder(list[Entry])


class ByCase(Generic[V]):
    """Like a dict, it keeps its keys in the order in which they were added."""

    def __init__(
        self,
        store: sqlite3.Connection,
        pack: Callable[[V], bytes],
        unpack: Callable[[bytes], V],
        weigh: Callable[[V], int],
        share: float = 0.2,
    ) -> None:
        """`weigh` says about how many bytes a value takes, and `share` is of `BYTES_HELD`."""
        self._room = share * BYTES_HELD
        self._store, self._pack, self._unpack, self._weigh = store, pack, unpack, weigh
        self._name = id(self)
        self._held: dict[str, V] = {}
        self._weight = 0
        self._has_spilled = False

    def get(self, key: str) -> V | None:
        if (value := self._held.get(key)) is not None or not self._has_spilled:
            return value
        query = "SELECT value FROM spilled WHERE name = ? AND key = ?"
        row = self._store.execute(query, (self._name, key)).fetchone()
        return self._unpack(row[0]) if row else None

    def __setitem__(self, key: str, value: V) -> None:
        before = self._held.get(key)
        self._held[key] = value
        self._weight += self._weigh(value) - (0 if before is None else self._weigh(before))
        if self._weight > self._room:
            self._spill()

    def pop(self, key: str) -> V | None:
        value = self.get(key)
        if key in self._held:
            self._weight -= self._weigh(self._held.pop(key))
        if self._has_spilled and value is not None:
            self._store.execute("DELETE FROM spilled WHERE name = ? AND key = ?", (self._name, key))
        return value

    def __len__(self) -> int:
        if not self._has_spilled:
            return len(self._held)
        self._spill()
        query = "SELECT count(*) FROM spilled WHERE name = ?"
        return int(self._store.execute(query, (self._name,)).fetchone()[0])

    def __iter__(self) -> Iterator[tuple[str, V]]:
        if not self._has_spilled:
            return iter(self._held.items())
        self._spill()
        query = "SELECT key, value FROM spilled NOT INDEXED WHERE name = ? ORDER BY rowid"
        rows = self._store.execute(query, (self._name,))
        return ((key, self._unpack(value)) for key, value in rows)

    def _spill(self) -> None:
        self._store.executemany(
            "INSERT INTO spilled VALUES (?, ?, ?) "
            "ON CONFLICT (name, key) DO UPDATE SET value = excluded.value",
            ((self._name, key, self._pack(value)) for key, value in self._held.items()),
        )
        self._held, self._weight, self._has_spilled = {}, 0, True


def as_states(store: sqlite3.Connection, monitor: Monitor, share: float) -> ByCase[CaseState]:
    return ByCase(store, monitor.pack, monitor.unpack, weight_of, share)


def as_json(store: sqlite3.Connection, kind: Any) -> ByCase[Any]:
    """For values that are set too seldom for their encoding to take much time."""
    encode = msgspec.json.encode
    return ByCase(
        store, encode, msgspec.json.Decoder(kind).decode, lambda v: 500 + 2 * len(encode(v))
    )


class Unfinished:
    """The entries of the stories that have begun."""

    def __init__(self, store: sqlite3.Connection) -> None:
        self._store = store
        self._held: dict[str, list[Entry]] = defaultdict(list)
        self._count = 0
        self._has_spilled = False

    def add(self, case_id: str, entry: Entry) -> None:
        if self._count >= ENTRIES_HELD:
            self._spill()
        self._held[case_id].append(entry)
        self._count += 1

    def story(self, case_id: str) -> Sequence[Entry]:
        """One that is too long to hold can be read only until it is dropped."""
        latest = self._held.get(case_id, [])
        if not self._has_spilled:
            return latest
        story = _Spilled(self._store, case_id, latest)
        return story if len(story) > ENTRIES_HELD else [*story]

    def drop(self, case_id: str) -> None:
        self._count -= len(self._held.pop(case_id, ()))
        if self._has_spilled:
            self._store.execute("DELETE FROM pieces WHERE case_id = ?", (case_id,))

    def __len__(self) -> int:
        if not self._has_spilled:
            return len(self._held)
        self._spill()
        return int(self._store.execute("SELECT count(DISTINCT case_id) FROM pieces").fetchone()[0])

    def __iter__(self) -> Iterator[Sequence[Entry]]:
        """In the order in which they began."""
        if not self._has_spilled:
            return iter(self._held.values())
        self._spill()
        query = "SELECT case_id FROM pieces GROUP BY case_id ORDER BY min(rowid)"
        return (self.story(case_id) for (case_id,) in self._store.execute(query))

    def _spill(self) -> None:
        self._store.executemany(
            "INSERT INTO pieces VALUES (?, ?, ?)",
            (
                (case_id, len(entries), zlib.compress(msgspec.json.encode(entries), 1))
                for case_id, entries in self._held.items()
            ),
        )
        self._held.clear()
        self._count, self._has_spilled = 0, True


class _Spilled(Sequence[Entry]):
    def __init__(self, store: sqlite3.Connection, case_id: str, latest: list[Entry]) -> None:
        self._store, self._case_id, self._latest = store, case_id, latest
        query = "SELECT total(length) FROM pieces WHERE case_id = ?"
        self._length = int(store.execute(query, (case_id,)).fetchone()[0]) + len(latest)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Entry]:
        query = "SELECT entries FROM pieces WHERE case_id = ? ORDER BY rowid"
        for (entries,) in self._store.execute(query, (self._case_id,)):
            yield from _ENTRIES.decode(zlib.decompress(entries))
        yield from self._latest

    def __getitem__(self, index: int) -> Entry:  # type: ignore[override]  # a slice would not fit
        return next(islice(self, range(self._length)[index], None))
