"""What a release stored opens in every later one. Add to `formats/`, and never change a file there.

`1.json` has the records of the specs topic and of the changelog in hexadecimal. The specification
is the comorbidity example, with `ends_on` and a file of laboratory rules.
"""

import json
from pathlib import Path

from spec_compiler import Event
from worker.stream.table import Checkpoint, Shard, StoredCase
from worker.stream.versions import Version


def test_format_1():
    topics = json.loads((Path(__file__).parent / "formats" / "1.json").read_text())
    ((key, value),) = topics["specs"].items()
    version = Version.unpack(bytes.fromhex(value), budget=10_000)
    assert version.key == bytes.fromhex(key)
    monitor, shard = version.monitor, Shard()
    for key, value in topics["changelog"].items():
        shard.apply(bytes.fromhex(key), bytes.fromhex(value))
    assert shard.checkpoint == Checkpoint([8, 0], {"2": 5})

    stored = StoredCase.unpack(shard.open[b"open"])
    assert (stored.touched, stored.offsets) == (100, [6, 0])
    state = monitor.unpack(stored.state)
    assert monitor.step(state, Event("open", "retried", id="e0")) == (state, ())
    _, (late,) = monitor.step(state, Event("open", "ECG", timestamp="2026-03-11T04:59:00Z"))
    assert (late.seq, late.cost_now, late.cost_best) == (7, 15, 5)
    assert (late.conflicts, late.alerts) == ((("C", "PU", "VT"),), ())
    assert "older" in late.warnings[0]
    assert monitor.step(state, Event("open", "Ward round"))[1][0].cost_now == 16

    closed = monitor.unpack(StoredCase.unpack(shard.closed[b"closed"]).state)
    assert (closed.closed, closed.seq) == (True, 3)
