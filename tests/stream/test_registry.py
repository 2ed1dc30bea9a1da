"""Framed records, on a real worker."""

import json
import sys
from base64 import b64encode

from tests.brokers.deployment import eventually
from tests.brokers.registry import LocalRegistry
from tests.test_docs import block


def test_events_wait_in_order_for_a_registry_that_is_down(app):
    with LocalRegistry() as registry:
        variables = {"GUIDEWATCH_BROKER": app.address, "GUIDEWATCH_SCHEMA_REGISTRY": registry.url}
        example = block("integrate.md", "python", "import os\nfrom datetime")
        example = example.replace('"guidewatch.', f'"{app.app_id}.')
        writer = app.writer()
        assert app.run([sys.executable, "-c", example], variables).process.wait(60) == 0
        unknown = [("__value_schema_id", b"\1" + b"\7" * 16)]
        writer.send(app.topics.events, b"p17", b"\x06odd", headers=unknown)
        writer.send(app.topics.events, b"p17", json.dumps({"activity": "Ward round"}).encode())
        writer.flush()

        registry.failure = (503, {"error_code": 50003, "message": "no leader"})
        login = {"GUIDEWATCH_SCHEMA_REGISTRY_LOGIN": "gw:s3cret"}
        worker = app.start("--session-timeout", "2s", environment=variables | login)
        eventually(lambda: "Schema Registry does not give schema 1" in worker.get("/healthz")[1])
        assert app.records(app.topics.alerts) == app.records(app.topics.rejected) == []

        registry.failure = None
        assert [each["activity"] for each in app.assessments(2)] == [
            "Warfarin therapy",
            "Ward round",
        ]
        (rejected,) = eventually(lambda: app.records(app.topics.rejected))
        assert rejected.value() == b"\x06odd"
        assert unknown[0] in rejected.headers()
        assert b"the registry does not know it" in dict(rejected.headers())["reason"]
        assert f"Basic {b64encode(b'gw:s3cret').decode()}" in registry.logins
        assert "s3cret" not in worker.log()
