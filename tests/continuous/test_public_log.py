"""The public Sepsis log, against breaches that other tools have found in it."""

import csv
from datetime import UTC, datetime

from spec_compiler import load
from tests.cases import read


def test_every_breach_is_found_and_overdue_antibiotics_stay_advised(corpus):
    monitor = load(corpus / "workloads" / "sepsis" / "spec.toml")
    with (corpus / "expected" / "sepsis-breaches.csv").open() as file:
        rows = {tuple(row) for row in csv.reader(file) if row[1] in monitor.costs}

    states, assessments = {}, []
    for event in read(corpus / "corpus" / "logs" / "Sepsis Cases.xes.gz"):
        states[event.case_id], new = monitor.step(states.get(event.case_id), event)
        assessments += new
    for case, state in states.items():  # they stay open, and every deadline passes
        assessments += monitor.advance(state, case, datetime(2030, 1, 1, tzinfo=UTC))[1]

    found, overdue, dropped = set(), set(), set()
    for each in assessments:
        assert each.exact
        time = datetime.fromisoformat(each.timestamp).astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        breaches = [alert for alert in each.alerts if alert.kind in ("violation", "deadline")]
        found.update([(each.case_id, *alert.components, time) for alert in breaches])
        if "antibiotics" in each.overdue:
            advised = {advice.activity for advice in each.recommended if advice.overdue}
            (overdue if "IV Antibiotics" in advised else dropped).add(each.case_id)
    assert (found, len(found)) == (rows, 2_458)
    assert (len(overdue), dropped) == (707, set())
