"""When a drug, a diagnosis or a stay has ended, given that several orders or records can overlap.

An order is often renewed before the old one is stopped. The patient is then still on the drug, so
that stop gives no event.
"""

from datetime import tzinfo
from itertools import zip_longest
from math import inf
from typing import NamedTuple

from msgspec import Struct

from spec_compiler.internal import parsed
from worker.events.feeds.items import Fact, digest
from worker.events.feeds.spans import Span

_MEMBERS_KEPT = 32


class Member(NamedTuple):
    spans: list[Span]
    planned: str | None
    """If nothing stops it, it outlasts others only until then."""
    revision: int


class Change(NamedTuple):
    id: str | None
    """Of the event for a new end. `None` if one is only undone."""
    time: str | None
    undoes: str | None
    """The id of the event that no longer stands."""


class Course(Struct, gc=False, array_like=True, tag=2):
    """All that would end by the same event."""

    members: dict[str, Member] = {}
    standing: dict[str, str | None] = {}
    """The id of each end's event, by its mark."""
    count: int = 0

    def follow(self, key: str, member: Member, prefix: str, zone: tzinfo) -> list[Change]:
        """Notes when one member was going on. New ids start with `prefix`."""
        self.members.pop(key, None)
        if len(self.members) >= _MEMBERS_KEPT:
            self._forget_one(zone)
        if member.spans:
            self.members[key] = member
        ends = self._ends(zone)
        undone = [self.standing.pop(mark) for mark in list(self.standing) if mark not in ends]
        new = [mark for mark in ends if mark not in self.standing]
        changes = []
        for mark, event_id in zip_longest(new, filter(None, undone)):
            if mark is not None:
                self.count += 1
                self.standing[mark] = f"{prefix}{self.count}"
            changes.append(Change(self.standing.get(mark), ends.get(mark) or None, event_id))
        return changes

    def _forget_one(self, zone: tzinfo) -> None:
        """The oldest that is over. Its end stays an event, and one that it outlasted stays none."""
        over = (key for key, each in self.members.items() if each.spans[-1].end is not None)
        del self.members[next(over, next(iter(self.members)))]
        self.standing = {mark: self.standing.get(mark) for mark in self._ends(zone)}

    def _ends(self, zone: tzinfo) -> dict[str, str]:
        """The times of those that nothing else outlasts, by their marks."""

        def seconds(time: str | None, otherwise: float = -inf) -> float:
            return parsed(time, zone).timestamp() if time else otherwise

        going_on = [
            (seconds(start), seconds(each.planned, inf) if end is None else seconds(end))
            for each in self.members.values()
            for start, end, _ in each.spans
            if end is not None or each.spans[-1].end is None
        ]
        ends = {}
        for key, each in self.members.items():
            for start, end, _ in each.spans:
                time = seconds(end)
                if end is not None and not any(a <= time < b for a, b in going_on):
                    # At the very time of its start, an end has to arrive after each version of it.
                    is_instant = end == (start or "")
                    ends[digest(time, key, each.revision) if is_instant else str(time)] = end
        return ends


def course_of(fact: Fact) -> str:
    labels = {n: v.casefold() if isinstance(v, str) else v for n, v in fact.labels.items()}
    return digest(fact.ended, labels)
