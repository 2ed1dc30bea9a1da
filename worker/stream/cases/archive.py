"""One shard's closed pages and ledgers, on disk. Like the shard, a copy of the changelog.

There a page's key is the byte 0xFE, which no UTF-8 has, its number in 4 bytes, and its case's id.
That of a ledger's line is 0xFD, the line's name in eight bytes, and the case's id.
"""

import os
import sqlite3
import tempfile
from array import array
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from spec_compiler.internal import Shelf, index_of
from worker.errors import SettingsError

PAGE_PREFIX, LINE_PREFIX = PREFIXES = (b"\xfe", b"\xfd")

NO_PAGES = Shelf({}, array("Q"), lambda _number: None)

_SETUP = """
    PRAGMA page_size = 8192;
    PRAGMA journal_mode = OFF;
    PRAGMA synchronous = OFF;
    PRAGMA locking_mode = EXCLUSIVE;
    PRAGMA secure_delete = ON;
    CREATE TABLE pages (case_id BLOB, number INTEGER, page BLOB, PRIMARY KEY (case_id, number));
    CREATE TABLE lines (case_id BLOB, name BLOB, line BLOB, PRIMARY KEY (case_id, name))
        WITHOUT ROWID;
"""


def page_key(case: bytes, number: int) -> bytes:
    return PAGE_PREFIX + number.to_bytes(4) + case


def line_key(case: bytes, name: bytes) -> bytes:
    return LINE_PREFIX + name + case


class Archive:
    """Its file is made with the first page, and has no name: it goes when the process does."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._database: sqlite3.Connection | None = None
        self._indexes: dict[bytes, array[int]] = {}
        """Of the cases that have been used. Every event with an id is looked up in one."""

    def shelf(self, case: bytes) -> Shelf:
        if (index := self._indexes.get(case)) is None:
            pages = self._ask("SELECT number, page FROM pages WHERE case_id = ?", case)
            index = self._indexes[case] = index_of(pages)
        return Shelf({}, index, partial(self._page, case))

    def numbers(self, case: bytes) -> list[int]:
        return [row[0] for row in self._ask("SELECT number FROM pages WHERE case_id = ?", case)]

    def line(self, case: bytes, name: bytes) -> bytes | None:
        rows = self._ask("SELECT line FROM lines WHERE case_id = ? AND name = ?", case, name)
        return rows[0][0] if rows else None

    def lines(self, case: bytes) -> dict[bytes, bytes]:
        return dict(self._ask("SELECT name, line FROM lines WHERE case_id = ?", case))

    def apply(self, records: Iterable[tuple[bytes, bytes | None]]) -> None:
        """Takes the changelog's records of pages and lines, in order."""
        latest = dict(records).items()
        rows = [(k[5:], int.from_bytes(k[1:5]), v) for k, v in latest if k[:1] == PAGE_PREFIX]
        lines = [(k[9:], k[1:9], v) for k, v in latest if k[:1] == LINE_PREFIX]
        for case, _, _ in rows:
            self._indexes.pop(case, None)
        try:
            with self._database or self._create() as database:
                database.executemany(
                    "INSERT OR REPLACE INTO pages VALUES (?, ?, ?)", [r for r in rows if r[2]]
                )
                database.executemany(
                    "DELETE FROM pages WHERE case_id = ? AND number = ?",
                    [row[:2] for row in rows if not row[2]],
                )
                database.executemany(
                    "INSERT OR REPLACE INTO lines VALUES (?, ?, ?)", [r for r in lines if r[2]]
                )
                database.executemany(
                    "DELETE FROM lines WHERE case_id = ? AND name = ?",
                    [row[:2] for row in lines if not row[2]],
                )
        except (sqlite3.OperationalError, OSError) as error:
            raise SettingsError(
                f"cannot keep the cases' histories in {self._folder}: {error}; give --data-dir "
                "more room. Nothing is lost, as they are in Kafka"
            ) from None

    def remember(self, shelves: Mapping[bytes, Shelf]) -> None:
        """Spares reading all of a case's pages again. They have just been applied."""
        self._indexes |= {
            case: shelf.index for case, shelf in shelves.items() if any(shelf.pages.values())
        }

    def keys(self) -> list[bytes]:
        return [
            *(page_key(*row) for row in self._ask("SELECT case_id, number FROM pages")),
            *(line_key(*row) for row in self._ask("SELECT case_id, name FROM lines")),
        ]

    def _page(self, case: bytes, number: int) -> bytes | None:
        rows = self._ask("SELECT page FROM pages WHERE case_id = ? AND number = ?", case, number)
        return rows[0][0] if rows else None

    def _ask(self, query: str, *values: object) -> list[Any]:
        return [] if self._database is None else self._database.execute(query, values).fetchall()

    def _create(self) -> sqlite3.Connection:
        descriptor, name = tempfile.mkstemp(".sqlite", "history-", self._folder)
        os.close(descriptor)
        try:
            # A claim fills it in a thread of its own, while nothing else uses it.
            self._database = sqlite3.connect(name, check_same_thread=False)
            self._database.executescript(_SETUP)
        finally:
            Path(name).unlink()
        return self._database
