"""Apache Kafka for tests and benchmarks, from one of three sources."""

import os
import shutil
from contextlib import contextmanager
from types import SimpleNamespace

from tests.brokers.local import LocalKafka


class NoBrokerError(Exception):
    pass


@contextmanager
def apache_kafka(folder, **options):
    """Yields something with an `address`. Only a `LocalKafka` can be stopped or has TLS."""
    source = os.environ.get("GUIDEWATCH_TEST_KAFKA", "java")
    if source == "java":
        if missing := [tool for tool in ("java", "mvn", "openssl") if not shutil.which(tool)]:
            raise NoBrokerError(f"Apache Kafka needs {' and '.join(missing)} on the PATH")
        kafka = LocalKafka(folder, **options)
        try:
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
