"""A command that has nothing to show, or leaves something out, says so."""

import json

from tests.cases import pnml
from tests.cli.test_commands import guidewatch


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
