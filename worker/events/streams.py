"""Reads bytes within limits, so that a small file cannot unpack into all of memory."""

import gzip
import io
import os
from typing import Any

from spec_compiler import EventError
from spec_compiler.internal import Location

MAX_WHOLE_FILE_BYTES = 256 * 1024 * 1024
MAX_EXPANSION = 200
"""Real logs unpack to less than 100 times their size."""

_EXPANSION_CHECKED_FROM = 4 * 1024 * 1024
_GZIP = b"\x1f\x8b"


class _Counted(io.RawIOBase):
    def __init__(self, stream: io.BufferedIOBase) -> None:
        self.count = 0
        self._stream = stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = self._stream.readinto(buffer)
        self.count += size
        return size


class _Unzipped(_Counted):
    def __init__(self, stream: io.BufferedReader, where: Location) -> None:
        self._packed = _Counted(stream)
        self._where = where
        super().__init__(gzip.GzipFile(fileobj=self._packed))

    def readinto(self, buffer: Any) -> int:
        if self.count > max(_EXPANSION_CHECKED_FROM, MAX_EXPANSION * self._packed.count):
            raise EventError(
                f"the file unpacks to more than {MAX_EXPANSION} times its size; "
                "if that is right, unpack it first",
                self._where,
            )
        return super().readinto(buffer)


def unzipped(stream: io.BufferedReader, where: Location) -> io.BufferedReader:
    return io.BufferedReader(_Unzipped(stream, where)) if stream.peek(2)[:2] == _GZIP else stream


def size_of(stream: io.BufferedReader) -> int | None:
    if not stream.seekable():
        return None
    position, size = stream.tell(), stream.seek(0, os.SEEK_END)
    stream.seek(position)
    return size


def whole(stream: io.BufferedReader, where: Location) -> bytes:
    """For formats that cannot be streamed."""
    chunks: list[bytes] = []
    size, read = size_of(stream) or 0, 0
    while max(size, read) <= MAX_WHOLE_FILE_BYTES:
        if not (chunk := stream.read(1 << 20)):
            return b"".join(chunks)
        chunks.append(chunk)
        read += len(chunk)
    raise too_large(where)


def too_large(where: Location) -> EventError:
    return EventError(
        f"FHIR is read whole, as is any one JSON object, so it may have {MAX_WHOLE_FILE_BYTES:,} "
        "bytes at most; split the file by case",
        where,
    )
