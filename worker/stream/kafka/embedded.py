"""A Kafka broker inside this process: librdkafka's mock cluster, on loopback."""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Producer
from confluent_kafka.admin import ClusterMetadata


@contextmanager
def embedded_broker() -> Iterator[str]:
    """Yields `HOST:PORT`. The cluster lives as long as the client that it was made for."""
    owner = Producer({"test.mock.num.brokers": 1, "log_level": 3})
    (broker,) = owner.list_topics(timeout=10).brokers.values()
    try:
        yield f"{broker.host}:{broker.port}"
    finally:
        owner.close()


def is_embedded(cluster: ClusterMetadata) -> bool:
    return str(cluster.cluster_id).startswith("mockCluster")
