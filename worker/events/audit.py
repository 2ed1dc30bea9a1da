"""A quality audit of a log: to how many cases each component applied, and how they fared."""

from collections import Counter
from typing import NamedTuple

from spec_compiler import CaseState, Monitor
from spec_compiler.internal import applied, lost_in


class Finding(NamedTuple):
    """Trace mode does not know whether a rule applied, and sees only its first breach."""

    component: str
    cases_applied: int | None
    cases_breached: int
    breaches: int | None

    @property
    def percent_clean(self) -> str:
        """Of the cases that it applied to. Only a clean sheet is 100.0."""
        if not self.cases_applied:
            return ""
        percent = 100 * (1 - self.cases_breached / self.cases_applied)
        return f"{min(percent, 99.9) if self.cases_breached else percent:.1f}"


class Audit:
    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.cases = 0
        self.still_open = 0
        self._applied: Counter[str] = Counter()
        self._breached: Counter[str] = Counter()
        self._breaches: Counter[str] = Counter()

    def add(self, case_id: str, state: CaseState) -> None:
        """Takes each episode of a case once, in its last state."""
        last = self.monitor.latest(state, case_id)
        assert last is not None, "a replay assesses the last step of every case"
        self.cases += 1
        self.still_open += not state.closed
        if self.monitor.continuous:
            self._applied.update({*applied(self.monitor, state), *last.breaches})
            self._breached.update(last.breaches.keys())
            self._breaches.update(last.breaches)
        else:
            self._breached.update(lost_in(last))

    def findings(self) -> list[Finding]:
        """One for each component, in the specification's order."""
        return [
            Finding(name, self._applied[name], self._breached[name], self._breaches[name])
            if self.monitor.continuous
            else Finding(name, None, self._breached[name], None)
            for name in self.monitor.costs
        ]

    def worst_first(self) -> list[Finding]:
        """Of the components that applied to any case."""
        relevant = [each for each in self.findings() if each.cases_applied]
        return sorted(relevant, key=lambda each: float(each.percent_clean))

    def breaches(self) -> int:
        return self._breaches.total()
