"""Every metric, in one place. A label holds a fixed word, a topic or a component's name."""

import collections
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    Metric,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    InfoMetricFamily,
)
from prometheus_client.registry import Collector

from spec_compiler import Assessment, Monitor, Verdict
from spec_compiler.internal import LATE, SECOND, AlertKind, cache_counts
from worker.advice import BREACHES, seconds_between
from worker.events.topic_records import Reason
from worker.metrics.status import Status
from worker.metrics.tally import Overdue, Readings, Tally, TopicProblem

OUTCOMES = ("applied", "repeated", "forwarded", "rejected", "skipped")
SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300)
SKEWS = (1, 10, 60, 300, 900, 3_000, 7_200, 21_600, 86_400)
DELAYS = (300, 900, 1_800, 3_600, 7_200, 14_400, 28_800, 86_400, 259_200, 604_800)
COSTS = (0, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1_000, 10_000)

MAX_CLASHES = 500
"""Further sets of components are counted together, as `other`."""


class Metrics(Collector):
    """Counters move only once their batch is committed."""

    def __init__(self, monitor: Monitor, status: Status) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.read: Callable[[], Readings] = Readings
        self.topic_problems: Sequence[TopicProblem] = ()
        self.registry = registry = CollectorRegistry()
        self._monitor = monitor
        self._status = status
        self._latency = _Ages(SECONDS)
        self._clash_labels: dict[tuple[str, ...], str] = {}

        def counter(name: str, meaning: str, *labels: str, known: Iterable[str] = ()) -> Counter:
            metric = Counter(name, meaning, labels, namespace="guidewatch", registry=registry)
            for value in known:
                metric.labels(value)
            return metric

        def seconds(name: str, meaning: str) -> Histogram:
            return Histogram(
                name, meaning, namespace="guidewatch", registry=registry, buckets=SECONDS
            )

        self._events = counter(
            "events", "Events read, by what became of them.", "outcome", known=OUTCOMES
        )
        self._rejections = counter(
            "rejections", "Rejected records.", "reason", known=get_args(Reason)
        )
        self._late = counter("late_events", "Events that were older than the one before them.")
        self._future = counter("future_events", "Events that counted at their Kafka timestamp.")
        skew = Histogram(
            "clock_skew_seconds",
            "How far events' times are ahead of their Kafka timestamps, or behind them.",
            ["direction"],
            namespace="guidewatch",
            registry=registry,
            buckets=SKEWS,
        )
        self._ahead, self._behind = skew.labels("ahead"), skew.labels("behind")
        self._assessments = counter("assessments", "Assessments made, written or not.")
        self._inexact = counter("inexact_assessments", "Assessments whose advice is not proven.")
        self._alerts = counter("alerts", "Alerts raised.", "kind", known=get_args(AlertKind))
        self._component_alerts = counter(
            "component_alerts",
            "Alerts, once for each component that they name.",
            "kind",
            "component",
        )
        self._breaches = counter(
            "breaches", "Violations and missed deadlines.", "component", "severity"
        )
        for labels in monitor.severities.items():  # a rate misses a series' first value
            self._breaches.labels(*labels)
        revisable = monitor.costs if monitor.continuous else ()
        self._overrides = counter("overrides", "Overrides.", "component", known=revisable)
        self._withdrawals = counter(
            "withdrawals", "Alerts of breaches that were withdrawn.", "component", known=revisable
        )
        self._revisions = counter("revisions", "Assessments of a case whose past has changed.")
        self._reassessed = counter("reassessed_cases", "Cases brought under a new version.")
        self._done_late = Histogram(
            "done_late_seconds",
            "How long after its deadline overdue care was done.",
            ["component", "severity"],
            namespace="guidewatch",
            registry=registry,
            buckets=DELAYS,
        )
        self._clashes = counter("conflicts", "Conflict alerts, by who clashes.", "components")
        self._clash_costs = counter(
            "conflict_cost", "Their cheapest components' costs, added up.", "components"
        )
        self._processing = seconds("processing_seconds", "To assess and commit one batch.")
        self.recovery = seconds("recovery_seconds", "To take over and restore one partition.")
        self.broker_faults = counter("broker_faults", "Times that a partition had to start over.")
        ProcessCollector(registry=registry)
        registry.register(self)

    def count(self, tally: Tally, began: float, now: float) -> None:
        """The times are in seconds since 1970."""
        if tally.outcomes or tally.assessments:
            self._processing.observe(now - began)
        self._future.inc(tally.future_events)
        for skew in tally.skews:
            (self._ahead if skew > 0 else self._behind).observe(abs(skew))
        self._latency.add(tally.published, now)
        for metric, counts in (self._events, tally.outcomes), (self._rejections, tally.rejections):
            for label, count in counts.items():
                metric.labels(label).inc(count)
        self._reassessed.inc(tally.reassessed)
        for metric, names in (
            (self._overrides, tally.overrides),
            (self._withdrawals, tally.withdrawals),
        ):
            for name in names:
                metric.labels(name).inc()
        for monitor, assessments in tally.assessments.items():
            self._count_assessments(assessments, monitor)

    def _count_assessments(self, made: Sequence[Assessment], monitor: Monitor) -> None:
        costs, severities = monitor.costs, monitor.severities
        self._assessments.inc(len(made))
        self._inexact.inc(sum([not each.exact for each in made]))
        self._late.inc(sum([LATE in each.warnings for each in made]))
        alerts = [(alert.kind, alert.components) for each in made for alert in each.alerts]
        for (kind, components), count in collections.Counter(alerts).items():
            self._alerts.labels(kind).inc(count)
            for component in components:
                self._component_alerts.labels(kind, component).inc(count)
                if kind in BREACHES:
                    self._breaches.labels(component, severities[component]).inc(count)
            if kind == "conflict":
                label = self._clash_label(components)
                self._clashes.labels(label).inc(count)
                self._clash_costs.labels(label).inc(count * min(map(costs.__getitem__, components)))
        if monitor.continuous:
            self._revisions.inc(sum([each.revised for each in made]))
        for each in made if monitor.continuous else ():
            for component, due in each.done_late.items():
                delay = seconds_between(due, each.timestamp)
                self._done_late.labels(component, severities[component]).observe(delay)

    def collect(self) -> Iterator[Metric]:
        """What is read when Prometheus asks."""
        now, monitor = self.read(), self._monitor
        by_verdict = {
            verdict: sum(each.cases for each in now.cohorts if each.verdict is verdict)
            for verdict in Verdict
        }
        by_cost = {
            str(bound): sum(each.cases for each in now.cohorts if each.cost_best <= bound)
            for bound in COSTS
        } | {"+Inf": sum(by_verdict.values())}
        conflicts = sum(each.cases * each.conflicts for each in now.cohorts)
        partitions = {"ready": now.ready, "recovering": now.recovering}
        yield _gauges("open_cases", "Open cases.", "verdict", by_verdict)
        yield _gauges("open_cases_by_cost_best", "Those of at most this best cost.", "le", by_cost)
        yield _gauge("open_conflicts", "Conflicts in open cases.", conflicts)
        yield _gauge("timers", "Open cases that have a deadline ahead.", now.timers)
        yield _gauge("open_cases_overdue", "Open cases with overdue care.", now.cases_overdue)
        yield from _overdue_gauges(now.overdue)
        yield _gauge("consumer_lag", "Offsets that are not yet assessed.", now.lag)
        yield _gauges("partitions", "The partitions that this worker holds.", "state", partitions)
        yield _gauge("lost_offsets", "Offsets that Kafka deleted before they were read.", now.lost)
        yield _gauge(
            "last_loss_timestamp_seconds", "When events last went unread, or 0.", now.lost_at
        )
        problems = GaugeMetricFamily(
            "guidewatch_topic_problems", "1 for each unsafe setting.", labels=["topic", "problem"]
        )
        for problem in self.topic_problems:
            problems.add_metric([problem.topic, problem.kind], 1)
        yield problems
        yield _gauge("healthy", "1 while /healthz passes.", int(not self._status.illness()))
        yield self._latency.family(
            "guidewatch_publish_to_alert_seconds",
            "From an event's Kafka timestamp to the commit of its assessment.",
        )
        lookups = CounterMetricFamily(
            "guidewatch_cache_lookups", "In the monitor's caches.", labels=["cache", "result"]
        )
        for cache, (hits, misses) in cache_counts(monitor).items():
            lookups.add_metric([cache, "hit"], hits)
            lookups.add_metric([cache, "miss"], misses)
        yield lookups
        yield InfoMetricFamily(
            "guidewatch_specification",
            "The version that new cases take.",
            {"name": monitor.name, "spec": monitor.fingerprint},
        )

    def _clash_label(self, components: tuple[str, ...]) -> str:
        if len(self._clash_labels) < MAX_CLASHES:
            self._clash_labels[components] = " + ".join(components)
        return self._clash_labels.get(components, "other")


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"guidewatch_{name}", meaning, value)


def _gauges(name: str, meaning: str, label: str, values: Mapping[Any, int]) -> Metric:
    family = GaugeMetricFamily(f"guidewatch_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([str(key)], value)
    return family


def _overdue_gauges(overdue: Iterable[Overdue]) -> tuple[Metric, Metric]:
    dues = collections.defaultdict(list)
    for each in overdue:
        dues[each.component, each.severity].append(each.due)
    labels = ["component", "severity"]
    cases = GaugeMetricFamily(
        "guidewatch_overdue", "Open cases in which this component is overdue.", labels=labels
    )
    since = GaugeMetricFamily(
        "guidewatch_overdue_since_timestamp_seconds",
        "The earliest of their deadlines.",
        labels=labels,
    )
    for values, times in dues.items():
        cases.add_metric(values, len(times))
        since.add_metric(values, min(times) / SECOND)
    return cases, since


class _Ages:
    """A histogram that takes a batch at once. prometheus-client's takes a lock for each value."""

    def __init__(self, bounds: Sequence[float]) -> None:
        self._bounds = bounds
        self._up_to = [0] * (len(bounds) + 1)
        self._sum = 0.0

    def add(self, milliseconds: Iterable[int], now: float) -> None:
        """Adds how long before `now` each of these times was."""
        times = sorted(milliseconds)
        older = [*(bisect_left(times, 1000 * (now - bound)) for bound in self._bounds), 0]
        self._up_to = [a + len(times) - b for a, b in zip(self._up_to, older, strict=True)]
        past = times[: bisect_left(times, 1000 * now)]  # a producer's clock may be ahead
        self._sum += len(past) * now - sum(past) / 1000

    def family(self, name: str, meaning: str) -> Metric:
        labels = [*(str(float(bound)) for bound in self._bounds), "+Inf"]
        buckets = list(zip(labels, self._up_to, strict=True))
        return HistogramMetricFamily(name, meaning, buckets, self._sum)
