"""A shard's cases as one batch has left them so far, and the changelog records that say so."""

from msgspec.structs import replace

from spec_compiler import CaseState, Monitor
from spec_compiler.internal import Shelf
from worker.stream.cases.archive import NO_PAGES, line_key, page_key
from worker.stream.cases.table import Shard, StoredCase


class Changes:
    def __init__(self, shard: Shard) -> None:
        self.records: dict[bytes, bytes | None] = {}
        """The new value of each case and page that changed, cases by their last change."""
        self.shelves: dict[bytes, Shelf] = {}
        """Of the cases whose pages have changed."""
        self._shard = shard
        self._names: dict[bytes, set[bytes]] = {}
        """Of the lines that have changed, by case."""

    def case(self, key: bytes) -> StoredCase:
        packed = self.records[key] if key in self.records else self._shard.get(key)
        return StoredCase.unpack(packed) if packed else StoredCase.blank()

    def with_pages(self, key: bytes, state: CaseState) -> CaseState:
        """Even a new case's pages go to the archive, and not into its state."""
        if (shelf := self.shelves.get(key)) is None:
            has_pages = state.history is not None and state.history.open > 0
            shelf = self._shard.archive.shelf(key) if has_pages else NO_PAGES
        return replace(state, shelf=shelf)

    def put(self, key: bytes, stored: StoredCase) -> None:
        self.records.pop(key, None)
        self.records[key] = stored.pack()

    def put_state(self, key: bytes, stored: StoredCase, monitor: Monitor, state: CaseState) -> None:
        if (shelf := state.shelf) is not None and monitor.continuous:
            before = self.shelves.get(key)
            if shelf.pages and shelf is not before:
                self.shelves[key] = shelf
                self.records |= {page_key(key, n): page for n, page in shelf.pages.items()}
        elif stored.has_history:
            self.drop_pages(key)
        stored.has_history, stored.state = state.history is not None, monitor.pack(state)
        self.put(key, stored)

    def drop_pages(self, key: bytes) -> None:
        shelf = self.shelves.get(key)
        gone = dict.fromkeys([*self._shard.archive.numbers(key), *(shelf.pages if shelf else ())])
        self.records |= {page_key(key, number): None for number in gone}
        self.shelves[key] = replace(NO_PAGES, pages=gone)

    def line(self, key: bytes, name: bytes) -> bytes | None:
        """Of the case's ledger."""
        if name in self._names.get(key, ()):
            return self.records[line_key(key, name)]
        return self._shard.archive.line(key, name)

    def lines(self, key: bytes) -> dict[bytes, bytes]:
        changed = {name: self.line(key, name) for name in sorted(self._names.get(key, ()))}
        every = self._shard.archive.lines(key) | changed
        return {name: line for name, line in every.items() if line is not None}

    def put_line(self, key: bytes, name: bytes, line: bytes | None) -> None:
        self._names.setdefault(key, set()).add(name)
        self.records[line_key(key, name)] = line

    def drop_lines(self, key: bytes) -> None:
        for name in self.lines(key):
            self.put_line(key, name, None)

    def delete(self, key: bytes) -> None:
        self.records[key] = None
