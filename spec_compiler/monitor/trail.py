"""The few earlier events that an alert may have to cite, in continuous mode.

Each is kept for as long as some part has a claim on it: while a tracker remembers it, or as one of
the last two kinds of event that moved any other part.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from spec_compiler.automata.trackers.tracker import Mark, Marks
from spec_compiler.monitor.records import Evidence

Claim = tuple[int, Mark | None]
"""A slot, and the mark by which it remembers the event."""

Cited = tuple[int, str | None, str | None, str | None, tuple[tuple[str, Any], ...]]
"""The fields of `Evidence`."""

Trail = tuple[tuple[Cited, tuple[Claim, ...]], ...]
"""The oldest first. Plain tuples, as MessagePack gives them back."""


def extended(trail: Trail, moved: Mapping[int, Marks | None], event: Cited | None) -> Trail:
    """`moved` is a turn's. There is no `event` at a deadline."""
    unclaimed = {slot: set(marks) for slot, marks in moved.items() if marks is not None}
    has_previous: set[int] = set()

    def stands(claim: Claim, cited: Cited) -> bool:
        slot, mark = claim
        if slot in unclaimed:
            is_remembered = mark in unclaimed[slot]
            unclaimed[slot].discard(mark)
            return is_remembered
        if slot not in moved or event is None:
            return True
        if slot in has_previous or cited[1] == event[1]:
            return False
        has_previous.add(slot)
        return True

    kept = []
    for cited, claims in reversed(trail):
        if any(slot in moved for slot, _ in claims):
            if standing := tuple([claim for claim in claims if stands(claim, cited)]):
                kept.append((cited, standing))
        else:
            kept.append((cited, claims))
    own: list[Claim] = [(slot, None) for slot, marks in moved.items() if marks is None]
    own += [
        (slot, m)
        for slot, marks in unclaimed.items()
        for m in dict.fromkeys(moved[slot] or ())
        if m in marks
    ]
    kept.reverse()
    return (*kept, (event, tuple(sorted(own, key=_slot)))) if event and own else tuple(kept)


def claimed(trail: Trail, slots: Collection[int], marks: Collection[Mark] | None) -> list[Cited]:
    """The events that these slots remember by one of `marks`, or by none."""
    return [
        cited
        for cited, claims in trail
        if [s for s, m in claims if s in slots and (marks is None or m is None or m in marks)]
    ]


def as_evidence(events: Iterable[Cited], tested: Collection[str]) -> tuple[Evidence, ...]:
    return tuple(
        [
            Evidence(*each[:4], {name: value for name, value in each[4] if name in tested})
            for each in events
        ]
    )


def _slot(claim: Claim) -> int:
    return claim[0]
