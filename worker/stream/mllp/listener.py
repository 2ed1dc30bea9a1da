"""Accepts connections, each with a thread that answers one frame before it reads the next."""

import logging
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from worker.errors import SettingsError
from worker.stream.mllp.frames import END, START, Frame, FramingError, frames

log = logging.getLogger(__name__)

_ACCEPT_SECONDS = 0.2


class Limits(NamedTuple):
    message_bytes: int
    connections: int
    idle: float
    """In seconds."""


class Listener:
    def __init__(
        self, host: str, port: int, limits: Limits, answer: Callable[[Frame, str], bytes]
    ) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            self._socket = socket.create_server((host, port), family=family)
        except OSError as error:
            raise SettingsError(f"cannot listen on {host}:{port}: {error.strerror}") from None
        self._socket.settimeout(_ACCEPT_SECONDS)
        self.port: int = self._socket.getsockname()[1]
        self._limits = limits
        self._answer = answer
        self._peers: dict[socket.socket, threading.Thread] = {}

    def serve(self, stopping: threading.Event) -> None:
        """Returns once `stopping` is set, and all that had been read has been answered."""
        with self._socket:
            while not stopping.is_set():
                with suppress(TimeoutError, ConnectionError):  # nobody came, or they left at once
                    self._admit(*self._socket.accept())
        for peer in self._peers.copy():
            with suppress(OSError):  # it has just been closed
                peer.shutdown(socket.SHUT_RD)
        for thread in self._peers.copy().values():
            thread.join()

    def _admit(self, peer: socket.socket, address: tuple[str, int]) -> None:
        sender = f"{address[0]}:{address[1]}"
        if len(self._peers) >= self._limits.connections:
            log.warning("%s is turned away: there are %d connections", sender, len(self._peers))
            peer.close()
            return
        thread = threading.Thread(target=self._converse, args=(peer, sender), daemon=True)
        self._peers[peer] = thread
        thread.start()

    def _converse(self, peer: socket.socket, sender: str) -> None:
        try:
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for frame in frames(peer, self._limits.message_bytes, self._limits.idle):
                answer = self._answer(frame, sender)
                peer.settimeout(self._limits.idle)
                peer.sendall(START + answer + END + b"\r")
        except TimeoutError:
            log.info("the connection of %s is closed, as it was idle", sender)
        except (FramingError, OSError) as error:
            log.warning("the connection of %s is closed: %s", sender, error)
        finally:
            del self._peers[peer]
            peer.close()
