"""Which alerts one specification raises on a log, and another does not."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Literal, NamedTuple

from msgspec import Struct

from spec_compiler import Alert, Assessment, Event
from worker.advice import BREACHES


class Change(Struct):
    change: Literal["added", "removed"]
    case_id: str
    timestamp: str | None
    alert: Alert


class Raised(NamedTuple):
    timestamp: str | None
    alert: Alert


Alerts = dict[str, dict[Hashable, list[Raised]]]
"""By case, and by what makes two of them the same alert."""


def alerts_that_stand(assessed: Iterable[tuple[Event, Assessment]], *, by_key: bool) -> Alerts:
    """Less those that are withdrawn. Keys serve only if both specifications give them."""
    cases: Alerts = defaultdict(dict)
    identities: dict[str | None, Hashable] = {}
    for _, record in assessed:
        own = cases[record.case_id]
        for alert in record.alerts:
            if alert.kind == "withdrawn":
                identity = identities[alert.key]
                own[identity] = [each for each in own[identity] if each.alert.key != alert.key]
                continue
            moment = alert.due or (record.seq, record.timestamp, record.closed)
            is_keyed = by_key and alert.kind in BREACHES
            identity = alert.key if is_keyed else (alert.kind, frozenset(alert.components), moment)
            identities[alert.key] = identity
            own.setdefault(identity, []).append(Raised(record.timestamp, alert))
    return cases


def changes_between(old: Alerts, new: Alerts) -> list[Change]:
    """Case by case. A new cost, description or severity makes no other alert."""
    changes = []
    for case_id in {**old, **new}:
        before, after = old.get(case_id, {}), new.get(case_id, {})
        for identity in {**before, **after}:
            was, now = before.get(identity, []), after.get(identity, [])
            changes += [Change("removed", case_id, *each) for each in was[len(now) :]]
            changes += [Change("added", case_id, *each) for each in now[len(was) :]]
    return changes
