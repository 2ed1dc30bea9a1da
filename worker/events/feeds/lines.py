"""The lines of a ledger, as they are stored.

Each is filed under a digest of its name, and is the MessagePack array `[format, content]`. The
content is a text, such as the name of another line, or an array that starts with its kind.
"""

from typing import NamedTuple, Protocol, TypeVar

import msgspec
from msgspec import Struct
from xxhash import xxh3_64_digest

from spec_compiler import StateError
from worker.events.feeds.endings import Course
from worker.events.feeds.items import Fact, Person, Rank, Status
from worker.events.feeds.spans import Span

FORMAT = 1


class Store(Protocol):
    """One case's. A `dict` will do."""

    def get(self, key: bytes, /) -> bytes | None: ...
    def __setitem__(self, key: bytes, value: bytes, /) -> None: ...


class Made(NamedTuple):
    """An event that stands."""

    id: str
    digest: str


class Thing(Struct, gc=False, array_like=True, omit_defaults=True, tag=1):
    """A resource, an order or a result, as its newest version has it."""

    rank: Rank
    editions: list[str] = []
    """Those of that rank which have come."""
    status: Status = Status.UNCHANGED
    facts: tuple[Fact, ...] | None = None
    spans: list[Span] = []
    made: list[Made] = []
    count: int = 0
    """How many events it has given."""
    planned: str | None = None
    source: str | None = None
    visit: str | None = None
    previous: str | None = None
    """The one before it in its series."""


class Roll(Struct, gc=False, array_like=True, tag=3):
    """What a list had, such as that of the allergies."""

    rank: Rank = Rank()
    keys: tuple[str, ...] = ()


class Patient(Struct, gc=False, array_like=True, tag=4):
    person: Person = Person()
    register: str | None = None


Line = Thing | Course | Roll | Patient | str
L = TypeVar("L", Course, Roll, Patient)

_decode = msgspec.msgpack.Decoder(tuple[int, msgspec.Raw]).decode
_decode_line = msgspec.msgpack.Decoder(Line).decode


class Lines:
    def __init__(self, store: Store) -> None:
        self._store = store

    def thing(self, name: str) -> tuple[str, Thing | None]:
        """With the name that it is kept under."""
        if isinstance(line := self.get(name), str):
            name, line = line, self.get(line)
        return name, line if isinstance(line, Thing) else None

    def read(self, name: str, kind: type[L]) -> L:
        """An empty one, if there is none yet."""
        return line if isinstance(line := self.get(name), kind) else kind()

    def get(self, name: str) -> Line | None:
        if (data := self._store.get(xxh3_64_digest(name.encode()))) is None:
            return None
        try:
            version, content = _decode(data)
            if version > FORMAT:
                raise StateError(f"a ledger has format {version}, which a later release wrote")
            line: Line = _decode_line(content)
        except msgspec.DecodeError as error:
            raise StateError(f"a line of a ledger is damaged: {error}") from None
        return line

    def keep(self, name: str, line: Line) -> None:
        key, data = xxh3_64_digest(name.encode()), msgspec.msgpack.encode((FORMAT, line))
        if self._store.get(key) != data:
            self._store[key] = data
