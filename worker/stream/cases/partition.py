"""One partition's cases, and the two sequences that the no-loss promise rests on.

`claim` and `commit` block, so they run in threads; never two at once for one partition. Both
raise `BrokerError`, after which nothing is known about the last transaction until the next claim.
"""

import logging
import time

from worker.errors import SettingsError
from worker.stream.cases.batch import Batch
from worker.stream.cases.table import CHECKPOINT_KEY, Shard
from worker.stream.kafka.admin import TIMEOUT, kafka_errors
from worker.stream.kafka.clients import Writer, offsets_held, read_range
from worker.stream.settings import WorkerSettings

log = logging.getLogger(__name__)


class Partition:
    def __init__(self, number: int, shard: Shard, settings: WorkerSettings) -> None:
        self.number = number
        self.shard = shard
        self.progressed_at = time.monotonic()
        self.abandoned = False
        """Set from outside, to cut a claim short."""
        self._settings = settings
        self._writer: Writer | None = None
        self._restored_to = 0

    def claim(self) -> None:
        """Makes this worker the partition's only writer, and its shard current."""
        connection, topics = self._settings.connection, self._settings.topics
        self._release()
        # 1. Fence. Whoever wrote before can commit no more, and what they left open is aborted.
        writer = Writer(
            connection,
            {
                "transactional.id": f"{topics.app_id}-{self.number}",
                "transaction.timeout.ms": int(4 * TIMEOUT * 1000),
                "retry.backoff.ms": 10,
                "retry.backoff.max.ms": 250,
            },
        )
        with kafka_errors("start transactions"):
            writer.producer.init_transactions(TIMEOUT)
            # Left to itself, librdkafka can take a second to look up a topic at first use.
            for topic in (topics.alerts, topics.rejected, topics.forwarded, topics.changelog):
                writer.producer.list_topics(topic, TIMEOUT)

        # 2. Only now is the end of the changelog final. Restore up to it.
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
            self.shard.apply([(each.key() or b"", each.value()) for each in messages])
            self.progressed_at = time.monotonic()
        self._restored_to = end

        # 3. Go on from the checkpoint, which was committed with that state. Ask for the sources'
        # ends only now: if this claim has been overtaken, the checkpoint is a later owner's.
        sources = [(topic, self.number) for topic in topics.sources]
        for source, held in enumerate(offsets_held(connection, topics, sources)):
            self._check_offset(source, *held)
        self._writer = writer

    def commit(self, batch: Batch) -> None:
        """Writes the batch in one transaction.

        The order matters only on a broker that does not isolate transactions, like the embedded
        one: there a crash in between repeats an alert, and never loses one.
        """
        writer, changelog = self._writer, self._settings.topics.changelog
        assert writer is not None, "the partition has been claimed"
        with kafka_errors("commit"):
            writer.producer.begin_transaction()
            # 1. Alerts, rejections and forwarded events, delivered.
            for each in batch.outputs:
                writer.send(each.topic, each.key, each.value, each.partition, each.headers)
            writer.flush()
            # 2. The state that follows from them.
            for key, value in batch.changes.items():
                writer.send(changelog, key, value, self.number)
            # 3. The offsets, in the same log.
            writer.send(changelog, CHECKPOINT_KEY, batch.checkpoint.pack(), self.number)
            writer.flush()
            writer.producer.commit_transaction(TIMEOUT)
        # Markers make the true offset a little higher, and reading a record again does no harm.
        self._restored_to += len(batch.changes) + 1

    def adopt(self, batch: Batch) -> None:
        """4. The table in memory, once the batch is committed."""
        self.shard.apply(batch.changes.items())
        self.shard.checkpoint = batch.checkpoint
        self.progressed_at = time.monotonic()

    def _release(self) -> None:
        if self._writer is not None:
            self._writer.producer.purge(blocking=False)
            self._writer = None

    def _check_offset(self, source: int, first: int, end: int) -> None:
        offsets, topics = self.shard.checkpoint.offsets, self._settings.topics
        where = f"partition {self.number} of {topics.sources[source]}"
        if offsets[source] > end:
            raise SettingsError(
                f"{where} ends at offset {end}, but {offsets[source]} were already assessed, so "
                "the topic has been made anew. Start the workers with a new --app-id"
            )
        if offsets[source] < first:
            log.log(
                logging.ERROR if offsets[source] else logging.WARNING,
                "Kafka deleted offsets %d to %d of %s before they were read; "
                "any events among them are not assessed",
                offsets[source],
                first - 1,
                where,
            )
            offsets[source] = first
