"""Prometheus scrapes two live workers, and answers every panel's query."""

import json
import re
import time
from collections import Counter
from datetime import datetime
from statistics import mean
from urllib.parse import urlencode

import pytest
from prometheus_client import start_http_server

from dashboards.generate import files
from spec_compiler import Event, load
from spec_compiler.authoring.simulate import Simulator
from spec_compiler.automata.compiler import compile_specification
from spec_compiler.readers.specification import read_specification
from tests.brokers.deployment import eventually, fetch
from tests.cases import ROOT, continuous_example, program


def seconds(timestamp):
    return datetime.fromisoformat(timestamp).timestamp()


def panels():
    return [panel for text in files().values() for panel in json.loads(text)["panels"]]


def test_the_committed_dashboards_are_current_and_described():
    assert {path: path.read_text() for path in files()} == files(), "run `make dashboards`"
    for panel in panels():
        assert panel["description"]
        assert panel["fieldConfig"]["defaults"]["unit"]
        assert {each["datasource"]["uid"] for each in (panel, *panel["targets"])} == {
            "${datasource}"
        }


class Prometheus:
    def __init__(self, app, targets):
        job = {"job_name": "guidewatch", "static_configs": [{"targets": targets}]}
        config = app.folder / "prometheus.json"
        config.write_text(
            json.dumps({"global": {"scrape_interval": "500ms"}, "scrape_configs": [job]})
        )
        options = {"config.file": config, "storage.tsdb.path": app.folder / "tsdb"}
        options["web.listen-address"] = "127.0.0.1:0"
        server = app.run([program("prometheus"), *(f"--{k}={v}" for k, v in options.items())])
        self._address = eventually(
            lambda: re.search(r'"Listening on" address=(\S+)', server.log())
        )[1]
        eventually(lambda: fetch(f"http://{self._address}/-/ready")[0] == 200)

    def query(self, expression, legend=""):
        """The values by legend, with Grafana's variables filled in."""
        for name, value in {
            "$job": "guidewatch",
            "$__range": "1h",
            "$__rate_interval": "5m",
        }.items():
            expression = expression.replace(name, value)
        status, text = fetch(
            f"http://{self._address}/api/v1/query?{urlencode({'query': expression})}"
        )
        assert status == 200, text
        return {
            re.sub(r"{{(\w+)}}", lambda m, r=row: r["metric"][m[1]], legend): float(row["value"][1])
            for row in json.loads(text)["data"]["result"]
        }


@pytest.fixture
def other_program():
    server, _ = start_http_server(0, "127.0.0.1")
    yield f"127.0.0.1:{server.server_port}"
    server.shutdown()


def test_every_panel_has_the_right_data(app, write, other_program):
    spec = write("s.toml", continuous_example())
    simulator = Simulator(compile_specification(read_specification(spec)), 10_000, 1, 0.25)
    events = list(simulator.events(300, 100, close=True))[:1_200]
    wrong = [event.case_id for event in events if event.end][:30]
    events += [Event(e.case_id, retracts=e.id) for e in events if e.case_id in wrong and e.activity]
    events += [Event(f"o{n}", override={"component": "C", "reason": "agreed"}) for n in range(3)]
    # No clock rings a timer, so that the counts are those of the events alone.
    options = ["--clock", "event", "--lateness", "9999d"]
    workers = [app.start(*options, spec=spec) for _ in range(2)]
    eventually(lambda: all(w.metric("guidewatch_partitions", state="ready") == 2 for w in workers))
    instances = [worker.address().removeprefix("http://") for worker in workers]
    prometheus = Prometheus(app, [*instances, other_program])
    eventually(lambda: prometheus.query("count(count_over_time(up[1h]) > 2)") == {"": 3})

    app.publish(events)
    writer = app.writer()
    for junk in (b"", b"{", b"{", b"{}"):
        writer.send(app.topics.events, b"junk", junk)
    writer.flush()
    eventually(lambda: prometheus.query("sum(guidewatch_events_total)") == {"": len(events) + 4})
    settled = time.time() + 15  # Prometheus extrapolates by less, the more samples it has
    eventually(lambda: prometheus.query("min(timestamp(up))")[""] > settled)

    monitor = load(spec)
    states, assessments = {}, []
    for event in events:
        states[event.case_id], new = monitor.step(states.get(event.case_id), event)
        assessments += new
    still_open = [a for a in {each.case_id: each for each in assessments}.values() if not a.closed]
    alerts = [alert for each in assessments for alert in each.alerts]
    kinds = Counter(alert.kind for alert in alerts)
    clashes = [alert.components for alert in alerts if alert.kind == "conflict"]
    verdicts = Counter(each.verdict for each in still_open)
    breaches = [alert for alert in alerts if alert.kind in ("violation", "deadline")]
    overdue = [seconds(each.overdue["review"]) for each in still_open if each.overdue]
    delays = [
        seconds(a.timestamp) - seconds(due) for a in assessments for due in a.done_late.values()
    ]
    shown = {
        panel["title"]: {
            legend: value
            for target in panel["targets"]
            for legend, value in prometheus.query(
                target["expr"], target.get("legendFormat", "")
            ).items()
        }
        for panel in panels()
    }
    assert [title for title, values in shown.items() if not values] == []

    exactly = {
        "Open cases": {"": len(still_open)},
        "Cannot meet everything": {"": verdicts["permanently_violated"]},
        "Open conflicts": {"": sum(len(each.conflicts) for each in still_open)},
        "Deadlines ahead": {"": sum(monitor.timer(each) is not None for each in states.values())},
        "Critical care overdue": {"": len(overdue)},
        "Cases with overdue care": {"": len(overdue)},
        "Overdue now": {"review (critical)": len(overdue)},
        "Overdue care by severity": {"critical": len(overdue)},
        "Workers": {"": 2},
        "Lag": {"": 0},
        "Lost offsets and unsafe topics": {"lost offsets": 0, "unsafe settings": 0},
        "Partitions recovering": {"": 0},
        "Workers by specification": {f"{monitor.name} {monitor.fingerprint}": 2},
    }
    assert {title: shown[title] for title in exactly} == exactly
    assert +Counter(shown["Open cases by verdict"]) == verdicts
    for bound, cases in shown["Open cases by best cost"].items():
        assert cases == sum(each.cost_best <= float(bound) for each in still_open)
    nearly = {
        "Events": {"": len(events)},
        "Rejected": {"": 4},
        "Not proven": {"": sum(not each.exact for each in assessments)},
        "Missed deadlines": {"": kinds["deadline"]},
        "Breaches": {"": len(breaches)},
        "Critical breaches": {"": sum(each.severity == "critical" for each in breaches)},
        "Breaches by component": Counter(f"{a.components[0]} ({a.severity})" for a in breaches),
        "Breaches an hour": Counter(12 * [each.severity for each in breaches]),
        "How late care was done": {"review (critical)": mean(delays)},
        "Risk warnings": {"": kinds["at_risk"]},
        "Missed deadlines by rule": {"review": kinds["deadline"]},
        "Violations by component": Counter(
            a.components[0] for a in alerts if a.kind == "violation"
        ),
        "Overrides by component": {"C": 3},
        "Withdrawn alerts by component": Counter(
            a.components[0] for a in alerts if a.kind == "withdrawn"
        ),
        "Which guidelines clash": Counter(map(" + ".join, clashes)),
        "What a clash costs": {" + ".join(c): min(map(monitor.costs.get, c)) for c in clashes},
    }
    for title, values in nearly.items():
        assert shown[title] == pytest.approx(dict(values), rel=0.05), title
    longest = {"review (critical)": time.time() - min(overdue)}
    assert shown["Longest overdue"] == pytest.approx(longest, abs=60)
    rates = shown["Rejections by reason"]
    assert [
        rates[reason] / rates["empty"] for reason in ("malformed", "bad_field", "too_large")
    ] == (pytest.approx([2, 1, 0], rel=0.05))
    per_hour = {kind: 12 * kinds[kind] for kind in shown["Alerts an hour"]}  # over five minutes
    assert shown["Alerts an hour"] == pytest.approx(per_hour, rel=0.05)
    for title in ("Recovery", "Memory"):
        assert {name for name, value in shown[title].items() if value > 0} == set(instances), title
    assert all(0 < shown[t]["p50"] <= shown[t]["p99"] for t in ("Publish to alert", "Processing"))
    assert prometheus.query("sum(guidewatch_publish_to_alert_seconds_count)") == {"": len(events)}

    pages = {
        w.get(f"/cases/{wrong[0]}?a=b", Accept="text/html")[1].count("Retracted") for w in workers
    }
    assert len(pages - {0}) == len(pages) == 1, "either worker shows the timeline"

    exposed = workers[0].get("/metrics")[1]
    names = set(re.findall(r"^# TYPE guidewatch_(\w+)", exposed, re.M))
    manual, rules = (ROOT / "docs/deploy.md").read_text(), ROOT / "deploy/prometheus/alerts.yml"
    assert [name for name in names if f"`{name}" not in manual] == []
    assert set(re.findall(r"guidewatch_(\w+?)(?:_count|_bucket)?\b", rules.read_text())) <= names
    assert "case-" not in exposed
