"""The records of the merges topic, through which one shard hands a merged case's events to another.

A record's key is the case that they now count in, and its partition that case's shard. Its value is
the MessagePack array

    [format, [[source, into, sent], ...], packed entries, nil or an event as JSON, origin, lines]
"""

from collections.abc import Sequence
from typing import NamedTuple

import msgpack
import msgspec

from spec_compiler import Event, StateError
from worker.events.merges import Handover, Merge
from worker.events.record import encode_event

FORMAT = 1


class Origin(NamedTuple):
    """Of the record in the events topic that brought it about."""

    partition: int
    offset: int
    sent: int


class Parcel(NamedTuple):
    handover: Handover
    origin: Origin
    lines: Sequence[tuple[bytes, bytes]] = ()
    """Of the merged case's ledger. A parcel that has some has nothing else."""

    @property
    def key(self) -> bytes:
        return self.handover.case_id.encode()

    def pack(self) -> bytes:
        way, entries, event = self.handover
        encoded = event and encode_event(event)
        return msgpack.packb((FORMAT, way, entries, encoded, self.origin, self.lines))

    @staticmethod
    def unpack(value: bytes) -> "Parcel":
        try:
            version, *fields = msgpack.unpackb(value)
            if version > FORMAT:
                raise StateError(f"a merge has format {version}, which a later release wrote")
            way, entries, event, origin, lines = fields
            event = event and Event(**msgspec.json.decode(event))
            handover = Handover(tuple(map(Merge._make, way)), entries, event)
            return Parcel(handover, Origin(*origin), lines)
        except (ValueError, TypeError) as error:
            raise StateError(f"a record of the merges topic is damaged: {error}") from None
