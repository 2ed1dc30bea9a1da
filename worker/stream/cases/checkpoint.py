"""How far one shard has got. It is in the shard's changelog, and commits with its cases.

The key is not UTF-8, and so is no case's. The value is a MessagePack array of the format and then
the fields of `Checkpoint`, in which a `Source` is an array too. Format 2 ends with `told`.
"""

import msgpack
import msgspec
from msgspec import Struct

from spec_compiler import StateError
from worker.stream.cases.table import stored_fields

FORMAT = 3
CHECKPOINT_KEY = b"\xffcheckpoint"

_LANES_IN_A_SOURCE = 1 << 20


class Source(Struct, array_like=True):
    """An events topic. One that is made anew under the same name is another."""

    name: str
    id: bytes
    offsets: dict[int, int] = {}
    """For each partition that has been read, the offset before which all is assessed."""
    carriers: list[int] = []
    """The partitions that have brought events for this shard."""


class Checkpoint(Struct, array_like=True):
    sources: list[Source] = []
    """Every events topic so far, so that going back to one repeats nothing."""
    current: int = 0
    """Which of them is being read."""
    unreadable: dict[int, int] = {}
    """Like a case's `offsets`, for the records that were rejected or skipped."""
    recent: dict[bytes, int] = {}
    """For the event clock: the last few cases to have an event, and its time in microseconds."""
    lost: int = 0
    """How many offsets Kafka deleted before they were read."""
    lost_at: float = 0
    """When events were last found to be missing, in seconds since 1970."""
    told: dict[int, int] | None = None
    """While a lost changelog is rebuilt: the offsets before which all had been written."""
    merges_id: bytes = b""
    received: int = 0
    """The offset before which all is taken, in the merges topic of that id."""

    @property
    def source(self) -> Source:
        return self.sources[self.current]

    def lane(self, partition: int) -> int:
        """A number for a partition of the current source that no other source's has."""
        return self.current * _LANES_IN_A_SOURCE + partition

    def copy(self) -> "Checkpoint":
        return _copied(msgspec.msgpack.encode(self))

    def pack(self) -> bytes:
        return msgpack.packb((FORMAT, *msgspec.to_builtins(self, builtin_types=[bytes])))


class FirstCheckpoint(Struct, array_like=True):
    """Format 1, under which a shard read one partition and forwarded other shards' events."""

    offsets: tuple[int, int]
    """In the shard's own partition of the events topic, and of the forwarded topic."""
    forwarded: dict[str, int]
    """For each partition that had forwarded events here, the number after that of the last."""
    event_time: int | None


_copied = msgspec.msgpack.Decoder(Checkpoint).decode


def unpack_checkpoint(value: bytes) -> Checkpoint | FirstCheckpoint:
    version, fields = stored_fields(value, {1: 3, 2: 7, 3: 9})
    try:
        if version == 1:
            return msgspec.convert(fields, FirstCheckpoint)
        return msgspec.convert(fields, Checkpoint)
    except msgspec.ValidationError as error:
        raise StateError(f"a checkpoint is damaged: {error}") from None
