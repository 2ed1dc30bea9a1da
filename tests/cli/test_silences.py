"""A command that has nothing to show, or leaves something out, says so."""

import json

import pytest

from spec_compiler import Event
from tests.cases import manifest, pnml
from tests.cli.test_commands import guidewatch
from worker.events.replaying import replayed


def test_simulate_takes_the_way_through_a_net_that_may_be_skipped(write):
    steps = [("Admit", "start", "p"), ("Discharge", "p", "end"), ("", "start", "end")]
    done = guidewatch("simulate", write("n.pnml", pnml(*steps)), "--cases", 10, "--deviations", 0)
    events = [json.loads(line) for line in done.stdout.splitlines()]
    for number in range(1, 11):
        own = [each.get("activity") for each in events if each["case_id"] == f"case-{number}"]
        assert own == ["Admit", "Discharge", None]
    assert done.stderr == ""


def test_simulate_says_when_it_writes_nothing_and_leaves_no_old_events(write):
    output = write("out.jsonl", "old")
    done = guidewatch("simulate", write("m.decl", "Absence[a]"), "--cases", 3, "-o", output)
    assert "3 of 3 cases have no events" in done.stderr
    assert output.read_text() == ""


@pytest.mark.parametrize("close", [True, False])
@pytest.mark.parametrize("window", ["", "0,1,h"])
@pytest.mark.parametrize("mode", ["trace", "continuous"])
def test_a_summary_keeps_every_warning(monitor_of, mode, window, close):
    top = {"mode": mode, "timezone": "Europe/London"}
    rule = f"Response[Lab, Review] |A.crp > 100 and A.ward is ICU | |{window}"
    monitor = monitor_of("s.toml", manifest(top, C=rule))
    fine, hour = {"crp": 5, "ward": "ICU"}, "2026-10-25T{:02}:30".format
    firsts = {
        "no number": [("Lab", {"crp": ">?", "ward": "ICU"}, hour(3))] * 2,
        "absent": [("Lab", {"ward": "ICU"}, hour(3))],
        "letter case": [("Lab", {"crp": 5, "ward": "icu"}, hour(3))],
        "clock change": [("Lab", fine, hour(1))],
        "out of order": [("Lab", fine, hour(4)), ("Lab", fine, hour(3))],
        "changed retry": [("Lab", fine, hour(3), "e1"), ("Other", {}, hour(3), "e1")],
        "clean": [],
    }
    events = [
        Event(name, *each)
        for name, own in firsts.items()
        for each in (*own, ("Other", {}, hour(5)))
    ]

    def warnings(**options):
        found = {name: [] for name in firsts}
        for _, each in replayed(monitor, events, close=close, **options):
            found[each.case_id] += each.warnings
        return found

    whole = {name: list(dict.fromkeys(each)) for name, each in warnings().items()}
    assert warnings(only_last=True) == whole
    assert [len(whole[name]) for name in ("no number", "absent", "letter case", "clean")] == [
        1,
        1,
        1,
        0,
    ]
