"""Words the cards."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple
from uuid import uuid4

from spec_compiler import Alert, Assessment, Monitor
from spec_compiler.internal import display_of, readable
from worker.advice import Advice, Choice, to_do_in, urgent_in, wait
from worker.events.fhir.elements import Json
from worker.text import plain, with_names, with_values
from worker.web.cds.calls import Call, Draft, Order
from worker.web.cds.substitutes import Substitute
from worker.web.cds.trial import Finding, Standing

SEVERITIES = ("critical", "warning", "info")

_LONGEST_SUMMARY = 139
_LONGEST_NAMES = 50
_MARKDOWN = re.compile(r"[\\`*_\[\]<>&|~#@$]|:(?=//)|(?<=www)\.|(?<=^\d)[.)]|^[-+]")


class Card(NamedTuple):
    summary: str
    indicator: str
    details: Sequence[str]
    """Plain sentences."""
    sources: Sequence[str] = ()
    suggestions: Sequence[Json] = ()
    at_stake: Sequence[str] = ()
    """The components that overriding the card sets aside."""
    drafts: Sequence[Draft] = ()
    urgent: bool = False
    """Whether it tells how to end a breach that still stands."""

    def as_json(self, otherwise: str) -> Json:
        """`otherwise` is the source of a card that has none."""
        label = self.sources[0] if self.sources else otherwise
        is_url = re.fullmatch(r"https?://[!-~]+", label)
        details = [*self.details, *(f"See also: {each}" for each in self.sources[1:])]
        if len(summary := plain(self.summary)) > _LONGEST_SUMMARY:
            details.insert(0, self.summary)
        card: dict[str, Any] = {
            "summary": _cut(summary, _LONGEST_SUMMARY),
            "indicator": self.indicator,
            "detail": "\n\n".join(_MARKDOWN.sub(_escaped, plain(each)) for each in details),
            "source": {"label": plain(label), **({"url": label} if is_url else {})},
            "suggestions": self.suggestions,
            "selectionBehavior": self.suggestions and "at-most-one",
        }
        return {name: value for name, value in card.items() if value}


class Wording:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._display = partial(display_of, monitor)

    def of_finding(self, finding: Finding, after: Standing, suggestions: Sequence[Json]) -> Card:
        alert, orders, assessment = finding
        drafts = list({id(each.draft): each.draft for each in orders}.values())
        names = _cut(" and ".join(each.name for each in drafts), _LONGEST_NAMES)
        if alert.kind in ("conflict", "at_risk"):
            card = self._of_conflict(alert.components, assessment)
            details = [alert.message, *self._evidence(alert, assessment), *card.details]
            card = card._replace(details=details)
            if alert.kind == "at_risk":
                summary = f"Depending on a result: {card.summary}"
                card = Card(summary, "info", details, card.sources)
        else:
            (name,) = alert.components
            does = "would breach" if alert.message else "would add to the breach of"
            details = [
                f'Signing {" and ".join(map(_named, orders))} {does} the rule "{name}".',
                *self._evidence(alert, assessment),
                *(f"If it is signed: {self._item(each)}" for each in _to_do(after, name)),
            ]
            card = self._of_rule(name, self._title(name), details)
        summary = f"{names}: {card.summary}"
        return card._replace(summary=summary, suggestions=suggestions, drafts=drafts)

    def of_patient(self, standing: Standing) -> Iterator[Card]:
        """What somebody can still do something about."""
        if (assessment := standing.assessment) is None or assessment.closed:
            return
        for conflict in assessment.conflicts:
            yield self._of_conflict(conflict, assessment)
        advised = (name for each in assessment.recommended for name in each.because)
        in_breach = filter(standing.is_in_breach, assessment.breaches)
        urgent = urgent_in(assessment)
        for name in dict.fromkeys((*urgent, *assessment.overdue, *in_breach, *advised)):
            if name in assessment.overridden:
                continue
            title = self._title(name)
            details = [
                f"Do now: {self._item(each)}" if each.kind == "Do now" else self._item(each)
                for each in _to_do(standing, name)
            ]
            dues = [e.due for e in assessment.recommended if e.due and name in e.because]
            if missed := assessment.overdue.get(name):
                card = self._of_rule(name, f"Overdue since {self._time(missed)}: {title}", details)
                yield card._replace(urgent=name in urgent)
            elif standing.is_in_breach(name):
                yield self._of_rule(name, f"Not met: {title}", details)._replace(
                    urgent=name in urgent
                )
            elif standing.is_unmet(name):  # routine care that is not owed yet gets no card
                when = f"Due by {self._time(min(dues))}" if dues else "To do"
                card = self._of_rule(name, f"{when}: {title}", details)
                yield card if dues or card.indicator == "critical" else _mild(card)

    def _of_rule(self, name: str, summary: str, details: Sequence[str]) -> Card:
        severity = self._monitor.severities[name]
        return Card(summary, severity, details, self._sources([name]), at_stake=[name])

    def _of_conflict(self, names: Sequence[str], assessment: Assessment) -> Card:
        """Overriding it gives up what is cheapest. The other rules go on protecting the patient."""
        monitor = self._monitor
        ways = [[name for name in each.give_up if name in names] for each in assessment.options]
        details = [
            f"Way out: give up {'; '.join(map(self._title, each.give_up))} (cost {each.cost})."
            for each in assessment.options
        ]
        return Card(
            f"Cannot {'all ' * (len(names) > 1)}be met: {'; '.join(map(self._title, names))}",
            min((monitor.severities[name] for name in names), key=SEVERITIES.index),
            details,
            self._sources(names),
            at_stake=next(filter(None, ways), ()),
        )

    def _evidence(self, alert: Alert, assessment: Assessment) -> Iterator[str]:
        for each in alert.evidence:
            if each.timestamp != assessment.timestamp:
                when = f", {self._time(each.timestamp)}" if each.timestamp else ""
                values = {k: self._display(v) or v for k, v in each.attributes.items()}
                yield f"On record: {with_values(each.activity, values)}{when}."

    def _item(self, item: Advice | Choice) -> str:
        """One sentence, so that no way of a choice can be read without the others."""
        if isinstance(item, Advice):
            return f"{self._advice(item)}."
        ways = (
            f"({number}) {' AND '.join(map(self._advice, way))}"
            for number, way in enumerate(item.ways, 1)
        )
        return f"ONE of these: {'; OR '.join(ways)}."

    def _advice(self, advice: Advice) -> str:
        parts = [advice.activity or "Any unrelated activity"]
        parts += [f"where {with_names(advice.when, self._display)}"] if advice.when else []
        if advice.not_before:
            words, time = wait(advice.not_before)
            parts.append(f"{words} {self._time(time)}")
        if advice.due:
            parts.append(f"{'was due' if advice.overdue else 'due'} by {self._time(advice.due)}")
        return ", ".join(parts) + (f" ({'; '.join(advice.caveats)})" if advice.caveats else "")

    def _title(self, name: str) -> str:
        return self._monitor.descriptions.get(name, name)

    def _sources(self, names: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(filter(None, map(self._monitor.sources.get, names))))

    def _time(self, timestamp: str) -> str:
        return readable(timestamp, self._monitor.timezone)


def not_checked(draft: Draft, cause: str) -> Card:
    summary = f"{_cut(draft.name, _LONGEST_NAMES)}: not checked against the guidelines"
    return Card(summary, "warning", [cause], drafts=[draft])


def partly_checked(doubts: Sequence[str]) -> Card:
    return Card("These orders could be checked only in part", "info", list(dict.fromkeys(doubts)))


def out_of_date(cause: str) -> Card:
    return Card(
        "The guideline checks may not have this patient's latest events", "warning", [cause]
    )


def suggestion(substitute: Substitute, draft: Draft, call: Call, *, is_first: bool) -> Json:
    """A draft's substitutes are alternatives, so the label of each but the first says "Or"."""
    verb = "Order" if is_first else "Or order"
    removal = {"type": "delete", "description": plain(f"Remove {draft.name}")}
    addition = {
        "type": "create",
        "description": plain(f"Order {substitute.name}, and choose its dose"),
        "resource": substitute.resource(draft.resource, call),
    }
    return {
        "uuid": str(uuid4()),
        "label": plain(f"{verb} {substitute.name} instead of {draft.name}"),
        "actions": [
            removal | ({"resourceId": draft.reference} if draft.reference else {}),
            addition,
        ],
    }


def _to_do(standing: Standing, component: str) -> list[Advice | Choice]:
    items = to_do_in(standing.assessment) if standing.assessment else []
    return [each for each in items if component in each.because]


def _named(order: Order) -> str:
    return f"the end of {order.draft.name}" if order.is_stop else order.draft.name


def _mild(card: Card) -> Card:
    return card._replace(indicator="info")


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def _escaped(found: re.Match[str]) -> str:
    return f"\\{found[0]}"
