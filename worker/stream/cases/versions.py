"""Keeps every version of the specification that cases may be open under, in a compacted topic.

The key of a version is its behaviour digest in hexadecimal, and its value is the MessagePack array
`[1, path of the main file, zlib of the packed map from each path to its bytes]`. The key
`partitions` holds the number of partitions that the cases are stored for, in decimal.
"""

import zlib
from datetime import timedelta
from pathlib import Path

import msgpack

from spec_compiler import CaseState, Monitor, StateError
from spec_compiler.internal import OtherBehaviourError, compile_file
from worker.stream.kafka.admin import partitions_changed
from worker.stream.kafka.clients import Writer, offsets_held, read_range
from worker.stream.settings import WorkerSettings

FORMAT = 1

_PARTITIONS = b"partitions"


class Version:
    def __init__(
        self,
        path: Path,
        budget: int,
        due_soon: timedelta | None = None,
        files: dict[str, bytes] | None = None,
    ) -> None:
        files = files or {}
        compiled = compile_file(path, files)
        self.monitor = Monitor(compiled, budget, due_soon)
        self.fhir = compiled.specification.fhir
        self.key = compiled.behaviour.hex().encode()
        packed_files = zlib.compress(msgpack.packb(files))
        self.stored = msgpack.packb((FORMAT, path.as_posix(), packed_files))

    @staticmethod
    def unpack(stored: bytes, budget: int, due_soon: timedelta | None = None) -> "Version":
        version, *fields = msgpack.unpackb(stored)
        if version > FORMAT:
            raise StateError(f"a specification has format {version}, which a later release wrote")
        path, files = fields
        return Version(Path(path), budget, due_soon, msgpack.unpackb(zlib.decompress(files)))


class Versions:
    def __init__(self, current: Version, settings: WorkerSettings) -> None:
        self.current = current.monitor
        self.fhir = current.fhir
        self._current = current
        self._settings = settings
        self._earlier: dict[bytes, Monitor] = {}

    def register(self, partitions: int) -> None:
        """Stores the current version, before any case can depend on it."""
        topics = self._settings.topics
        stored_for = int(self._read().get(_PARTITIONS, partitions))
        if stored_for != partitions:
            raise partitions_changed(topics, partitions, stored_for)
        writer = Writer(self._settings.connection)
        writer.send(topics.specs, _PARTITIONS, str(partitions).encode(), 0)
        writer.send(topics.specs, self._current.key, self._current.stored, 0)
        writer.flush()

    def open(self, packed: bytes) -> tuple[Monitor, CaseState]:
        """A case's state, with the monitor that it goes on under. Blocks to load a version."""
        try:
            return self.current, self.current.unpack(packed)
        except OtherBehaviourError as other:
            if other.behaviour not in self._earlier:
                self._earlier[other.behaviour] = self._load(other.behaviour.hex().encode())
            monitor = self._earlier[other.behaviour]
            return monitor, monitor.unpack(packed)

    def _load(self, key: bytes) -> Monitor:
        if (stored := self._read().get(key)) is None:
            raise StateError(
                f"a case began under version {key.decode()} of the specification, which is not in "
                f"{self._settings.topics.specs}; start a worker once with that version"
            )
        return Version.unpack(stored, self._settings.budget, self._settings.due_soon).monitor

    def _read(self) -> dict[bytes, bytes]:
        connection, topics = self._settings.connection, self._settings.topics
        (held,) = offsets_held(connection, topics, [(topics.specs, 0)])
        batches = read_range(connection, topics, topics.specs, 0, *held)
        latest = {message.key(): message.value() for batch in batches for message in batch}
        return {key: value for key, value in latest.items() if key and value}
