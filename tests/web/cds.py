"""A CDS Hooks client, and a worker's port with its cases in memory."""

import asyncio
import json
import threading
import time
import uuid
from contextlib import contextmanager
from datetime import UTC

import jwt
from cryptography.hazmat.primitives.asymmetric import ec

from tests.brokers.deployment import fetch
from tests.cases import ROOT
from worker.events.feeds.ledger import Ledger
from worker.events.topic_records import contents_of
from worker.metrics.registry import Metrics
from worker.metrics.status import Status
from worker.stream.cases.versions import Version
from worker.web.cds.calls import Calls
from worker.web.cds.feedback import Overrides
from worker.web.cds.hooks import Held
from worker.web.server import Binding, serving

WARFARIN_EXAMPLE = ROOT / "examples" / "warfarin"
RXNORM = "http://www.nlm.nih.gov/research/umls/rxnorm"
WARFARIN, IBUPROFEN, NAPROXEN, GEL = "855332", "197805", "198014", "855633"
ASPIRIN, OMEPRAZOLE, PREDNISONE, ACETAMINOPHEN = "1191", "198051", "312615", "313782"
NOW = "2026-03-11T12:00:00Z"
ISSUER, PUBLIC_URL = "https://ehr.example.org", "https://cds.example.org"


def order(code, status="draft", patient="p", **more):
    return {
        "resourceType": "MedicationRequest",
        "id": f"{status}-{code}",
        "status": status,
        "intent": "order",
        "subject": {"reference": f"Patient/{patient}"},
        "medicationCodeableConcept": {"coding": [{"system": RXNORM, "code": code}], "text": code},
    } | more


def call(hook, *orders, patient="p", **context):
    if hook != "patient-view":
        drafts = [{"resource": order(e, patient=patient) if type(e) is str else e} for e in orders]
        context = {"draftOrders": {"resourceType": "Bundle", "entry": drafts}} | context
    context |= {"userId": "Practitioner/u42", "patientId": patient}
    return {"hook": hook, "hookInstance": str(uuid.uuid4()), "context": context}


def overriding(card, **reason):
    reason = reason or {"reason": card["overrideReasons"][0], "userComment": "One dose"}
    outcome = {"card": card["uuid"], "outcome": "overridden", "overrideReason": reason}
    return {"feedback": [outcome | {"outcomeTimestamp": NOW}]}


class Client:
    def __init__(self):
        self.key = ec.generate_private_key(ec.SECP384R1())
        public = jwt.algorithms.ECAlgorithm.to_jwk(self.key.public_key(), as_dict=True)
        self.keys = json.dumps({"keys": [public | {"kid": "k1"}]})

    def bearer(self, path, kid="k1", **more):
        now = int(time.time())
        claims = {"iss": ISSUER, "aud": PUBLIC_URL + path, "iat": now, "exp": now + 300}
        claims = {k: v for k, v in (claims | {"jti": uuid.uuid4().hex} | more).items() if v}
        return f"Bearer {jwt.encode(claims, self.key, 'ES384', {'kid': kid})}"


def posted(address, path, body, authorization):
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    status, text = fetch(address + path, data, Authorization=authorization)
    return status, json.loads(text)


class Ward:
    """Stands in for Kafka and the table."""

    def __init__(self, spec):
        self.version = Version(spec, 500_000)
        self.monitor, self.status = self.version.monitor, Status(600)
        self.states, self.lines, self.published, self.address = {}, {}, [], None

    def holds(self, _case_id):
        return True

    def peers(self):
        return []

    def now(self):
        return NOW

    def held(self, case_id):
        return Held(case_id, self.monitor, self.states.get(case_id), dict(self.lines))

    def publish(self, events):
        self.published += events
        return self.chart(*events)

    def chart(self, *events):
        alerts = []
        for event in events:
            self.states[event.case_id], found = self.monitor.step(
                self.states.get(event.case_id), event
            )
            alerts += [alert for each in found for alert in each.alerts]
        return alerts

    def feed(self, resource):
        contents = contents_of(json.dumps(resource).encode(), None, self.version.fhir)
        assert not contents.problems
        ledger = Ledger(self.lines, self.version.fhir, UTC)
        charted = [e for each in contents.events for e in ledger.enter(each.item).events]
        return self.chart(*(each.event for each in charted))

    def takes(self, *codes):
        self.states, self.lines = {}, {}
        for code in codes:
            self.feed(order(code, "active", authoredOn="2026-03-01T08:00:00Z"))

    def post(self, path, body, authorization="Bearer t0ken"):
        return posted(self.address, path, body, authorization)

    def cards(self, request):
        status, answer = self.post(f"/cds-services/{request['hook']}", request)
        assert status == 200, answer
        for card in answer["cards"]:
            assert len(card["summary"]) < 140
            assert ("suggestions" in card) == ("selectionBehavior" in card)
            assert is_filled(card)
        return answer["cards"]


def is_filled(value):
    if isinstance(value, dict | list):
        return bool(value) and all(map(is_filled, value.values() if type(value) is dict else value))
    return value not in (None, "")


@contextmanager
def served(spec=WARFARIN_EXAMPLE / "spec.toml", token="t0ken", verifier=None, lasts=None):
    ward, loop = Ward(spec), asyncio.new_event_loop()
    port = serving(
        Binding("127.0.0.1", 0, None, token, verifier),
        ward.monitor,
        ward.status,
        Metrics(ward.monitor, ward.status),
        Calls(ward.version.fhir),
        Overrides(lambda events: ward.publish(events), lasts),
    )
    ward.address, routes = loop.run_until_complete(port.__aenter__())
    routes.hooks.cases = ward
    (thread := threading.Thread(target=loop.run_forever)).start()
    try:
        yield ward
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.run_until_complete(port.__aexit__(None, None, None))
        loop.close()
