"""CDS Hooks on two real workers, which share no token."""

import json

from spec_compiler import Event
from tests.brokers.deployment import eventually
from tests.stream.test_http import sharing
from tests.test_docs import block
from tests.web.cds import (
    IBUPROFEN,
    ISSUER,
    PUBLIC_URL,
    WARFARIN,
    WARFARIN_EXAMPLE,
    Client,
    call,
    overriding,
    posted,
)


def test_any_worker_gives_cards_and_takes_feedback(app, write):
    def post(worker, route, body):
        path = f"/cds-services/{route}"
        status, answer = posted(worker.address(), path, body, client.bearer(path))
        assert status == 200, answer
        return answer

    def cards(worker, patient):
        return post(worker, "order-sign", call("order-sign", IBUPROFEN, patient=patient))["cards"]

    client = Client()
    options = ["--cds-keys", write("keys.json", client.keys)]
    options += ["--cds-issuer", ISSUER, "--cds-url", PUBLIC_URL]
    workers = [app.start(*options, spec=WARFARIN_EXAMPLE / "spec.toml") for _ in range(2)]
    patients = [f"p{n}" for n in range(6)]
    app.publish(Event(each, "Start", {"drug": WARFARIN}) for each in patients)
    app.publish(Event(f"was-{each}", merge_into=each) for each in patients)
    assert app.command("publish", WARFARIN_EXAMPLE / "warfarin.json").returncode == 0
    app.assessments(len(patients))
    eventually(lambda: sharing(workers))

    request = json.loads((WARFARIN_EXAMPLE / "order-sign.json").read_text())
    (card,) = eventually(lambda: post(workers[0], "order-sign", request)["cards"])
    shown = json.loads(block("integrate.md", "json", '{"cards"'))["cards"][0]
    assert [card[k] for k in ("summary", "indicator", "source")] == [
        shown[k] for k in ("summary", "indicator", "source")
    ]
    assert card["suggestions"][0]["label"] == shown["suggestions"][0]["label"]

    for patient in patients:
        for worker in workers:
            (card,) = eventually(lambda w=worker, p=patient: cards(w, f"was-{p}"))
        for worker in workers:
            answer = post(worker, "order-sign/feedback", overriding(card))
            assert answer == {"overridden": [card["uuid"]]}
    overrides = [json.loads(e.value()) for e in app.records(app.topics.events)]
    assert sorted(each["case_id"] for each in overrides if "override" in each) == patients
    eventually(lambda: not any(cards(workers[0], each) for each in patients))
    assert app.records(app.topics.rejected) == []
