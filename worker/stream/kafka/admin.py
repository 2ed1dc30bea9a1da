"""Creates the topics, and checks that those that exist are fit for their purpose."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, ResourceType
from confluent_kafka.cimpl import NewTopic

from worker.errors import BrokerError, SettingsError
from worker.stream.kafka.embedded import is_embedded
from worker.stream.settings import Connection, Topics

DEFAULT_PARTITIONS = 4
MAX_OUTPUT_BYTES = 8 * 1024 * 1024
TIMEOUT = 15.0

_COMPACTED = {"cleanup.policy": "compact"}
# Only full segments are compacted, and recovery reads whatever has not been.
_CHANGELOG = {**_COMPACTED, "segment.bytes": str(64 * 1024 * 1024), "segment.ms": str(3_600_000)}
# What is forwarded exists nowhere else for its owner, however long that is down.
_FORWARDED = {"retention.ms": str(30 * 24 * 3_600_000)}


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

    def ensure(self, topic: str, partitions: int | None = None, **config: str) -> int:
        """Creates the topic if there is none, and returns its number of partitions."""
        if topic not in self._cluster.topics and not self.embedded:
            new = NewTopic(
                topic,
                partitions or self._topics.partitions or DEFAULT_PARTITIONS,
                self._topics.replication_factor or -1,
                config={"max.message.bytes": str(MAX_OUTPUT_BYTES), **config},
            )
            with kafka_errors(f"create {topic}"):
                try:
                    self._client.create_topics([new], request_timeout=TIMEOUT)[topic].result()
                except KafkaException as error:
                    if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                        raise
        return self._partition_count(topic)

    def prepare_for_worker(self) -> int:
        """Returns the number of partitions over which cases are spread."""
        topics = self._topics
        partitions = self.ensure(topics.events)
        if topics.partitions not in (None, partitions):
            raise SettingsError(
                f"{topics.events} has {partitions} partitions, not {topics.partitions}; "
                "leave --partitions out"
            )
        self.ensure(topics.alerts, partitions)
        self.ensure(topics.rejected, partitions)
        self.ensure(topics.specs, 1, **_COMPACTED)
        for topic, config in ((topics.changelog, _CHANGELOG), (topics.forwarded, _FORWARDED)):
            if (found := self.ensure(topic, partitions, **config)) != partitions:
                raise partitions_changed(topics, partitions, found)
        if not self.embedded:
            self._require_compaction(topics.changelog)
            self._require_compaction(topics.specs)
        return partitions

    def _partition_count(self, topic: str) -> int:
        """Waits for a new topic to show. Asking is also what makes one on the embedded broker."""
        deadline = time.monotonic() + TIMEOUT
        while True:
            with kafka_errors(f"look up {topic}"):
                found = self._client.list_topics(topic, timeout=TIMEOUT).topics[topic]
            if found.error is None and all(p.leader >= 0 for p in found.partitions.values()):
                return len(found.partitions)
            if time.monotonic() > deadline:
                raise BrokerError(f"{topic} is not available: {found.error or 'it has no leader'}")
            time.sleep(0.05)

    def _require_compaction(self, topic: str) -> None:
        resource = ConfigResource(ResourceType.TOPIC, topic)
        with kafka_errors(f"describe {topic}"):
            described = self._client.describe_configs([resource], request_timeout=TIMEOUT)
            config = described[resource].result()
        if (policy := config["cleanup.policy"].value) != "compact":
            raise SettingsError(
                f"{topic} has cleanup.policy={policy}, so Kafka would delete the state of open "
                "cases; set cleanup.policy=compact on it"
            )


def partitions_changed(topics: Topics, now: int, stored: int) -> SettingsError:
    return SettingsError(
        f"{topics.events} has {now} partitions, but the cases of {topics.app_id!r} are stored for "
        f"{stored}, so they would not be found. Rebuild them: start the workers with a new "
        f"--app-id and --events-topic {topics.events}"
    )
