import pytest

from tests.brokers import LocalKafka, apache_kafka, or_skipped
from tests.brokers.deployment import Deployment
from worker.stream.kafka.embedded import embedded_broker


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with or_skipped(apache_kafka(tmp_path_factory.mktemp("kafka"))) as broker:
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
