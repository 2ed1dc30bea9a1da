"""Creates topics, and says what they are like."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from confluent_kafka import (
    KafkaError,
    KafkaException,
    TopicCollection,
)
from confluent_kafka.admin import AdminClient, ConfigResource, ResourceType
from confluent_kafka.cimpl import NewTopic

from worker.errors import BrokerError
from worker.stream.kafka.embedded import is_embedded
from worker.stream.kafka.metadata import NO_ID
from worker.stream.settings import Connection, Topics

DEFAULT_PARTITIONS = 4
MAX_OUTPUT_BYTES = 8 * 1024 * 1024
TIMEOUT = 15.0

REPLICAS, IN_SYNC = 3, 2
"""What lets a topic outlive one broker, with nothing lost and no pause for writers."""

COMPACTED = {"cleanup.policy": "compact"}
# Only full segments are compacted, and recovery reads whatever has not been.
CHANGELOG = {
    **COMPACTED,
    "segment.bytes": str(64 * 1024 * 1024),
    "segment.ms": str(3_600_000),
    "max.compaction.lag.ms": str(86_400_000),  # so that what is erased or folded does go
}


class Description(NamedTuple):
    id: bytes
    partitions: int


@contextmanager
def kafka_errors(doing: str) -> Iterator[None]:
    """Turns confluent-kafka's exceptions into `BrokerError`."""
    try:
        yield
    except (KafkaException, SystemError) as error:
        # A fatal error that comes with a delivery report reaches Python wrapped in SystemError.
        found: BaseException | None = error
        while found is not None and not isinstance(found, KafkaException):
            found = found.__cause__
        if found is None:
            raise
        cause = found.args[0]
        reason = cause.str() if isinstance(cause, KafkaError) else cause
        raise BrokerError(f"cannot {doing}: {reason}") from None


def _attempts(seconds: float) -> Iterator[None]:
    """At least one. Brokers hear of a new topic one after another."""
    deadline = time.monotonic() + seconds
    yield
    while time.monotonic() < deadline:
        time.sleep(0.05)
        yield


class Admin:
    def __init__(self, connection: Connection, topics: Topics) -> None:
        problems: list[KafkaError] = []
        self._topics = topics
        settings = connection.for_confluent()
        settings["error_cb"] = problems.append
        self._client = AdminClient(settings)
        try:
            self._cluster = self._client.list_topics(timeout=TIMEOUT)
        except KafkaException as error:
            self._client.poll(0)
            specific = [each for each in problems if each.code() != KafkaError._ALL_BROKERS_DOWN]
            cause = (specific[-1] if specific else error.args[0]).str()
            raise BrokerError(f"cannot reach Kafka at {connection.brokers}: {cause}") from None
        self.embedded = is_embedded(self._cluster)

    def replicas(self) -> tuple[int, dict[str, int]]:
        """How many brokers are up, and the fewest replicas of each topic that we may see."""
        with kafka_errors("list the topics"):
            cluster = self._client.list_topics(timeout=TIMEOUT)
        return len(cluster.brokers), {
            name: min(len(each.replicas) for each in topic.partitions.values())
            for name, topic in cluster.topics.items()
            if topic.partitions
        }

    def existed(self, topic: str) -> bool:
        """When this client was made."""
        return topic in self._cluster.topics

    def ensure(self, topic: str, partitions: int | None = None, **config: str) -> int:
        """Creates the topic if there was none, and returns its number of partitions."""
        if self.existed(topic) and (found := len(self._cluster.topics[topic].partitions)):
            return found
        if not self.embedded:
            replicas = self._topics.replication_factor or min(REPLICAS, len(self._cluster.brokers))
            usual = {
                "max.message.bytes": str(MAX_OUTPUT_BYTES),
                "min.insync.replicas": str(IN_SYNC if replicas >= REPLICAS else 1),
                "cleanup.policy": "delete",
            }
            partitions = partitions or self._topics.partitions or DEFAULT_PARTITIONS
            new = NewTopic(topic, partitions, replicas, config=usual | config)
            with kafka_errors(f"create {topic}"):
                try:
                    self._client.create_topics([new], request_timeout=TIMEOUT)[topic].result()
                except KafkaException as error:
                    if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                        raise
        return self._partition_count(topic)

    def describe(self, topic: str, patience: float = 0) -> Description | None:
        """`None` if there is no such topic, even after `patience` seconds for news to spread."""
        return next(filter(None, (self._describe(topic) for _ in _attempts(patience))), None)

    def _describe(self, topic: str) -> Description | None:
        if self.embedded:
            return Description(NO_ID, self._partition_count(topic))
        with kafka_errors(f"describe {topic}"):
            asked = self._client.describe_topics(TopicCollection([topic]), request_timeout=TIMEOUT)
            try:
                found = asked[topic].result()
            except KafkaException as error:
                if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                    return None
                raise
        halves = (
            found.topic_id.get_most_significant_bits(),
            found.topic_id.get_least_significant_bits(),
        )
        topic_id = b"".join(half.to_bytes(8, signed=True) for half in halves)
        return Description(topic_id, len(found.partitions))

    def id_of(self, topic: str) -> bytes:
        if (found := self.describe(topic, TIMEOUT)) is None:
            raise BrokerError(f"{topic} is not available")
        return found.id

    def configuration(self, topic: str) -> dict[str, str] | None:
        """`None` if we may not read it. The embedded broker has none."""
        if self.embedded:
            return None
        resource = ConfigResource(ResourceType.TOPIC, topic)
        with kafka_errors(f"describe {topic}"):
            for _ in _attempts(TIMEOUT):
                asked = self._client.describe_configs([resource], request_timeout=TIMEOUT)
                try:
                    return {name: entry.value for name, entry in asked[resource].result().items()}
                except KafkaException as error:
                    if (code := error.args[0].code()) == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                        return None
                    if code != KafkaError.UNKNOWN_TOPIC_OR_PART:
                        raise
        raise BrokerError(f"cannot describe {topic}: there is no such topic")

    def _partition_count(self, topic: str) -> int:
        """Waits for a new topic to show. Asking is also what makes one on the embedded broker."""
        for _ in _attempts(TIMEOUT):
            with kafka_errors(f"look up {topic}"):
                found = self._client.list_topics(topic, timeout=TIMEOUT).topics[topic]
            if found.error is None and all(p.leader >= 0 for p in found.partitions.values()):
                return len(found.partitions)
        raise BrokerError(f"{topic} is not available: {found.error or 'it has no leader'}")
