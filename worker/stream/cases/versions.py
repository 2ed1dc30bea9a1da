"""Every version of the specification that a case is open under, or that an alert was made by."""

import zlib
from collections.abc import Container, Iterator
from contextlib import suppress
from datetime import timedelta
from functools import partial
from pathlib import Path

import msgpack
from msgspec.structs import replace

from spec_compiler import (
    Assessment,
    CaseState,
    Event,
    EventError,
    Monitor,
    SpecificationError,
    StateError,
)
from spec_compiler.internal import (
    DEFAULT_HISTORY_AGE,
    DEFAULT_HISTORY_EVENTS,
    OtherBehaviourError,
    compile_file,
    reassessed,
    reviser_of,
)
from worker.events.topic_records import Contents, contents_of
from worker.stream.cases.catalogue import FINGERPRINTED, KEPT, Catalogue
from worker.stream.settings import WorkerSettings

FORMAT = 1

_USUAL_HISTORY = (DEFAULT_HISTORY_AGE, DEFAULT_HISTORY_EVENTS)


class Version:
    def __init__(
        self,
        path: Path,
        budget: int,
        due_soon: timedelta | None = None,
        files: dict[str, bytes] | None = None,
        *,
        verbatim: bool = False,
        history: tuple[timedelta, int] = _USUAL_HISTORY,
    ) -> None:
        """Reads the specification from the disk, unless it is given the stored `files`."""
        is_stored, files = bool(files), files or {}
        compiled = compile_file(path, files, verbatim=verbatim, is_stored=is_stored)
        self.monitor = Monitor(compiled, budget, due_soon, *history)
        self.fhir = compiled.specification.fhir
        self.hl7 = compiled.specification.hl7
        self.key = compiled.behaviour.hex().encode()
        packed_files = zlib.compress(msgpack.packb(files))
        self.stored = msgpack.packb((FORMAT, path.as_posix(), packed_files))

    @staticmethod
    def unpack(
        stored: bytes,
        budget: int,
        due_soon: timedelta | None = None,
        keys: Container[bytes] | None = None,
        history: tuple[timedelta, int] = _USUAL_HISTORY,
    ) -> "Version":
        """Read so that it has one of these `keys`, if it can be.

        What is stored does not say which release stored it, but the digest of its behaviour does.
        """
        path, files = files_in(stored)
        read = partial(Version, Path(path), budget, due_soon, files, history=history)
        with suppress(SpecificationError):  # then the first release cannot have stored it
            if keys is not None and (first := read(verbatim=True)).key in keys:
                return first
        return read()


def files_in(stored: bytes) -> tuple[str, dict[str, bytes]]:
    """The path of the main file, and each file by its path."""
    try:
        version, *fields = msgpack.unpackb(stored)
        if version > FORMAT:
            raise StateError(f"a specification has format {version}, which a later release wrote")
        path, files = fields
        return path, msgpack.unpackb(zlib.decompress(files))
    except (ValueError, TypeError, zlib.error) as error:
        raise StateError(f"a stored specification is damaged: {error}") from None


def stored_versions(catalogue: Catalogue) -> Iterator[tuple[str, bytes]]:
    """Each with its fingerprint. Those that are not filed under it come last, and are compiled."""
    entries = catalogue.entries | catalogue.at_risk()
    for key, stored in entries.items():
        if key.startswith(FINGERPRINTED):
            yield key.removeprefix(FINGERPRINTED).decode(), stored
    for key, stored in entries.items():
        if key.startswith(KEPT):
            yield Version.unpack(stored, 0, keys=entries).monitor.fingerprint, stored


class Versions:
    def __init__(self, current: Version, settings: WorkerSettings, catalogue: Catalogue) -> None:
        self.current = current.monitor
        self._current = current
        self._settings = settings
        self._catalogue = catalogue
        self._earlier: dict[bytes, Monitor] = {}
        self._superseded: Container[bytes] = ()
        """The keys of the versions whose open cases are to be reassessed."""
        self.kept_back: set[bytes] = set()
        """The cases whose history does not suffice for that."""

    def register(self) -> None:
        """Stores the current version, before any case or alert can depend on it."""
        catalogue, version = self._catalogue, self._current
        entries, key = catalogue.at_risk(), FINGERPRINTED + version.monitor.fingerprint.encode()
        if key not in catalogue.entries:
            entries[key] = version.stored
        catalogue.write(entries | {version.key: version.stored})
        if self._settings.reassess:
            # Not one that comes later, or the old workers of a rolling restart would undo it.
            self._superseded = set(catalogue.entries)

    def decode(self, value: bytes | None, key: bytes | None, *, drafts: bool = False) -> Contents:
        """A record of the events topic, by the current version's mapping."""
        version = self._current
        return contents_of(
            value, key, version.fhir, self.current.timezone, version.hl7, drafts=drafts
        )

    def open(self, packed: bytes) -> tuple[Monitor, CaseState]:
        """A case's state, with the monitor that it goes on under. Blocks to load a version."""
        try:
            return self.current, self.current.unpack(packed)
        except OtherBehaviourError as other:
            monitor = self._monitor(other.behaviour)
            return monitor, monitor.unpack(packed)

    def of_closed(
        self, packed: bytes, state: CaseState, event: Event | None
    ) -> tuple[Monitor, CaseState]:
        """It is revised under the version that it closed under, and starts again under this one."""
        if (
            state.history is None
            or (key := state.history.behaviour.hex().encode()) == self._current.key
        ):
            return self.current, state
        if key not in self._catalogue.entries and key not in self._catalogue.read().entries:
            return self.current, state
        monitor = self._monitor(state.history.behaviour)
        own = replace(monitor.unpack(packed), shelf=state.shelf)
        starts_anew = event is not None and reviser_of(monitor).starts_anew(own, event)
        return (self.current, state) if starts_anew else (monitor, own)

    def reassessed(
        self, case: bytes, monitor: Monitor, state: CaseState
    ) -> tuple[CaseState, tuple[Assessment, ...]] | None:
        """An open case of an earlier version under the current one, if that is asked for."""
        if not self._superseded or case in self.kept_back:
            return None
        if state.history is not None:
            if state.history.behaviour.hex().encode() not in self._superseded:
                return None
            with suppress(EventError):  # the sweep says how many there are
                return reassessed(
                    reviser_of(monitor), reviser_of(self.current), state, case.decode()
                )
        self.kept_back.add(case)
        return None

    def _monitor(self, behaviour: bytes) -> Monitor:
        if behaviour not in self._earlier:
            self._earlier[behaviour] = self._load(behaviour.hex().encode())
        return self._earlier[behaviour]

    def _load(self, key: bytes) -> Monitor:
        # Only a version that another worker has brought since this one started is not at hand.
        stored = self._catalogue.entries.get(key) or self._catalogue.read().entries.get(key)
        if stored is None:
            raise StateError(
                f"a case began under version {key.decode()} of the specification, which is not in "
                f"{self._catalogue.topic}; start a worker once with that version"
            )
        settings = self._settings
        history = settings.history_age, settings.history_events
        return Version.unpack(stored, settings.budget, settings.due_soon, [key], history).monitor
