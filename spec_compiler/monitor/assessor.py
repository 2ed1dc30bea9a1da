"""From a case's position and an event to the next position and what there is to say about it."""

from functools import lru_cache
from typing import Any

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.stepper import Letter, Stepper
from spec_compiler.automata.triggers import Triggers
from spec_compiler.monitor.alerts import news
from spec_compiler.monitor.case import Position
from spec_compiler.monitor.missing import MissingValues
from spec_compiler.monitor.outlook import Outlook, Outlooks
from spec_compiler.monitor.records import Alert, Event

Findings = tuple[Any, ...]
"""An assessment's fields from `verdict` on."""


class Assessor:
    """Without trackers, all cases in one position share their findings."""

    def __init__(self, compiled: Compiled, budget: int) -> None:
        triggers = Triggers(compiled)
        self._compiled = compiled
        self._stepper = Stepper(compiled, triggers)
        self._outlooks = Outlooks(compiled, triggers, budget)
        self._missing = MissingValues(compiled)
        self._letter = self._stepper.letter
        self._assessed = lru_cache(maxsize=2_000)(self._assess)

    def at_start(self) -> Outlook:
        """Of a case without events."""
        return self._outlooks.while_open(())

    def assess(self, before: Position, event: Event) -> tuple[Position, bool, Findings]:
        """Also says whether the event is the case's last."""
        return self._assessed(before, self._letter(event.activity, event.attributes))

    def skim(self, before: Position, event: Event) -> tuple[Position, bool]:
        """Applies the event without assessing it, so what is news stays news."""
        letter = self._letter(event.activity, event.attributes)
        product, is_last = self._stepper.advanced(before.product, letter)
        return Position(product, before.lost, before.conflicts, before.risks), is_last

    def close(self, before: Position) -> Findings:
        outlook = self._outlooks.at_close(before.product)
        alerts = news(before, before.product, outlook, self._compiled, closing=True)
        return findings(outlook, alerts, ())

    def recall(self, before: Position, position: Position) -> Findings:
        """Those of the event that led from one position to the other, but for its warnings."""
        outlook = self._outlooks.while_open(position.product)
        alerts = news(before, position.product, outlook, self._compiled, closing=False)
        return findings(outlook, alerts, ())

    def cache_counts(self) -> dict[str, tuple[int, int]]:
        caches = {"assessment": self._assessed.cache_info(), **self._outlooks.cache_infos()}
        return {name: (info.hits, info.misses) for name, info in caches.items()}

    def timer(self, position: Position) -> int | None:
        """The moment after which there is something to say even without an event."""
        return None

    def ring(self, position: Position, now: int) -> tuple[Position, Findings] | None:
        """Goes on to the timer, if that is before `now`."""
        return None

    def _assess(self, before: Position, letter: Letter) -> tuple[Position, bool, Findings]:
        product, is_last = self._stepper.advance(before.product, letter)
        outlook = self._outlooks.while_open(product)
        alerts = news(before, product, outlook, self._compiled, closing=False)
        position = Position(product, outlook.lost, outlook.conflict_numbers, outlook.risk_numbers)
        return position, is_last, findings(outlook, alerts, self._lacking(before, letter))

    def _lacking(self, before: Position, letter: Letter) -> tuple[str, ...]:
        if len(letter) == 1:
            return ()
        listeners = self._stepper.listeners(before.product, letter[0])
        return self._missing.warnings(listeners, letter[0], self._stepper.values(letter))


def findings(outlook: Outlook, alerts: tuple[Alert, ...], warnings: tuple[str, ...]) -> Findings:
    return (
        outlook.verdict,
        outlook.cost_now,
        outlook.cost_best,
        outlook.exact,
        outlook.components,
        alerts,
        outlook.conflicts,
        outlook.options,
        outlook.recommended,
        outlook.avoid,
        outlook.plan,
        warnings,
    )
