"""Finds, for each partition, a time before which all events for its cases have been assessed.

Only up to there may a deadline pass or a case count as idle: a backlog may hold its next event.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from faust.types import TP

from worker.stream.faust_app.workarounds import Offsets, Progress


class Horizon(NamedTuple):
    wall: float
    """In seconds since 1970."""
    event_time: int | None
    """What the event clock showed then."""


class _Mark(NamedTuple):
    time: Horizon
    upstream: Offsets
    own: Offsets


class Horizons:
    """A busy partition is never without lag, but it does pass where it ended a moment ago."""

    def __init__(self) -> None:
        self._marks: dict[int, _Mark] = {}

    def passed(
        self,
        now: Horizon,
        progress: Progress,
        reached: Offsets,
        feeders: Mapping[int, Collection[TP]],
    ) -> dict[int, Horizon]:
        """`progress` was asked for after `now`, and `reached` is where this worker has got to.

        `feeders` holds, for each of its partitions, those that have forwarded events to it.
        """
        passed = {}
        for number, upstream in feeders.items():
            own = {tp: end for tp, end in progress.ends.items() if tp.partition == number}
            fresh = _Mark(now, {tp: progress.ends[tp] for tp in upstream}, own)
            mark = self._marks.get(number, fresh)
            if mark.upstream and _is_past(progress.committed, mark.upstream):
                mark = _Mark(mark.time, {}, own)  # now with all that the feeders have forwarded
            if not mark.upstream and _is_past(reached, mark.own):
                passed[number], mark = mark.time, fresh
            self._marks[number] = mark
        return passed


def _is_past(offsets: Offsets, ends: Offsets) -> bool:
    return all(offsets.get(tp, -1) >= end for tp, end in ends.items())
