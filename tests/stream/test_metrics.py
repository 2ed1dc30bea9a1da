"""What batches add to the counters. The gauges are tested on live workers."""

import pytest
from msgspec.structs import replace

from spec_compiler import Alert, Event
from tests.cases import continuous, manifest, replayed, run
from tests.tracking.cases import HOUR, stepped
from worker.metrics.registry import MAX_CLASHES, Metrics
from worker.metrics.status import Status
from worker.metrics.tally import Tally


def clashing(cost):
    return manifest(
        needs={"declare": "Response[ill, drug]", "cost": cost},
        ban={"declare": "Not Co-Existence[allergic, drug]", "cost": 50},
    )


def counted(assessments):
    metrics, tally = Metrics(next(iter(assessments)), Status(1)), Tally()
    tally.assessments.update(assessments)
    metrics.count(tally, 0, 0)
    return metrics.registry


def test_a_conflict_counts_at_the_costs_of_the_version_that_found_it(monitor_of):
    old, new = (monitor_of("s.toml", clashing(cost)) for cost in (3, 7))
    story = ["ill", "allergic"]
    value = counted({new: 2 * run(new, story), old: run(old, story)}).get_sample_value
    assert value("guidewatch_assessments_total") == 6
    assert value("guidewatch_alerts_total", {"kind": "conflict"}) == 3
    assert value("guidewatch_conflict_cost_total", {"components": "ban + needs"}) == 2 * 7 + 3


def test_every_breach_counts_and_so_does_how_late_care_was(monitor_of):
    due = {"declare": "Response[a, b] | | |0,1,h", "severity": "critical"}
    monitor = monitor_of("s.toml", continuous(due=due, ban="Absence[c]"))
    story = [("a", 0), ("c", 0), ("b", 1.25), ("c", 2), ("c", 2), ("a", 3), ("b", 9)]
    assessments = stepped(monitor, [(name, {}, hours * HOUR) for name, hours in story])[1]
    value = counted({monitor: assessments}).get_sample_value
    labels = {"component": "due", "severity": "critical"}
    assert value("guidewatch_breaches_total", labels) == 2
    assert value("guidewatch_breaches_total", {"component": "ban", "severity": "warning"}) == 3
    assert value("guidewatch_done_late_seconds_sum", labels) == 5.25 * HOUR
    assert value("guidewatch_done_late_seconds_bucket", labels | {"le": "900.0"}) == 1


def test_late_events_and_inexact_assessments(monitor_of):
    monitor = monitor_of("s.toml", clashing(1), budget=0)
    days = [("other", 2), ("other", 1), ("ill", 3), ("other", 4)]
    events = [Event("p", activity, timestamp=f"2026-03-0{day}") for activity, day in days]
    value = counted({monitor: replayed(monitor, events)}).get_sample_value
    assert value("guidewatch_late_events_total") == 1
    assert value("guidewatch_inexact_assessments_total") == 2


def test_latency_buckets_include_their_bound_and_a_clock_that_is_ahead(monitor_of):
    metrics, tally = Metrics(monitor_of("s.toml", clashing(1)), Status(1)), Tally()
    tally.published += [999_000, 1_005_000, 100_000, 999_750, 998_999]
    metrics.count(tally, 1_000, 1_000)
    value, name = metrics.registry.get_sample_value, "guidewatch_publish_to_alert_seconds"
    expected = {"0.1": 1, "0.25": 2, "1.0": 3, "2.5": 4, "300.0": 4, "+Inf": 5}
    assert {bound: value(f"{name}_bucket", {"le": bound}) for bound in expected} == expected
    assert value(f"{name}_sum") == pytest.approx(1 + 900 + 0.25 + 1.001)


def test_the_sets_of_clashing_components_are_a_bounded_label(monitor_of):
    names = [f"rule{n}" for n in range(MAX_CLASHES + 7)]
    monitor = monitor_of("s.toml", manifest(**dict.fromkeys(names, "Absence[a]")))
    (assessment,) = run(monitor, ["b"])
    alerts = tuple(Alert("conflict", (name,), "") for name in names)
    families = counted({monitor: [replace(assessment, alerts=alerts)]}).collect()
    (family,) = (each for each in families if each.name == "guidewatch_conflicts")
    counts = {sample.labels["components"]: sample.value for sample in family.samples}
    assert (len(counts), counts["other"]) == (MAX_CLASHES + 1, 7)
