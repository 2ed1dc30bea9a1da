"""Every metric, in one place. No label holds a case id or an attribute's value."""

from collections.abc import Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector

from spec_compiler.monitor.records import AlertKind

OUTCOMES = ("applied", "repeated", "forwarded", "rejected", "skipped")
ALERT_KINDS = get_args(AlertKind)


class Metrics:
    """Counters move only once their batch is committed."""

    def __init__(self) -> None:
        registry = self.registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, namespace="guidewatch", registry=registry)

        def gauge(name: str, meaning: str) -> Gauge:
            return Gauge(name, meaning, namespace="guidewatch", registry=registry)

        events = counter(
            "events", "Events and FHIR resources read, by what became of them.", "outcome"
        )
        alerts = counter("alerts", "Alerts raised.", "kind")
        self._events = {outcome: events.labels(outcome) for outcome in OUTCOMES}
        self._alerts = {kind: alerts.labels(kind) for kind in ALERT_KINDS}
        self._late = counter("late_events", "Events that were older than the one before them.")
        self._inexact = counter("inexact_assessments", "Assessments whose advice is not proven.")
        self.broker_faults = counter("broker_faults", "Times that a partition had to start over.")
        self.open_cases = gauge("open_cases", "Open cases on this worker's partitions.")
        self.lag = gauge("consumer_lag", "Offsets not yet assessed on this worker's partitions.")

    def count(
        self, outcomes: Mapping[str, int], alerts: Mapping[str, int], late: int, inexact: int
    ) -> None:
        for outcome, count in outcomes.items():
            self._events[outcome].inc(count)
        for kind, count in alerts.items():
            self._alerts[kind].inc(count)
        self._late.inc(late)
        self._inexact.inc(inexact)
