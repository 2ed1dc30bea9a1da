"""Both Kafka clients connect with one set of settings."""

import pytest

from spec_compiler import Event
from tests.brokers.deployment import GUIDEWATCH
from tests.brokers.local import KEY_PASSWORD, PASSWORD, USERNAME
from tests.stream.traffic import assert_topic_equals_replay
from worker.events.record import encode_event

pytestmark = pytest.mark.xdist_group("behaviour")

TLS = ["--tls-ca", "{}/ca.crt"]
MUTUAL = [*TLS, "--tls-cert", "{}/client.crt", "--tls-key", "{}/client.key"]
LOGIN = ["--sasl-username", USERNAME, "--sasl-mechanism"]


@pytest.mark.parametrize(
    ("listener", "options", "secrets"),
    [
        ("TLS", TLS, {}),
        ("MUTUAL", MUTUAL, {"GUIDEWATCH_TLS_KEY_PASSWORD": KEY_PASSWORD}),
        ("LOGIN", [*LOGIN, "SCRAM-SHA-256"], {"GUIDEWATCH_SASL_PASSWORD": PASSWORD}),
        ("TLSLOGIN", [*TLS, *LOGIN, "PLAIN"], {"GUIDEWATCH_SASL_PASSWORD": PASSWORD}),
        ("TLSLOGIN", [*TLS, *LOGIN, "SCRAM-SHA-512", "--sasl-password-file", "{}/password"], {}),
    ],
)
def test_a_worker_runs_on_a_secured_listener(local_kafka, app, listener, options, secrets):
    (local_kafka.folder / "password").write_text(f"{PASSWORD}\n")
    options = [each.format(local_kafka.folder) for each in options]
    events = [Event("p", "Helicobacter pylori test")]
    app.publish(events)
    worker = app.start("--broker", local_kafka.listener(listener), *options, environment=secrets)
    assert_topic_equals_replay(app, events)
    worker.terminate()
    assert PASSWORD not in worker.log()
    assert KEY_PASSWORD not in worker.log()


def test_a_wrong_password_or_an_untrusted_broker_is_said_plainly(local_kafka, app, write):
    log = write("log.jsonl", encode_event(Event("p", "a")))

    def publish(listener, *options):
        command = [*GUIDEWATCH, "publish", log, "--broker", local_kafka.listener(listener)]
        return app.run([*command, *options], {"GUIDEWATCH_SASL_PASSWORD": "not-the-password"})

    attempts = {
        "Authentication failed": publish("LOGIN", *LOGIN, "PLAIN"),
        "certificate": publish("TLSLOGIN", "--tls", *LOGIN, "PLAIN"),
    }
    for cause, attempt in attempts.items():
        assert attempt.process.wait(60) == 1
        assert cause in attempt.log().partition("error: cannot reach Kafka")[2]
        assert "not-the-password" not in attempt.log()
