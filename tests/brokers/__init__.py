"""Apache Kafka for tests and benchmarks, from one of three sources."""

import os
import shutil
from contextlib import ExitStack, closing, contextmanager
from types import SimpleNamespace

from tests.brokers.local import LocalKafka
from tests.cases import cannot_run


class NoBrokerError(Exception):
    pass


@contextmanager
def apache_kafka(folder, **options):
    """Yields something with an `address`. Only a `LocalKafka` can be stopped or has TLS."""
    source = os.environ.get("GUIDEWATCH_TEST_KAFKA", "java")
    if source == "java":
        _require_tools()
        kafka = LocalKafka(folder, **options)
        try:
            kafka.format()
            kafka.start()
            yield kafka
        finally:
            kafka.close()
    elif source == "docker":
        from testcontainers.kafka import KafkaContainer

        with KafkaContainer().with_kraft() as container:
            yield SimpleNamespace(address=container.get_bootstrap_server())
    else:
        yield SimpleNamespace(address=source)


@contextmanager
def three_brokers(folder):
    """Yields a cluster's `address` and its `nodes`, by id. It fails over at Kafka's usual pace."""
    _require_tools()
    with ExitStack() as stack:
        nodes = {}
        for number in (1, 2, 3):
            (home := folder / f"broker-{number}").mkdir()
            nodes[number] = stack.enter_context(closing(LocalKafka(home, heap="384m")))
        shared = {
            "controller.quorum.voters": ",".join(
                f"{number}@{node.listener('CONTROLLER')}" for number, node in nodes.items()
            ),
            "offsets.topic.replication.factor": 3,
            "transaction.state.log.replication.factor": 3,
            "transaction.state.log.min.isr": 2,
            "transaction.state.log.num.partitions": 3,
            "broker.heartbeat.interval.ms": 2_000,
            "broker.session.timeout.ms": 9_000,
        }
        for number, node in nodes.items():
            node.format({"node.id": number, **shared})
            node.launch()
        for node in nodes.values():
            node.wait()
        yield SimpleNamespace(address=",".join(n.address for n in nodes.values()), nodes=nodes)


@contextmanager
def or_skipped(brokers):
    """For fixtures, to which a test's own exceptions never come."""
    try:
        with brokers as started:
            yield started
    except NoBrokerError as reason:
        cannot_run(str(reason))


def _require_tools():
    if missing := [tool for tool in ("java", "mvn", "openssl") if not shutil.which(tool)]:
        raise NoBrokerError(f"Apache Kafka needs {' and '.join(missing)} on the PATH")
