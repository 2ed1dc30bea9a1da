"""Revisions, merges, reassessment and erasure, through Kafka."""

import json
import time
from datetime import UTC, datetime
from itertools import chain, zip_longest
from random import Random

import pytest

from spec_compiler import load
from tests.brokers.deployment import by_case, eventually
from tests.continuous.cases import continuous
from tests.revisions.cases import ALLERGY, ANTIBIOTICS, record
from tests.revisions.charting import charted, findings, standing, under_several_ids, write_ward
from tests.stream.test_faults import KILLS
from tests.stream.ward import send
from worker.stream.cases.table import owner_of

pytestmark = pytest.mark.xdist_group("revisions")


def written(app):
    return by_case(json.loads(each.value()) for each in app.records(app.topics.alerts))


def as_charted_right(monitor, clean):
    state, told = None, []
    for event in clean:
        state, new = monitor.step(state, event)
        told += new
    told += monitor.advance(state, clean[0].case_id, datetime.now(UTC))[1]
    return [each.to_dict() for each in told]


def test_the_promise_holds_through_kills_rebalances_and_merges(app, tmp_path):
    """The events are long past, so the wall clock rings each deadline between their records."""
    spec, random = write_ward(tmp_path), Random(15)
    cases = {
        f"p{n}": (under_several_ids if n % 2 else charted)(random, f"p{n}", 40)
        for n in range(8 * KILLS)
    }
    records = list(filter(None, chain(*zip_longest(*[own for _, own in cases.values()]))))
    merges = [each for each in records if each.merge_into]
    assert any(
        owner_of(e.case_id.encode(), 4) != owner_of(e.merge_into.encode(), 4) for e in merges
    )

    writer, step = app.writer(), len(records) // (5 * KILLS)
    shares = (records[n : n + step] for n in range(0, len(records), step))

    def send_more():
        send(app, next(shares, []), writer)
        time.sleep(random.uniform(0, 0.3))

    steady = app.start("--lateness", "0s", spec=spec)
    for _ in range(KILLS - 1):
        send_more()
        doomed = app.start("--lateness", "0s", spec=spec).ready()
        for _ in range(3):
            send_more()
        doomed.kill()
        send_more()
    steady.kill()
    app.start("--lateness", "0s", spec=spec)
    send(app, chain(*shares), writer)

    monitor = load(spec)
    expected = {name: as_charted_right(monitor, clean) for name, (clean, _) in cases.items()}
    deadline = time.monotonic() + 120
    while True:
        found = written(app)
        wrong = [
            name
            for name, right in expected.items()
            if name not in found
            or (findings(found[name][-1]), standing(found[name]))
            != (findings(right[-1]), standing(right))
        ]
        if not wrong:
            break
        assert time.monotonic() < deadline, wrong
        time.sleep(0.5)
    for merge in merges:
        assert (found[merge.case_id][-1]["closed"], standing(found[merge.case_id])) == (True, {})
    ids = [each["id"] for own in found.values() for each in own]
    assert (len(set(ids)), app.records(app.topics.rejected)) == (len(ids), [])


def test_a_corrected_rule_reaches_open_cases_and_one_command_erases_a_case(app, write, tmp_path):
    old = write("old.toml", continuous(allergy=ALLERGY))
    new = write("new.toml", continuous(allergy=ALLERGY, abx=ANTIBIOTICS))
    stay = [(0, "Allergy"), (0, "Triage"), *[(2 + n, "Pulse") for n in range(40)]]
    app.publish(record(name, *each) for name in ("kept", "erased") for each in stay)
    worker = app.start(spec=old)
    app.assessments(2 * len(stay))
    worker.terminate()

    data = tmp_path / "data"
    worker = app.start("--reassess", "--data-dir", data, spec=new)
    app.assessments(2 * len(stay) + 2)
    for *_, anew in written(app).values():
        assert (anew["spec"], anew["revised"]) == (load(new).fingerprint, True)
        assert [alert["kind"] for alert in anew["alerts"]] == ["deadline"]
    assert not list(data.rglob("*.sqlite*"))

    erased = app.command("erase", "erased")
    assert (erased.returncode, worker.get("/cases/erased")[0]) == (0, 404), erased.stderr
    left = {each.key(): each.value() for each in app.records(app.topics.changelog)}
    assert not any(value and b"erased" in key + value for key, value in left.items())
    assert sum(bool(value) for key, value in left.items() if key.endswith(b"kept")) > 2
    again = app.command("erase", "erased")
    assert (again.returncode, "hold no case" in again.stderr) == (2, True)

    app.publish([record("kept", 0.5, "Antibiotics")])
    eventually(lambda: written(app)["kept"][-1]["alerts"][0]["kind"] == "withdrawn")
    moments = json.loads(worker.get("/cases/kept/timeline")[1])["moments"]
    assert [each["kind"] for each in moments if each.get("withdrawn")] == ["deadline"]
    assert worker.metric("guidewatch_reassessed_cases_total") == 2
    worker.kill()
    unheard = app.command("erase", "kept", "--wait", "0.5s")
    assert (unheard.returncode, "will be erased" in " ".join(unheard.stderr.split())) == (1, True)


@pytest.mark.skipif(KILLS < 20, reason="is for `make chaos`")
def test_histories_and_merges_are_rebuilt_after_a_lost_changelog(app, write):
    spec = write("s.toml", continuous(allergy=ALLERGY))
    doses = [record("p1", 1 + n, "Amoxicillin") for n in range(40)]
    app.publish([record("p9", 0, "Allergy", id="a"), *doses, record("p1", 50, merge_into="p9")])
    worker = app.start(spec=spec)
    app.assessments(43)
    worker.terminate()
    app.delete(app.topics.changelog)
    assert app.command("recover").returncode == 0
    worker = app.start(spec=spec)
    eventually(lambda: '"breaches":{"allergy":40}' in worker.get("/cases/p9")[1])
    app.publish([record("p1", 51, retracts="a")])
    *_, last = sorted(app.assessments(44), key=lambda each: each["timestamp"] or "")
    assert (last["case_id"], [a["kind"] for a in last["alerts"]]) == ("p9", ["withdrawn"] * 40)


@pytest.mark.skipif(KILLS < 20, reason="is for `make chaos`")
def test_a_merge_and_an_erasure_on_either_broker(any_app, write):
    worker = any_app.start(spec=write("s.toml", continuous(allergy=ALLERGY)))
    stay = [record("p9", 0, "Allergy"), record("p1", 1, "Amoxicillin")]
    any_app.publish([*stay, record("p1", 2, merge_into="p9")])
    assert by_case(any_app.assessments(4))["p9"][-1]["breaches"] == {"allergy": 1}
    assert any_app.command("erase", "p9").returncode == 0
    assert worker.get("/cases/p9")[0] == 404
