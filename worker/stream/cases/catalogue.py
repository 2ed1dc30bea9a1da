"""The specs topic: compacted, in one partition, and holding all that is not about one shard.

| key | value |
|---|---|
| A behaviour digest, in hexadecimal | The latest version that behaves so, for its open cases |
| `spec/` and a fingerprint | The first version that had it. Never written again |
| `kept/` and a digest of the value | A version that format 1 held only under its behaviour |
| `partitions` | The number of shards, in decimal |
| `layout` | The MessagePack array `[1, changelog id, handed over]`: see `Layout` |

A version is the MessagePack array `[1, path of the main file, zlib of the packed map from each
path to its bytes]`.
"""

import re
from collections.abc import Mapping

from xxhash import xxh3_128_hexdigest

from worker.stream.kafka.clients import Writer, read_partition
from worker.stream.settings import Connection, Topics

PARTITIONS, LAYOUT = b"partitions", b"layout"
FINGERPRINTED, KEPT = b"spec/", b"kept/"

_BEHAVIOUR = re.compile(rb"[0-9a-f]{16}")


class Catalogue:
    """Reading and writing block, and raise `BrokerError`."""

    def __init__(self, connection: Connection, topics: Topics) -> None:
        self.topic = topics.specs
        self.entries: dict[bytes, bytes] = {}
        self._connection = connection
        self._topics = topics
        self._by_behaviour: list[bytes] = []
        """Replaced ones too, as long as Kafka has not compacted them away."""

    def read(self) -> "Catalogue":
        messages = read_partition(self._connection, self._topics, self.topic, 0)
        records = [(each.key() or b"", each.value() or b"") for each in messages]
        self.entries = {key: value for key, value in dict(records).items() if value}
        self._by_behaviour = [v for key, v in records if v and _BEHAVIOUR.fullmatch(key)]
        return self

    def write(self, entries: Mapping[bytes, bytes]) -> None:
        """In this order."""
        writer = Writer(self._connection)
        for key, value in entries.items():
            writer.send(self.topic, key, value, 0)
        writer.flush()
        self.entries |= entries

    def at_risk(self) -> dict[bytes, bytes]:
        """The versions that a change of costs alone would replace, under keys that keep them."""
        safe = {v for key, v in self.entries.items() if key.startswith((FINGERPRINTED, KEPT))}
        return {
            KEPT + xxh3_128_hexdigest(value).encode(): value
            for value in self._by_behaviour
            if value not in safe
        }
