"""What a release stored opens in every later one. Add to `formats/`, and never change a file there.

`1.json` has the records of the specs topic and of the changelog in hexadecimal. The specification
is the comorbidity example, with `ends_on`, a file of laboratory rules, and a tracker of each kind.
"""

import json
from datetime import timedelta
from pathlib import Path

from spec_compiler import Event
from spec_compiler.model.times import microseconds
from tests.tracking.cases import HOUR, MINUTE, event, moment, stepped
from worker.stream.cases.checkpoint import CHECKPOINT_KEY, FirstCheckpoint, unpack_checkpoint
from worker.stream.cases.ranks import unpack_rank
from worker.stream.cases.table import Shard, StoredCase
from worker.stream.cases.versions import Version


def test_format_1():
    topics = json.loads((Path(__file__).parent / "formats" / "1.json").read_text())
    ((key, value),) = topics["specs"].items()
    version = Version.unpack(bytes.fromhex(value), 10_000, due_soon=timedelta(minutes=15))
    assert version.key == bytes.fromhex(key)
    monitor, shard = version.monitor, Shard()
    records = dict(map(bytes.fromhex, record) for record in topics["changelog"].items())
    checkpoint = unpack_checkpoint(records.pop(CHECKPOINT_KEY))
    assert checkpoint == FirstCheckpoint((13, 0), {"2": 5}, microseconds(moment(50 * MINUTE)))
    shard.apply(records.items())

    stored = StoredCase.unpack(shard.open[b"open"])
    assert (stored.touched, stored.offsets) == (100, {})
    assert unpack_rank(stored.rank) == (5, 1, "permanently_violated")
    state = monitor.unpack(stored.state)
    assert monitor.latest(state, "open").activity == "Potassium"
    assert monitor.step(state, Event("open", "retried", id="e0")) == (state, ())
    _, (late,) = monitor.step(state, Event("open", "ECG", timestamp="2026-03-11T04:59:00Z"))
    assert (late.seq, late.cost_now, late.cost_best) == (7, 15, 5)
    assert (late.conflicts, late.alerts) == ((("C", "VT"),), ())
    assert "older" in late.warnings[0]
    assert monitor.step(state, event("Ward round", {}, 6 * HOUR))[1][0].cost_now == 16

    closed = monitor.unpack(StoredCase.unpack(shard.closed[b"closed"]).state)
    assert (closed.closed, closed.seq) == (True, 3)
    assert [each.components for each in monitor.latest(closed, "closed").alerts] == [
        ("PU",),
        ("VT",),
    ]

    assert list(shard.timers) == [(microseconds(moment(HOUR)), b"timed")]
    timed = monitor.unpack(StoredCase.unpack(shard.open[b"timed"]).state)
    rung = monitor.advance(timed, "timed", moment(4 * HOUR))[1]
    assert [(alert.kind, *alert.components) for each in rung for alert in each.alerts] == [
        ("deadline", "give"),
        ("due_soon", "scan"),
        ("deadline", "scan"),
    ]
    rest = [("Give", {"drug": 10**25}, HOUR), ("Scan", {}, HOUR)]
    for mg, cost in ((23.3, 0), (23.4, 400)):
        assert stepped(monitor, [*rest, ("Dose", {"mg": mg}, HOUR)], timed)[1][-1].cost_best == cost


def test_a_patient_in_format_3(monitor_of):
    """It was stored at the very moment at which a dose leaves the window of a daily maximum."""
    stored = json.loads((Path(__file__).parent / "formats" / "3-patient.json").read_text())
    monitor = monitor_of("s.toml", "\n".join(stored["manifest"]))
    assert monitor.fingerprint == stored["fingerprint"]
    state = monitor.unpack(bytes.fromhex(stored["state"]))
    latest = monitor.latest(state, "case")
    assert (latest.seq, latest.breaches, latest.cost_best) == (7, {"kidney": 1}, 8)
    assert (latest.recommended[0].example, latest.recommended[0].urgent) == (
        {"drug": "losartan"},
        True,
    )
    state, seen = monitor.step(state, event("Dose", {"mg": 1000}, 24 * HOUR))
    assert [alert.kind for each in seen for alert in each.alerts if alert.kind != "conflict"] == []
    _, (revised,) = monitor.step(state, Event("case", retracts="e5"))
    assert (revised.breaches, revised.cost_best) == ({}, 0)
