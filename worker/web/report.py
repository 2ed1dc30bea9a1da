"""The report of a log: one HTML file with a summary, and the timelines of the worst cases."""

from collections import Counter
from collections.abc import Iterator, Mapping
from heapq import heappop, heappush
from typing import NamedTuple

from markupsafe import Markup

from spec_compiler import Assessment, Monitor, Verdict
from spec_compiler.internal import lost_in, total_cost
from worker.events.audit import Audit
from worker.events.replaying import Story
from worker.web.pages import template

# Of timelines. A browser opens such a page in a few seconds.
MAX_CASES = 2_000
MAX_BYTES = 8_000_000
MAX_ROWS = 500

_ENDS = 100
_UNFOLDED = 5
_LANES = 12


_Rank = tuple[int, int, int]
"""Higher is worse: by cost, then by alerts, and then the earlier case."""


class _Case(NamedTuple):
    rank: _Rank
    section: Markup
    size: int


class _Row(NamedTuple):
    assessment: Assessment
    attributes: Mapping[str, object]
    before: Assessment | None
    skipped: int
    """How many rows are left out before it."""


class HtmlReport:
    def __init__(self, monitor: Monitor, log: str) -> None:
        self._monitor = monitor
        self._log = log
        self._order = {name: position for position, name in enumerate(monitor.costs)}
        self._cases: list[_Case] = []
        """A heap, with the mildest on top."""
        self._size = 0
        self._left_out: _Rank | None = None
        """The worst of those that did not fit."""
        self._totals: Counter[str] = Counter()
        self._lost: Counter[str] = Counter()
        self._missed: Counter[str] = Counter()
        self._clashes: Counter[tuple[str, ...]] = Counter()

    def add(self, story: Story) -> None:
        last = story[-1][0]
        kinds: Counter[str] = Counter()
        missed: dict[str, str] = {}
        clashes = set()
        for assessment, _ in story:
            self._totals["inexact"] += not assessment.exact
            for alert in assessment.alerts:
                kinds[alert.kind] += 1
                if alert.kind == "conflict":
                    clashes.add(alert.components)
                elif alert.kind == "deadline":
                    missed[alert.key or str(len(missed))] = alert.components[0]
                elif alert.kind == "withdrawn" and alert.key in missed:
                    del missed[alert.key]
        kinds["deadline"] = len(missed)
        self._missed.update(missed.values())
        self._clashes.update(clashes)
        self._lost.update(lost_in(last))
        self._totals.update(
            cases=1,
            events=last.seq - last.closed,
            unharmed=not last.breaches
            if self._monitor.continuous
            else last.verdict is not Verdict.PERMANENTLY_VIOLATED,
            clashing=bool(clashes),
            cost=total_cost(last),
        )
        rank = (total_cost(last), kinds.total(), -self._totals["cases"])
        if self._left_out is None or rank > self._left_out:
            section = template("timeline.html").render(
                rows=list(_rows(story)),
                lanes=self._lanes(story),
                kinds=kinds,
                monitor=self._monitor,
            )
            self._keep(_Case(rank, Markup(section), len(section.encode())))

    def _keep(self, case: _Case) -> None:
        heappush(self._cases, case)
        self._size += case.size
        while len(self._cases) > MAX_CASES or (self._size > MAX_BYTES and len(self._cases) > 1):
            self._left_out, _, size = heappop(self._cases)
            self._size -= size

    def text(self, audit: Audit) -> Iterator[str]:
        return template("report.html").generate(
            monitor=self._monitor,
            log=self._log,
            audit=audit,
            totals=self._totals,
            lost=self._lost.most_common(),
            missed=self._missed,
            clashes=self._clashes.most_common(),
            cases=sorted(self._cases, reverse=True),
            left_out=self._left_out,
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


def _rows(story: Story) -> Iterator[_Row]:
    """Of a long case: its beginning, its end, and the first alerts and warnings in between."""
    before, skipped, room = None, 0, MAX_ROWS - 2 * _ENDS
    is_short, end = len(story) <= MAX_ROWS, len(story) - _ENDS
    for number, (assessment, attributes) in enumerate(story):
        is_shown = is_short or not _ENDS <= number < end
        if not is_shown and room and (assessment.alerts or assessment.warnings):
            is_shown, room = True, room - 1
        if is_shown:
            yield _Row(assessment, attributes, before, skipped)
        before, skipped = assessment, 0 if is_shown else skipped + 1
