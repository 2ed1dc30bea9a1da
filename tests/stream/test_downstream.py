"""What the manual tells other teams to run."""

import json
import re
import sys

from spec_compiler import load
from tests.brokers.deployment import GUIDEWATCH, eventually
from tests.cases import EXAMPLE, ROOT, run
from worker.stream.kafka.admin import Admin


def test_the_producer_and_the_consumer(any_app):
    name, text = any_app.app_id, (ROOT / "docs" / "integrate.md").read_text()
    text = text.replace('"guidewatch.', f'"{name}.').replace("pager", f"{name}-pager")
    producer, consumer = re.findall(r"^```python\n(import json, os.*?)^```", text, re.S | re.M)
    any_app.start().ready()
    variables = {"GUIDEWATCH_BROKER": any_app.address}
    assert any_app.run([sys.executable, "-c", producer], variables).process.wait(60) == 0
    pager = any_app.run([sys.executable, "-c", consumer], variables)
    eventually(lambda: pager.alive() and pager.log().endswith("\n"))
    assert pager.log().startswith('p17 violation "Venous thromboembolism guideline"')


def test_tail_goes_on_past_records_that_are_no_assessments(app):
    (assessment,) = run(load(EXAMPLE / "spec.toml"), ["Ward round"])
    undated = assessment.to_dict() | {"activity": None, "timestamp": "noon"}
    writer = app.writer()
    Admin(app.connection, app.topics).ensure(app.topics.alerts)
    for value in (b"{", json.dumps(undated).encode(), assessment.to_json()):
        writer.send(app.topics.alerts, b"case", value)
    writer.flush()
    tail = app.run([*GUIDEWATCH, "tail", "--broker", app.address, *app.options])
    eventually(lambda: tail.alive() and "Ward round" in tail.log())
    assert re.findall(r"offset (\d) is no assessment", tail.log()) == ["0", "1"]


def test_a_rejected_record_can_be_read_mended_and_published_again(app, write):
    app.start()
    writer = app.writer()
    writer.send(app.topics.events, b"p", b'{"case_id": "p", "activty": "a"}')
    writer.flush()
    options = ["--broker", app.address, *app.options]
    tail = app.run([*GUIDEWATCH, "tail", "--rejected", "--json", *options])
    readable = app.run([*GUIDEWATCH, "tail", "--rejected", *options])
    eventually(lambda: tail.log().endswith("\n") and "activty" in readable.log())
    rejection = json.loads(tail.log())
    assert rejection["reason"] in readable.log()
    assert (rejection["key"], rejection["topic"]) == ("p", app.topics.events)
    mended = write("mended.jsonl", rejection["value"].replace("activty", "activity"))
    app.run([*GUIDEWATCH, "publish", mended, *options])
    assert app.assessments(1)[0]["activity"] == "a"
