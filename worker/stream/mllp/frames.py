"""Reads the frames of MLLP from a socket: 0x0B, the message, 0x1C and 0x0D."""

import socket
import time
from collections.abc import Iterator
from typing import NamedTuple

START, END = b"\x0b", b"\x1c"


class FramingError(Exception):
    """The connection cannot go on."""


class Frame(NamedTuple):
    data: bytes
    is_cut: bool
    """It was too large, and only its start has been kept."""


def frames(peer: socket.socket, max_bytes: int, idle: float) -> Iterator[Frame]:
    """Raises `TimeoutError` unless each is complete within `idle` seconds of the one before."""
    unread = b""
    while True:
        kept, size, is_open, deadline = bytearray(), 0, False, time.monotonic() + idle
        while True:
            if not is_open and (unread := unread.lstrip(b"\r\n \0")):
                if not unread.startswith(START):
                    raise FramingError("it does not speak MLLP, whose messages start with 0x0B")
                is_open, unread = True, unread[1:]
            piece, end, unread = unread.partition(END)
            size += len(piece)
            kept += piece[: max_bytes - len(kept)]
            if end:
                break
            if (left := deadline - time.monotonic()) <= 0:
                raise TimeoutError
            peer.settimeout(left)
            if not (unread := peer.recv(65_536)):
                if is_open:
                    raise FramingError("it was closed in the middle of a message")
                return
        yield Frame(bytes(kept), size > max_bytes)
