"""Remembers the cards that can be overridden, and turns feedback on them into overrides."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal
from uuid import uuid4

from msgspec import Struct

from spec_compiler import Event, EventError
from spec_compiler.internal import SECOND, microseconds, parsed, stamp
from worker.web.cds.cards import Card
from worker.web.cds.hooks import Held

CARDS_REMEMBERED = 100_000
REASONS = {
    "benefit": "The benefit outweighs the risk",
    "monitored": "The patient is closely monitored",
    "tolerated": "The patient has tolerated this before",
    "declined": "The patient declines the alternative",
    "not-applicable": "The rule does not apply to this patient",
}
REASON_SYSTEM = "urn:guidewatch:override-reason"

_LONGEST_REASON = 1_000
_LONGEST_DRAFTING = 3_600 * SECOND


class Coding(Struct):
    code: str | None = None
    system: str | None = None
    display: str | None = None


class Reason(Struct, rename="camel"):
    reason: Coding | None = None
    user_comment: str | None = None

    def in_words(self) -> str:
        coding = self.reason or Coding()
        known = REASONS.get(coding.code or "") if coding.system in (None, REASON_SYSTEM) else None
        parts = (known or coding.display or coding.code, self.user_comment)
        return ": ".join(each.strip() for each in parts if each and each.strip())[:_LONGEST_REASON]


class Outcome(Struct, rename="camel"):
    card: str
    outcome: Literal["accepted", "overridden"]
    override_reason: Reason | None = None


class Feedback(Struct):
    feedback: list[Outcome]

    def reasons(self) -> dict[str, str]:
        """By card. To click a card away is no decision to switch its rule off."""
        overridden = (each for each in self.feedback if each.outcome == "overridden")
        given = ((e.card.lower(), (e.override_reason or Reason()).in_words()) for e in overridden)
        return {card: reason for card, reason in given if reason}


@dataclass(slots=True)
class _Issued:
    case_id: str
    components: Sequence[str]
    by: str | None
    since: int
    is_published: bool = False


class Overrides:
    def __init__(self, publish: Callable[[Sequence[Event]], object], lasts: float | None) -> None:
        """`publish` blocks until Kafka has the events, or raises `BrokerError`."""
        self.lasts = lasts
        self._publish = publish
        self._issued: OrderedDict[str, _Issued] = OrderedDict()
        self._under_way: dict[str, asyncio.Event] = {}

    def issue(self, card: Card, held: Held, user: str | None, now: str) -> str:
        """Returns the card's uuid."""
        # An event with a wrong date can have put the case's own time in the future.
        since = _since(card, held, min(microseconds(parsed(now)), time.time_ns() // 1000))
        uuid = str(uuid4())
        self._issued[uuid] = _Issued(held.case_id, card.at_stake, user, since)
        if len(self._issued) > CARDS_REMEMBERED:
            self._issued.popitem(last=False)
        return uuid

    async def publish(self, reasons: dict[str, str], now: str) -> list[str]:
        """Returns those of the cards that were issued here."""
        own = {uuid: self._issued[uuid] for uuid in reasons if uuid in self._issued}
        while earlier := next(filter(None, map(self._under_way.get, own)), None):
            await earlier.wait()
        if new := {uuid: card for uuid, card in own.items() if not card.is_published}:
            events = [e for u, card in new.items() for e in self._events(u, card, reasons[u], now)]
            self._under_way |= dict.fromkeys(new, done := asyncio.Event())
            try:
                await asyncio.to_thread(self._publish, events)
                for card in new.values():
                    card.is_published = True
            finally:
                for uuid in new:
                    del self._under_way[uuid]
                done.set()
        return list(own)

    def _events(self, uuid: str, card: _Issued, reason: str, now: str) -> list[Event]:
        """Their ids make a retry of what Kafka took without saying so."""
        given = {"reason": reason, **({"by": card.by} if card.by else {})}
        if self.lasts is not None:
            start = max(card.since, microseconds(parsed(now)))
            given["until"] = stamp(start + round(self.lasts * SECOND))
        return [
            Event(
                card.case_id,
                timestamp=stamp(card.since),
                id=f"card-{uuid}-{number}",
                override={"component": name, **given},
            )
            for number, name in enumerate(card.components, 1)
        ]


def _since(card: Card, held: Held, now: int) -> int:
    """A signed order keeps the time at which it was drafted, and its override has to be earlier."""
    times = [now]
    for draft in card.drafts:
        if isinstance(written := draft.resource.get("authoredOn"), str):
            with suppress(EventError):
                times.append(microseconds(parsed(written, held.monitor.timezone)))
    earliest = min(each for each in times if each >= now - _LONGEST_DRAFTING)
    return earliest - SECOND * bool(card.drafts)
