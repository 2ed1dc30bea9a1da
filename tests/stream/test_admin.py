"""Brokers hear of a new topic one after another."""

from concurrent.futures import Future
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError, KafkaException

from worker.errors import BrokerError
from worker.stream.kafka import admin


def test_a_topic_that_one_broker_does_not_know_yet_is_asked_for_again(monkeypatch):
    refusals = [KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART)] * 2

    def describe_configs(resources, **_):
        answer = Future()
        if refusals:
            answer.set_exception(KafkaException(refusals.pop()))
        else:
            answer.set_result({"cleanup.policy": SimpleNamespace(value="delete")})
        return {resources[0]: answer}

    client = object.__new__(admin.Admin)
    client.embedded, client._client = False, SimpleNamespace(describe_configs=describe_configs)
    assert client.configuration("new") == {"cleanup.policy": "delete"}
    refusals.append(KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART))
    monkeypatch.setattr(admin, "TIMEOUT", -1)
    with pytest.raises(BrokerError, match="cannot describe gone"):
        client.configuration("gone")
