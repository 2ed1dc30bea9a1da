"""Every case's ledger, for a log that is read without Kafka."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import tzinfo

from spec_compiler import Event, EventError
from spec_compiler.internal import CodeMapping
from worker.events.feeds.items import Reading
from worker.events.feeds.ledger import Ledger
from worker.events.feeds.remarks import Remarks
from worker.events.options import Note, Reject


class Ledgers:
    def __init__(self, zone: tzinfo, note: Note, reject: Reject) -> None:
        self.remarks = Remarks(note)
        self._zone = zone
        self._reject = reject
        self._lines: dict[str, dict[bytes, bytes]] = defaultdict(dict)

    def events(self, reading: Reading, mapping: CodeMapping | None, what: str) -> Iterator[Event]:
        """`what` is the feed's word for the things that it reads."""
        for error in reading.errors:
            self._reject(error)
        self.remarks.add(reading, what)
        for item in reading.items:
            assert mapping is not None, "nothing is read without one"
            outcome = Ledger(self._lines[item.case_id], mapping, self._zone).enter(item)
            for doubt in outcome.doubts:
                self.remarks.doubt(EventError(f"case {item.case_id!r}: {doubt}", item.where))
            for event, warnings in outcome.events:
                for warning in warnings:
                    self.remarks.warn(warning, EventError(item.key, item.where))
                if event.merge_into is not None:
                    # So that an order can be stopped under the id that the patient has now.
                    lines = self._lines[event.merge_into]
                    lines |= self._lines[event.case_id] | lines
                yield event
