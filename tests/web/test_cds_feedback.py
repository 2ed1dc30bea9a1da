"""Who may call, and what overriding a card does."""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import jwt
import pytest
from click.testing import CliRunner

from tests.cases import EXAMPLE
from tests.web.cds import (
    IBUPROFEN,
    ISSUER,
    PUBLIC_URL,
    WARFARIN,
    Client,
    call,
    order,
    overriding,
    served,
)
from worker.cli.worker import worker
from worker.errors import BrokerError, SettingsError
from worker.web.cds.clients import Clients

FEEDBACK = "/cds-services/order-sign/feedback"
DRAFTED = "2026-03-11T11:55:00Z"


def card_on(ward):
    ward.takes(WARFARIN)
    (card,) = ward.cards(call("order-sign", order(IBUPROFEN, authoredOn=DRAFTED)))
    return card


def test_an_override_is_published_once_and_covers_the_signed_order():
    with served(lasts=3_600) as ward:
        card = card_on(ward)
        assert "switches off, for 1 h: Warfarin with an NSAID" in card["detail"]
        with ThreadPoolExecutor(4) as pool:
            answers = list(pool.map(ward.post, [FEEDBACK] * 8, [overriding(card)] * 8))
        assert answers == [(200, {"overridden": [card["uuid"]]})] * 8
        (event,) = ward.published
        assert event.override == {
            "component": "bleeding",
            "reason": "The benefit outweighs the risk: One dose",
            "by": "Practitioner/u42",
            "until": "2026-03-11T13:00:00Z",
        }
        assert ward.cards(call("order-sign", IBUPROFEN)) == []
        assert ward.feed(order(IBUPROFEN, "active", authoredOn=DRAFTED)) == []


def test_feedback_that_changes_nothing_and_kafka_that_is_down(monkeypatch):
    def fail(_events):
        raise BrokerError("no broker answers")

    with served() as ward:
        card = card_on(ward)
        for outcome in ("accepted", "overridden"):
            feedback = {"feedback": [{"card": card["uuid"], "outcome": outcome}]}
            assert ward.post(FEEDBACK, feedback) == (200, {"overridden": []})
        assert ward.post(FEEDBACK, overriding(card, userComment=" ")) == (200, {"overridden": []})
        assert ward.post(FEEDBACK, overriding(card | {"uuid": "other"}))[0] == 404
        assert ward.post(FEEDBACK, {"feedback": [{"card": "c", "outcome": "seen"}]})[0] == 400
        assert ward.post(FEEDBACK, overriding(card), "Bearer wrong")[0] == 401
        with monkeypatch.context() as patched:
            patched.setattr(ward, "publish", fail)
            assert ward.post(FEEDBACK, overriding(card)) == (503, {"error": "no broker answers"})
        assert ward.published == []
        assert ward.post(FEEDBACK, overriding(card))[0] == 200
        assert len(ward.published) == 1


def test_without_credentials_loopback_gets_cards_but_changes_nothing():
    with served(token=None) as ward:
        assert card_on(ward).keys().isdisjoint({"uuid", "overrideReasons"})
        assert ward.post(FEEDBACK, overriding({"uuid": "c"}, userComment="Agreed"))[0] == 403
        services = ward.post("/cds-services", None)[1]["services"]
        assert [e["hook"] for e in services] == ["patient-view", "order-select", "order-sign"]
        assert all(each["id"] and each["description"] for each in services)


def test_order_hooks_are_not_offered_where_they_could_never_give_a_card(write):
    with served(write("rule.ltl", "F a")) as ward:
        assert [e["id"] for e in ward.post("/cds-services", None)[1]["services"]] == [
            "patient-view"
        ]
        status, refusal = ward.post("/cds-services/order-sign", call("order-sign"))
        assert (status, "MedicationRequest" in refusal["error"]) == (404, True)


def test_a_jwt_lets_one_call_in(write):
    client, path, now = Client(), "/cds-services", int(time.time())
    clients = Clients(write("keys.json", client.keys), [ISSUER], PUBLIC_URL)
    with served(verifier=clients.fault_in) as ward:
        used = client.bearer(path)
        for credentials in (used, client.bearer(path, aud=[PUBLIC_URL + path]), "Bearer t0ken"):
            assert ward.post(path, None, credentials)[0] == 200
        claims = jwt.decode(client.bearer(path)[7:], options={"verify_signature": False})
        for credentials, cause in [
            ("", "there is none"),
            ("Bearer é", "segments"),
            (used, "used before"),
            (Client().bearer(path), "Signature verification failed"),
            (client.bearer(path, kid="k2"), "kid"),
            (client.bearer(FEEDBACK), f"aud must be {PUBLIC_URL}{path}"),
            (client.bearer(path, iss="https://other.example.org"), "issuer"),
            (client.bearer(path, exp=now - 60), "expired"),
            (client.bearer(path, exp=now + 86_400), "within an hour"),
            (client.bearer(path, jti=None), "jti"),
            (f"Bearer {jwt.encode(claims, None, 'none', {'kid': 'k1'})}", "alg"),
            (f"Bearer {jwt.encode(claims, 'k' * 48, 'HS384', {'kid': 'k1'})}", "alg"),
        ]:
            status, refusal = ward.post(path, None, credentials)
            assert (status, cause in refusal["error"]) == (401, True), refusal


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"kid": None}, "key 1 has no kid"),
        ({"kty": "oct", "k": "c2VjcmV0"}, "must be a public key"),
        ({"d": "c2VjcmV0"}, "must be a public key"),
        ({"x": "short"}, "cannot be read"),
        ({"use": "enc"}, "no key for signatures"),
    ],
)
def test_keys_that_cannot_serve(write, change, cause):
    (key,) = json.loads(Client().keys)["keys"]
    with pytest.raises(SettingsError, match=cause):
        Clients(write("keys.json", json.dumps({"keys": [key | change]})), [ISSUER], PUBLIC_URL)


def test_a_missing_option_or_library_is_named(write, monkeypatch):
    monkeypatch.setitem(sys.modules, Clients.__module__, None)
    options = [EXAMPLE / "spec.toml", "--broker", "127.0.0.1:1", "--cds-keys", write("k", "")]
    for more, cause in (
        ([], "--cds-issuer"),
        (["--cds-issuer", ISSUER, "--cds-url", PUBLIC_URL], "pip install 'guidewatch[cds]'"),
    ):
        assert cause in str(CliRunner().invoke(worker, [*map(str, options), *more]).exception)
