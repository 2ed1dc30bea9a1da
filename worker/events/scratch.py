"""Temporary files for what would not fit in memory. They have no names, so none is left behind."""

import io
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager

from worker.errors import NoRoomError

_CACHE_KIBIBYTES = 16 * 1024
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)


@contextmanager
def database(schema: str) -> Iterator[sqlite3.Connection]:
    """It reaches the disk only once it has outgrown its cache."""
    try:
        with closing(sqlite3.connect("", check_same_thread=False)) as connection:
            connection.executescript(
                "PRAGMA journal_mode = OFF; PRAGMA temp_store = FILE; "
                f"PRAGMA cache_size = -{_CACHE_KIBIBYTES}; {schema}"
            )
            yield connection
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF not in _NO_ROOM:
            raise
        raise NoRoomError(str(error)) from None


@contextmanager
def rereadable(stream: io.BufferedReader) -> Iterator[io.BufferedReader]:
    """The stream itself, or a copy of the rest of a pipe."""
    if stream.seekable():
        yield stream
        return
    with _writing():
        copy = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
    reader: io.BufferedReader = io.BufferedReader(copy)
    with reader:
        while chunk := memoryview(stream.read(1 << 20)):
            with _writing():
                while chunk:
                    chunk = chunk[copy.write(chunk) :]
        copy.seek(0)
        yield reader


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise NoRoomError(str(error.strerror)) from None
