"""The case routes, on real workers."""

import json
from base64 import b64encode
from urllib.parse import quote

from spec_compiler import Event, load
from tests.brokers.deployment import by_case, eventually
from tests.cases import EXAMPLE, replayed

TEST = ("Helicobacter pylori test", {})
POSITIVE = ("Helicobacter pylori result", {"result": "positive"})
ANTICOAGULANT = ("Intervention decision", {"type": "anticoagulant"})
STORIES = {
    "violated": [("Peptic ulcer evaluation", {})],
    "clash": [TEST, POSITIVE, ANTICOAGULANT],
    "risk": [TEST, ANTICOAGULANT],
    "fine": [TEST, POSITIVE],
}
ODD_ID = "fine ward/3?#%2F{é}"


def path(case_id):
    return f"/cases/{quote(case_id, safe='')}"


def answer(worker, route, body=None, **headers):
    data = None if body is None else json.dumps(body).encode()
    status, text = worker.get(route, data, **headers)
    return status, json.loads(text)


def sharing(workers):
    return all(w.metric("guidewatch_partitions", state="ready") == 2 for w in workers)


def test_any_worker_answers_for_any_case_and_changes_nothing(app):
    cases = {f"{name}-{n}": story for name, story in STORIES.items() for n in range(6)}
    cases[ODD_ID] = STORIES["fine"]
    events = [Event(case, *each) for case, story in cases.items() for each in story]
    events += [Event("gone", *TEST, id="e1"), Event("gone", end=True)]
    workers = [app.start(), app.start()]
    app.publish(events)
    published = by_case(app.assessments(len(events)))
    eventually(lambda: sharing(workers))

    monitor = load(EXAMPLE / "spec.toml")
    order = {"activity": ANTICOAGULANT[0], "attributes": ANTICOAGULANT[1]}
    for worker in workers:
        for case, assessments in published.items():
            would_be = replayed(monitor, [*events, Event(case, *ANTICOAGULANT)])[-1].to_dict()
            assert answer(worker, f"{path(case)}/what-if", order) == (200, would_be)
            assert answer(worker, path(case)) == (200, assessments[-1])
        listing = answer(worker, "/cases?limit=20")[1]
        assert (listing["open"], listing["missing_partitions"]) == (25, [])
        kinds = [row["case_id"][:4] for row in listing["cases"]]
        assert kinds == ["viol"] * 6 + ["clas"] * 6 + ["risk"] * 6 + ["fine"] * 2
        assert "Ways out" in worker.get("/cases/clash-0", Accept="text/html,*/*")[1]

        assert answer(worker, "/cases/nobody")[0] == 404
        assert answer(worker, "/cases/nobody/what-if", order)[1]["seq"] == 1
        assert answer(worker, "/cases/gone/what-if", order | {"id": "e1"})[0] == 409
        assert answer(worker, "/cases?limit=0")[0] == 400
        for body, cause in (({}, "no activity"), (order | {"case_id": "x"}, "another case")):
            status, refusal = answer(worker, "/cases/fine-0/what-if", body)
            assert (status, cause in refusal["error"]) == (400, True)
    assert len(app.records(app.topics.alerts)) == len(events)

    def gauges(group):
        names = [
            ("open_cases", {}),
            ("open_cases", {"verdict": "permanently_violated"}),
            ("open_conflicts", {}),
            ("open_cases_by_cost_best", {"le": "5"}),
        ]
        return [sum(w.metric(f"guidewatch_{n}", **labels) for w in group) for n, labels in names]

    assert gauges(workers) == [25, 12, 6, 19]
    workers[0].kill()
    assert len(answer(workers[1], "/cases")[1]["missing_partitions"]) == 2
    assert {answer(workers[1], path(case))[0] for case in cases} == {200, 503}
    eventually(lambda: gauges(workers[1:]) == [25, 12, 6, 19])
    assert all(answer(workers[1], path(case))[1] == published[case][-1] for case in cases)


def test_workers_ask_each_other_with_the_token(app):
    secret = {"GUIDEWATCH_HTTP_TOKEN": "s3cret-token"}
    workers = [app.start(environment=secret), app.start(environment=secret)]
    app.publish(Event(f"p{n}", *TEST) for n in range(8))
    app.assessments(8)
    eventually(lambda: sharing(workers))
    basic = b64encode(b"anyone:s3cret-token").decode()
    for credentials, status in [
        ("Bearer s3cret-token", 200),
        (f"Basic {basic}", 200),
        ("Bearer s3cret", 401),
        ("Basic é", 401),
        ("", 401),
    ]:
        routes = ["/cases", *(f"/cases/p{n}" for n in range(8))]
        assert {workers[0].get(r, Authorization=credentials)[0] for r in routes} == {status}
    assert workers[0].get("/cases/p0/what-if", b"{}")[0] == 401
    assert workers[0].get("/healthz")[0] == 200
    assert "s3cret" not in workers[0].log()
