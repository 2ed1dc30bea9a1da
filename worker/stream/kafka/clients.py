"""Plain confluent-kafka reading and writing, outside Faust."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any, TypeVar

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    Producer,
    TopicPartition,
)

from worker.errors import BrokerError
from worker.stream.kafka.admin import MAX_OUTPUT_BYTES, TIMEOUT, Admin, kafka_errors
from worker.stream.settings import Connection, Topics

T = TypeVar("T")


class Writer:
    """A producer that never lets a failed delivery pass."""

    def __init__(self, connection: Connection, more: Mapping[str, Any] | None = None) -> None:
        self._failures: list[KafkaError] = []
        failures = self._failures
        self.producer = Producer(
            {
                **connection.for_confluent(),
                "enable.idempotence": True,
                # As Java and Faust do. The default agrees with them on a quarter of all keys.
                "partitioner": "murmur2_random",
                "compression.type": "lz4",
                "message.max.bytes": MAX_OUTPUT_BYTES,
                "batch.size": 500_000,
                "message.timeout.ms": int(TIMEOUT * 1000),
                "delivery.report.only.error": True,
                "on_delivery": lambda error, _message: failures.append(error),
                **(more or {}),
            }
        )

    def send(
        self,
        topic: str,
        key: bytes | None,
        value: bytes | None,
        partition: int = -1,
        headers: Any = None,
    ) -> None:
        """Waits only while the queue is full. Delivery is certain only after `flush`."""
        while True:
            try:
                return self.producer.produce(topic, value, key, partition, headers=headers)
            except BufferError:
                self.flush()
            except KafkaException as error:
                raise BrokerError(f"cannot write to {topic}: {error.args[0].str()}") from None

    def flush(self) -> None:
        with kafka_errors("deliver"):
            undelivered = self.producer.flush(2 * TIMEOUT)
        self.check()
        if undelivered:
            raise BrokerError(f"{undelivered} records were not delivered in time")

    def check(self) -> None:
        """Raises if a delivery has failed so far."""
        with kafka_errors("deliver"):
            self.producer.poll(0)
        if self._failures:
            raise BrokerError(f"a record was not delivered: {self._failures[0].str()}")


class Follower:
    """Reads a topic's committed records as they come. Every method blocks."""

    def __init__(self, connection: Connection, topics: Topics, topic: str) -> None:
        self._topic = topic
        self._consumer = Consumer(_reading(connection, topics, {"fetch.wait.max.ms": 500}))

    def go_to(self, offsets: Mapping[int, int]) -> None:
        """From now on, just these partitions."""
        with kafka_errors(f"read {self._topic}"):
            self._consumer.unassign()
            self._consumer.assign([TopicPartition(self._topic, *each) for each in offsets.items()])

    def read(self, seconds: float) -> list[Message]:
        with kafka_errors(f"read {self._topic}"):
            first = self._consumer.poll(seconds)
            messages = [] if first is None else [first, *self._consumer.consume(1_000, 0)]
            if error := next(filter(None, [each.error() for each in messages]), None):
                raise KafkaException(error)
        return messages


def publish(
    connection: Connection, topics: Topics, records: Iterable[tuple[bytes | None, bytes]]
) -> int:
    """Returns how many records were sent, once all are delivered."""
    Admin(connection, topics).ensure(topics.events)
    writer = Writer(connection)
    sent = 0
    for key, value in records:
        writer.send(topics.events, key, value)
        writer.check()
        sent += 1
    writer.flush()
    return sent


def follow(
    connection: Connection, topics: Topics, *, from_start: bool, rejected: bool = False
) -> Generator[Message | None, None, None]:
    """Yields a topic's committed records for ever, and `None` when there is a pause."""
    topic = topics.rejected if rejected else topics.alerts
    partitions = Admin(connection, topics).ensure(topic)
    start = OFFSET_BEGINNING if from_start else OFFSET_END
    with _consumer(connection, topics) as consumer:
        consumer.assign([TopicPartition(topic, each, start) for each in range(partitions)])
        while True:
            message = consumer.poll(0.2)
            if message is not None and (error := message.error()):
                raise KafkaException(error)
            yield message


def offsets_held(
    connection: Connection, topics: Topics, partitions: Iterable[tuple[str, int]]
) -> list[tuple[int, int]]:
    """The first offset and the end of each partition, with open transactions included."""
    settings = {"isolation.level": "read_uncommitted"}
    with _consumer(connection, topics, settings) as consumer:
        return [_watermarks(consumer, TopicPartition(*each)) for each in partitions]


def group_offsets(connection: Connection, topics: Topics, partitions: int) -> list[TopicPartition]:
    """What the workers last reported to their consumer group, which this does not join.

    The admin client's call for this crashes librdkafka while the group's coordinator is loading.
    """
    with _consumer(connection, topics, {"group.id": topics.app_id}) as consumer:
        asked = [TopicPartition(topics.events, each) for each in range(partitions)]
        found = _patiently(lambda: consumer.committed(asked, 2 * TIMEOUT))
        if error := next((each.error for each in found if each.error), None):
            raise KafkaException(error)
        return found


def _watermarks(consumer: Consumer, partition: TopicPartition) -> tuple[int, int]:
    return _patiently(lambda: consumer.get_watermark_offsets(partition, TIMEOUT))


def _patiently(ask: Callable[[], T]) -> T:
    """A partition or a group that was just made, or that just moved, has no leader for a moment."""
    deadline = time.monotonic() + TIMEOUT
    while True:
        try:
            return ask()
        except KafkaException:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


def read_range(
    connection: Connection, topics: Topics, topic: str, partition: int, start: int, end: int
) -> Iterator[list[Message]]:
    """Yields the committed records from `start` to at least `end`, in batches."""
    if start >= end:
        return
    with _consumer(connection, topics, {"enable.partition.eof": True}) as consumer:
        consumer.assign([TopicPartition(topic, partition, start)])
        deadline = time.monotonic() + TIMEOUT
        while time.monotonic() < deadline:
            messages = consumer.consume(10_000, 0.05)
            if records := [message for message in messages if message.error() is None]:
                deadline = time.monotonic() + TIMEOUT
                yield records
            # Markers and compaction leave gaps, so the last record's offset proves nothing.
            for message in messages if len(records) < len(messages) else ():
                if (error := message.error()) and error.code() != KafkaError._PARTITION_EOF:
                    raise KafkaException(error)
                if error and (message.offset() or 0) >= end:
                    return
    raise BrokerError(f"reading partition {partition} of {topic} made no progress")


def read_partition(
    connection: Connection, topics: Topics, topic: str, partition: int, start: int = 0
) -> Iterator[Message]:
    """The committed records that it holds now, from `start` on."""
    ((first, end),) = offsets_held(connection, topics, [(topic, partition)])
    for batch in read_range(connection, topics, topic, partition, max(first, start), end):
        yield from batch


@contextmanager
def _consumer(
    connection: Connection, topics: Topics, more: Mapping[str, Any] | None = None
) -> Iterator[Consumer]:
    settings = _reading(connection, topics, more or {})
    with kafka_errors("read"), closing(Consumer(settings)) as consumer:
        yield consumer


def _reading(connection: Connection, topics: Topics, more: Mapping[str, Any]) -> dict[str, Any]:
    return {
        **connection.for_confluent(),
        "group.id": f"{topics.app_id}-reader",  # the client insists; it never joins or commits
        "enable.auto.commit": False,
        "auto.offset.reset": "earliest",
        "isolation.level": "read_committed",
        "fetch.wait.max.ms": 50,
        "fetch.queue.backoff.ms": 10,
        "queued.max.messages.kbytes": 8_192,
        **more,
    }
