"""The worker's port, with no Kafka behind it."""

import asyncio
import json
import socket
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from spec_compiler import StateError, load
from tests.brokers.deployment import fetch
from tests.cases import EXAMPLE
from worker.errors import BrokerError
from worker.metrics.registry import Metrics
from worker.metrics.status import Status
from worker.web.cds.calls import Calls
from worker.web.cds.feedback import Overrides
from worker.web.server import Binding, serving


def asked(ask, **cases):
    """What `ask` returns when it is given the address of a worker that holds every case."""

    async def serve():
        monitor, status = load(EXAMPLE / "spec.toml"), Status(60)
        binding = Binding("127.0.0.1", 0, None, None)
        hooks = Calls(None), Overrides(print, None)
        port = serving(binding, monitor, status, Metrics(monitor, status), *hooks)
        async with port as (address, routes):
            routes.cases.cases = SimpleNamespace(holds=lambda _: True, now=lambda: None, **cases)
            return await asyncio.to_thread(ask, address)

    return asyncio.run(serve())


@pytest.mark.parametrize(
    "request_text",
    [
        b"GET /cases/secret patient HTTP/1.1\r\nHost: localhost\r\n\r\n",
        b"GET /cases HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer secret\0\r\n\r\n",
        b"POST /cases/secret/what-if HTTP/1.1\r\nHost: localhost\r\n"
        b"Content-Encoding: gzip\r\nContent-Length: 6\r\n\r\nsecret",
    ],
)
def test_a_malformed_request_is_refused_and_not_quoted_in_the_log(caplog, request_text):
    def send(address):
        with socket.create_connection(("127.0.0.1", urlsplit(address).port), 30) as connection:
            connection.sendall(request_text)
            return connection.makefile("rb").readline()

    assert asked(send).split()[1] == b"400"
    assert "a request was malformed" in caplog.text
    assert "secret" not in caplog.text


@pytest.mark.parametrize("error", [StateError("it is damaged"), BrokerError("no broker answers")])
def test_a_case_that_cannot_be_opened_is_answered_with_the_cause(error):
    def latest(_case_id):
        raise error

    status, body = asked(lambda address: fetch(f"{address}/cases/p"), latest=latest)
    assert (status, json.loads(body)) == (503, {"error": f"a case cannot be opened: {error}"})
    page = asked(lambda address: fetch(f"{address}/cases/p", Accept="text/html"), latest=latest)[1]
    assert str(error) in page
    assert 'http-equiv="refresh"' in page


def test_the_search_box_leads_to_exactly_that_case():
    wanted = []
    query = "id=%2F%2Fward+3%3F%23%0D%0A%C3%A9"
    assert asked(lambda address: fetch(f"{address}/cases?{query}"), latest=wanted.append)[0] == 404
    assert wanted == ["//ward 3?#\r\né"]
