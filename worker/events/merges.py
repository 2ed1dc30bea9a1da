"""Gets a merged case's events to where they count. The worker and `replay` both go by this."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler import Assessment, CaseState, Event, EventError, Monitor
from spec_compiler.internal import events_in, given_up, reviser_of, taken_in

MAX_HANDOVER_BYTES = 2_000_000
"""A longer history goes in several pieces, each of which is a revision."""


class Merge(NamedTuple):
    """What is left of a case that has been merged into another."""

    source: str
    into: str
    sent: int
    """Tells the older of two merges."""


class Handover(NamedTuple):
    """A history, or one later event, on its way."""

    way: tuple[Merge, ...]
    entries: Sequence[bytes] = ()
    event: Event | None = None

    @property
    def case_id(self) -> str:
        return self.way[-1].into


class Result(NamedTuple):
    state: CaseState
    assessments: Sequence[Assessment] = ()
    merge: Merge | None = None
    """The case's, from now on."""
    handovers: Sequence[Handover] = ()
    refused: Sequence[tuple[Event, EventError]] = ()


def merged(
    monitor: Monitor, state: CaseState, merge: Merge | None, event: Event, sent: int
) -> Result:
    """For an event that merges its case, or whose case has been merged. Raises `EventError`."""
    into = event.merge_into
    if merge is not None:
        if into is None:
            return Result(state, (), merge, [Handover((merge,), event=event)])
        if into != merge.into:
            raise EventError(f"the case has already been merged into {merge.into!r}")
        return Result(state, (), merge)
    if event != Event(
        event.case_id, None, event.attributes, event.timestamp, event.id, merge_into=into
    ):
        raise EventError("a merge is a record of its own, with no activity, end or other revision")
    if not into or into == event.case_id:
        raise EventError("merge_into must name another case")
    merge = Merge(event.case_id, into, sent)
    state, assessments, entries = given_up(reviser_of(monitor), state, event)
    return Result(state, assessments, merge, [Handover((merge,), p) for p in _pieces(entries)])


def received(
    monitor: Monitor, state: CaseState, merge: Merge | None, handover: Handover, sent: int | None
) -> Result:
    """By the case that it was sent to, which may have been merged in its turn."""
    if merge is not None and not _is_undone(merge, handover.way):
        return Result(state, (), merge, [handover._replace(way=(*handover.way, merge))])
    case_id, source, event = handover.case_id, handover.way[0].source, handover.event
    try:
        if event is None:
            state, assessments, refused = taken_in(
                reviser_of(monitor), state, case_id, source, handover.entries
            )
            return Result(state, assessments, refused=refused)
        charted_under = None if source == case_id else source
        moved = replace(event, case_id=case_id)
        return Result(*reviser_of(monitor).step(state, moved, False, charted_under, sent))
    except EventError as error:
        events = events_in(handover.entries, source) if event is None else [event]
        return Result(state, (), merge, refused=[(each, error) for each in events])


def _is_undone(merge: Merge, way: Sequence[Merge]) -> bool:
    """Where merges go round in a circle, the oldest gives way."""
    for start, each in enumerate(way):
        if each.source == merge.into:
            circle = [*way[start:], merge]
            return merge == min(circle, key=lambda each: (each.sent, each.source))
    return False


def _pieces(entries: Sequence[bytes]) -> Iterator[list[bytes]]:
    """At least one, so that even an empty case is known to have been merged."""
    piece: list[bytes] = []
    size = 0
    for entry in entries:
        if size + len(entry) > MAX_HANDOVER_BYTES:
            yield piece
            piece, size = [], 0
        piece.append(entry)
        size += len(entry)
    yield piece
