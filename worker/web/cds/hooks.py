"""From a hook's request and its case to the cards."""

from collections.abc import Iterator
from typing import NamedTuple

from spec_compiler import CaseState, Monitor
from spec_compiler.internal import SECOND, microseconds, moment_at, parsed, stamp
from worker.events.feeds.lines import Store
from worker.events.fhir.resources import id_in
from worker.web.cds import cards
from worker.web.cds.calls import Call, Calls, Draft
from worker.web.cds.cards import SEVERITIES, Card, Wording
from worker.web.cds.substitutes import Substitute, substitutes
from worker.web.cds.trial import Standing, Trial

HOOKS = {
    "patient-view": "Care that is owed or overdue, and guidelines that are breached or in conflict",
    "order-select": "What the selected orders would breach, or bring into conflict",
    "order-sign": "What the draft orders would breach, or bring into conflict",
}


class Held(NamedTuple):
    """A case as it has been committed, with the monitor that it goes on under."""

    case_id: str
    monitor: Monitor
    state: CaseState | None
    lines: Store
    """Its ledger. Changes to it are not kept."""

    def present(self, clock: str) -> str:
        """An order that was dated before the case's latest event would be a revision."""
        latest = self.state and self.state.time
        return stamp(max(microseconds(parsed(clock)), round((latest or 0) * SECOND) + 1))

    def at(self, now: str) -> Standing:
        if self.state is None or self.state.closed:
            return Standing(self.state, None)
        moment = moment_at(microseconds(parsed(now)))
        state, rung = self.monitor.advance(self.state, self.case_id, moment)
        return Standing(state, rung[-1] if rung else self.monitor.latest(state, self.case_id))


def cards_for(call: Call, calls: Calls, held: Held, now: str) -> list[Card]:
    """The urgent cards first, then the gravest. Raises `EventError`."""
    if call.hook == "patient-view":
        found = Wording(held.monitor).of_patient(held.at(now))
    else:
        found = _of_orders(call, calls, held, now)
    return sorted(found, key=lambda card: (not card.urgent, SEVERITIES.index(card.indicator)))


def _of_orders(call: Call, calls: Calls, held: Held, now: str) -> Iterator[Card]:
    orders, unread = calls.drafts(call, held.case_id, held.lines, now)
    selections = call.context.selections if call.hook == "order-select" else None
    selected = {id_in(each) for each in selections or ()}

    def is_asked_about(draft: Draft) -> bool:
        return not selected or draft.reference is None or id_in(draft.reference) in selected

    yield from (cards.not_checked(*each) for each in unread if is_asked_about(each[0]))
    if not orders:
        return
    trial, wording = Trial(held.monitor, held.at(now), orders), Wording(held.monitor)
    offers: dict[int, list[Substitute]] = {}
    for finding in trial.findings:
        asked = [each for each in finding.orders if is_asked_about(each.draft)]
        for order in (each for each in asked if id(each.draft) not in offers):
            # Half of a combined drug is no substitute for it.
            is_whole = sum(each.draft is order.draft for each in orders) == 1
            offers[id(order.draft)] = substitutes(order, trial, calls.mapping) if is_whole else []
        if asked:
            suggestions = [
                cards.suggestion(each, order.draft, call, is_first=not number)
                for order in asked
                for number, each in enumerate(offers[id(order.draft)])
            ]
            yield wording.of_finding(finding, trial.after, suggestions)
    if call.hook == "order-sign":  # an order that is only selected has no dose yet
        gaps = []
        for order, (_, assessment) in trial.signed:
            assert assessment is not None
            gaps += [f"{order.draft.name}: {each}" for each in assessment.warnings]
            gaps += ["The search for conflicts was cut short."] * (not assessment.exact)
        if gaps:
            yield cards.partly_checked(gaps)
