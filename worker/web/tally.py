"""What one batch adds to the metrics, once it is committed. Plain counts, as they are cheap."""

from collections import defaultdict
from collections.abc import Mapping

from spec_compiler import Assessment
from spec_compiler.monitor.arrival import LATE


class Tally:
    def __init__(self) -> None:
        self.outcomes: dict[str, int] = defaultdict(int)
        self.rejections: dict[str, int] = defaultdict(int)
        self.alerts: dict[tuple[str, tuple[str, ...]], int] = defaultdict(int)
        """By kind and components."""
        self.conflict_costs: dict[tuple[str, ...], int] = defaultdict(int)
        self.assessments = self.late = self.inexact = 0
        self.published: list[int] = []
        """When each event that has an answer on the alerts topic was sent, in milliseconds."""

    def assessed(self, assessment: Assessment, costs: Mapping[str, int]) -> None:
        self.assessments += 1
        if not assessment.exact:
            self.inexact += 1
        if assessment.warnings:
            self.late += LATE in assessment.warnings
        for alert in assessment.alerts:
            self.alerts[alert.kind, alert.components] += 1
            if alert.kind == "conflict":
                self.conflict_costs[alert.components] += min(
                    map(costs.__getitem__, alert.components)
                )
