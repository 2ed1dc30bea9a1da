from contextlib import ExitStack

import pytest

from tests.brokers import LocalKafka, NoBrokerError, apache_kafka
from tests.brokers.deployment import Deployment
from tests.cases import cannot_run
from worker.stream.kafka.embedded import embedded_broker


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with ExitStack() as stack:
        try:
            broker = stack.enter_context(apache_kafka(tmp_path_factory.mktemp("kafka")))
        except NoBrokerError as reason:
            cannot_run(str(reason))
        yield broker


@pytest.fixture
def local_kafka(kafka):
    if not isinstance(kafka, LocalKafka):
        pytest.skip("needs the broker that the tests start themselves (KAFKA=java)")
    return kafka


@pytest.fixture
def app(kafka, tmp_path):
    with Deployment(kafka.address, tmp_path) as deployment:
        yield deployment


@pytest.fixture(params=["embedded", "apache"])
def any_app(request, tmp_path):
    if request.param == "apache":
        yield request.getfixturevalue("app")
    else:
        with embedded_broker() as address, Deployment(address, tmp_path) as deployment:
            yield deployment
