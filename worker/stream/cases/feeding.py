"""Enters what a feed says in its case's ledger, as a batch or a what-if has left that so far."""

from datetime import tzinfo

from worker.events.feeds.ledger import Ledger, Outcome
from worker.events.topic_records import Pending
from worker.stream.cases.changes import Changes
from worker.stream.cases.table import StoredCase


class CaseLines:
    def __init__(self, cases: Changes, case: bytes) -> None:
        self.has_changed = False
        self._cases = cases
        self._case = case

    def get(self, name: bytes, /) -> bytes | None:
        return self._cases.line(self._case, name)

    def __setitem__(self, name: bytes, value: bytes, /) -> None:
        self.has_changed = True
        self._cases.put_line(self._case, name, value)

    def enter(self, pending: Pending, stored: StoredCase, zone: tzinfo, now: str | None) -> Outcome:
        """An open case keeps the mode that it began in."""
        revises = None if stored.closed else stored.has_history
        return Ledger(self, pending.mapping, zone, revises).enter(pending.item, now)
