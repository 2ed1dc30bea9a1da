"""One partition of the table, and the two sequences that the no-loss promise rests on.

`claim` and `commit` block, so they run in threads; never two at once for one partition. Both
raise `BrokerError`, after which nothing is known about the last transaction until the next claim.
"""

import time
from collections.abc import Iterable, Mapping
from pathlib import Path

from worker.errors import SettingsError
from worker.stream.cases.checkpoint import (
    CHECKPOINT_KEY,
    Checkpoint,
    FirstCheckpoint,
    Source,
    unpack_checkpoint,
)
from worker.stream.cases.layout import Layout
from worker.stream.cases.outputs import Output
from worker.stream.cases.table import Shard
from worker.stream.cases.told import ids_told
from worker.stream.cases.upgrade import upgraded
from worker.stream.kafka.admin import TIMEOUT, kafka_errors
from worker.stream.kafka.clients import Writer, offsets_held, read_range
from worker.stream.settings import Connection, Topics

Changes = Mapping[bytes, bytes | None]


class Partition:
    def __init__(
        self,
        number: int,
        layout: Layout,
        connection: Connection,
        topics: Topics,
        folder: Path | None = None,
    ) -> None:
        self.number = number
        self.shard = Shard(folder)
        self.checkpoint = Checkpoint()
        self.told: set[str] = set()
        """While a lost changelog is rebuilt: the ids of assessments that were written before."""
        self.progressed_at = time.monotonic()
        self.abandoned = False
        """Set from outside, to cut a claim short."""
        self._layout = layout
        self._connection = connection
        self._topics = topics
        self._writer: Writer | None = None
        self._stored: bytes | None = None
        """The last checkpoint in the changelog."""
        self._restored_to = 0

    def claim(self, events: Source) -> None:
        """Makes this worker the partition's only writer, and its shard current.

        `events` is the topic that a checkpoint of format 1, which names none, is taken to mean.
        """
        connection, topics, layout = self._connection, self._topics, self._layout
        # 1. Fence. Whoever wrote before can commit no more, and what they left open is aborted.
        self._fence([topics.alerts, topics.rejected, topics.changelog])
        # 2. Only now is the end of the changelog final. Restore up to it.
        self._restore()
        if self.abandoned:
            return
        # 3. Go on from the checkpoint, which was committed with that state.
        found = unpack_checkpoint(self._stored) if self._stored else Checkpoint()
        if isinstance(found, FirstCheckpoint):
            found = upgraded(found, self.number, events, layout.handed_over, connection, topics)
        self.checkpoint = found
        if found.told is not None:
            self.told = ids_told(connection, topics, self.number, layout.shards)

    def commit(self, outputs: Iterable[Output], changes: Changes, checkpoint: Checkpoint) -> None:
        """Writes them in one transaction.

        The order matters only on a broker that does not isolate transactions, like the embedded
        one: there a crash in between repeats an alert, and never loses one.
        """
        writer, changelog, packed = self._writer, self._topics.changelog, checkpoint.pack()
        assert writer is not None, "the partition has been claimed"
        with kafka_errors("commit"):
            writer.producer.begin_transaction()
            # 1. Alerts, rejections and what is handed to other shards, delivered.
            for each in outputs:
                writer.send(each.topic, each.key, each.value, each.partition, each.headers)
            writer.flush()
            # 2. The state that follows from them.
            for key, value in changes.items():
                writer.send(changelog, key, value, self.number)
            # 3. The offsets, in the same log.
            writer.send(changelog, CHECKPOINT_KEY, packed, self.number)
            writer.flush()
            writer.producer.commit_transaction(TIMEOUT)
        self._stored = packed
        # Markers make the true offset a little higher, and reading a record again does no harm.
        self._restored_to += len(changes) + 1

    def adopt(self, changes: Changes, checkpoint: Checkpoint) -> None:
        """4. The table in memory, once they are committed."""
        self.shard.apply(changes.items())
        self.checkpoint = checkpoint
        if checkpoint.told is None:
            self.told.clear()

    def reset(self, checkpoint: Checkpoint) -> None:
        """Deletes whatever cases the partition holds."""
        self._fence([self._topics.changelog])
        self._restore()
        keys = [*self.shard.open, *self.shard.closed, *self.shard.archive.keys()]
        self.commit([], dict.fromkeys(keys), checkpoint)

    def _fence(self, written: Iterable[str]) -> None:
        if self._writer is not None:
            self._writer.producer.purge(blocking=False)
            self._writer = None
        writer = Writer(
            self._connection,
            {
                "transactional.id": f"{self._topics.app_id}-{self.number}",
                "transaction.timeout.ms": int(4 * TIMEOUT * 1000),
                "retry.backoff.ms": 10,
                "retry.backoff.max.ms": 250,
            },
        )
        with kafka_errors("start transactions"):
            writer.producer.init_transactions(TIMEOUT)
            # Left to itself, librdkafka can take a second to look up a topic at first use.
            for topic in written:
                writer.producer.list_topics(topic, TIMEOUT)
        self._writer = writer

    def _restore(self) -> None:
        connection, topics = self._connection, self._topics
        ((first, end),) = offsets_held(connection, topics, [(topics.changelog, self.number)])
        if end < self._restored_to:
            raise SettingsError(
                f"partition {self.number} of {topics.changelog} has lost records that were "
                "committed; restart the workers to go on from what it still holds"
            )
        start = max(first, self._restored_to)
        for messages in read_range(connection, topics, topics.changelog, self.number, start, end):
            if self.abandoned:
                return
            records = [(each.key() or b"", each.value()) for each in messages]
            self.shard.apply([each for each in records if each[0] != CHECKPOINT_KEY])
            checkpoints = (value for key, value in reversed(records) if key == CHECKPOINT_KEY)
            self._stored = next(checkpoints, self._stored)
            self.progressed_at = time.monotonic()
        self._restored_to = end
