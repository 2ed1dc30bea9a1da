"""The report of a log: one HTML file with a summary, and a timeline for each case."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from markupsafe import Markup

from spec_compiler import Monitor, Verdict
from spec_compiler.internal import lost_in, total_cost
from worker.events.audit import Audit
from worker.events.replaying import Story
from worker.web.pages import template

_UNFOLDED = 5
_LANES = 12


class _Case(NamedTuple):
    cost: int
    alerts: int
    section: Markup


class HtmlReport:
    def __init__(self, monitor: Monitor, log: str) -> None:
        self._monitor = monitor
        self._log = log
        self._order = {name: position for position, name in enumerate(monitor.costs)}
        self._cases: list[_Case] = []
        self._totals: Counter[str] = Counter()
        self._lost: Counter[str] = Counter()
        self._missed: Counter[str] = Counter()
        self._clashes: Counter[tuple[str, ...]] = Counter()

    def add(self, story: Story) -> None:
        last = story[-1][0]
        alerts = [alert for assessment, _ in story for alert in assessment.alerts]
        clashes = {alert.components for alert in alerts if alert.kind == "conflict"}
        missed = [alert.components[0] for alert in alerts if alert.kind == "deadline"]
        self._clashes.update(clashes)
        self._missed.update(missed)
        self._lost.update(lost_in(last))
        self._totals.update(
            events=last.seq - last.closed,
            unharmed=not last.breaches
            if self._monitor.continuous
            else last.verdict is not Verdict.PERMANENTLY_VIOLATED,
            clashing=bool(clashes),
            cost=total_cost(last),
            inexact=sum(not assessment.exact for assessment, _ in story),
        )
        section = template("timeline.html").render(
            story=story, lanes=self._lanes(story), alerts=alerts, monitor=self._monitor
        )
        self._cases.append(_Case(total_cost(last), len(alerts), Markup(section)))

    def text(self, audit: Audit) -> Iterator[str]:
        return template("report.html").generate(
            monitor=self._monitor,
            log=self._log,
            audit=audit,
            totals=self._totals,
            lost=self._lost.most_common(),
            missed=self._missed,
            clashes=self._clashes.most_common(),
            cases=sorted(self._cases, key=lambda case: (-case.cost, -case.alerts)),
            unfolded=_UNFOLDED,
        )

    def _lanes(self, story: Story) -> list[str]:
        """Of many components: all that came to harm, and those that were longest unmet."""
        if len(self._order) <= _LANES:
            return list(self._order)
        harmed = {name for a, _ in story for alert in a.alerts for name in alert.components}
        unmet = Counter(
            name
            for a, _ in story
            for name, verdict in a.components.items()
            if verdict is Verdict.TEMPORARILY_VIOLATED and name not in harmed
        )
        longest = dict(unmet.most_common(max(0, _LANES - len(harmed))))
        return sorted(harmed.union(longest), key=self._order.__getitem__)
