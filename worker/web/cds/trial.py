"""What would come of signing some orders together. Nothing here changes the case."""

from collections.abc import Sequence
from typing import NamedTuple

from spec_compiler import Alert, Assessment, CaseState, Event, Monitor, Recommendation, Verdict
from spec_compiler.internal import is_about
from worker.web.cds.calls import Order

_HARMS = ("violation", "deadline", "conflict", "at_risk")
_UNMET = (Verdict.TEMPORARILY_VIOLATED, Verdict.PERMANENTLY_VIOLATED)


class Standing(NamedTuple):
    state: CaseState | None
    assessment: Assessment | None

    @property
    def harms(self) -> list[Alert]:
        alerts = self.assessment.alerts if self.assessment else ()
        return [each for each in alerts if each.kind in _HARMS]

    @property
    def recommended(self) -> Sequence[Recommendation]:
        return self.assessment.recommended if self.assessment else ()

    def is_unmet(self, component: str) -> bool:
        return self.assessment is not None and self.assessment.components.get(component) in _UNMET

    def is_in_breach(self, component: str) -> bool:
        breaches = self.assessment.breaches if self.assessment else {}
        return component in breaches and self.is_unmet(component)


class Finding(NamedTuple):
    alert: Alert
    orders: list[Order]
    assessment: Assessment
    """The one that has the alert."""


class Trial:
    """Orders that are signed together have no sequence, but a case takes one event at a time.

    So an order is at fault if it does harm when it comes last, or if it still does once all the
    harmless ones have gone before it. The first finds a ban that a fellow order brings, and the
    second two orders of which each would hide the other's breach. Neither blames an order for
    lack of something that is signed with it.
    """

    def __init__(self, monitor: Monitor, before: Standing, orders: Sequence[Order]) -> None:
        self.before = before
        self.monitor = monitor
        self._found: dict[tuple[object, ...], Finding] = {}
        self.signed: list[tuple[Order, Standing]] = []
        """Each order with how the case stands after it."""
        self._without: dict[int, Standing] = {}
        self._sign(sorted(orders, key=lambda each: not each.is_stop))
        self.after = self.signed[-1][1] if orders else before
        for order, _ in self.signed[:-1]:
            self._note(order, self.then(self.without(order), order.event))
        for order in orders:
            self._note_added_harm(order)

    @property
    def findings(self) -> list[Finding]:
        return list(self._found.values())

    def then(self, standing: Standing, event: Event) -> Standing:
        state, assessments = self.monitor.step(standing.state, event)
        own = [each for each in assessments if each.activity is not None]
        return Standing(state, own[-1])

    def without(self, order: Order) -> Standing:
        """With all the others signed."""
        number = next(n for n, (each, _) in enumerate(self.signed) if each is order)
        if number not in self._without:
            standing = self.signed[number - 1][1] if number else self.before
            for other, _ in self.signed[number + 1 :]:
                standing = self.then(standing, other.event)
            self._without[number] = standing
        return self._without[number]

    def _sign(self, waiting: list[Order]) -> None:
        standing = self.before
        while waiting:
            tried = []
            for order in waiting:
                tried.append((order, self.then(standing, order.event)))
                if not tried[-1][1].harms:
                    del tried[:-1]
                    break
            for order, outcome in tried:
                self._note(order, outcome)
            order, standing = tried[0]
            self.signed.append(tried[0])
            waiting = [each for each in waiting if each is not order]

    def _note(self, order: Order, outcome: Standing) -> None:
        for alert in outcome.harms:
            assert outcome.assessment is not None
            self._add(alert, order, outcome.assessment)

    def _note_added_harm(self, order: Order) -> None:
        """A rule that is in breach has no second one, but would at once ask to stop this too."""
        for advice in self.after.recommended:
            breached = [name for name in advice.because if self.before.is_in_breach(name)]
            if breached and order.ending and is_about(advice, order.ending, self.monitor):
                assert self.after.assessment is not None
                for name in breached:
                    self._add(Alert("violation", (name,), ""), order, self.after.assessment)

    def _add(self, alert: Alert, order: Order, assessment: Assessment) -> None:
        key = (alert.kind, alert.components)
        orders = self._found.setdefault(key, Finding(alert, [], assessment)).orders
        if not any(each is order for each in orders):
            orders.append(order)
