"""What one shard has read of one partition of the events topic."""

import math
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

from spec_compiler.internal import parsed
from worker.stream.order.chunks import Arrival, Chunk

PEEK_AFTER_SECONDS = 0.25
"""Most transactions end sooner, and are not worth reading twice."""


class _Mark(NamedTuple):
    asked: float
    end: int


class Hidden(NamedTuple):
    """A case's records that an open transaction holds back, be they its own or behind it."""

    first_sent: int
    last_offset: int


class Lane:
    def __init__(self, offset: int, *, carries: bool, is_new: bool) -> None:
        self.read = offset
        self.end = offset
        self.carries = carries
        """Whether the shard's events are known to come this way."""
        self.is_new = is_new
        """Whether the shard has never read this topic, and so cannot have missed any of it."""
        self.waiting: list[Arrival] = []
        self.hidden: dict[bytes, Hidden] = {}
        self.known_until = -math.inf
        """All that the partition held at this monotonic time is taken, waiting or hidden."""
        self.sent = -1
        """The Kafka timestamp that reading has got to, roughly."""
        self.is_behind = True
        self.silence = 0.0
        """For how long the partition has been asked in vain, in seconds."""
        self._last_sent = -1
        self._peeked = offset
        self._is_blocked = False
        self._mark: _Mark | None = None
        self._latest: dict[bytes, Arrival] = {}

    @property
    def offset(self) -> int:
        """Before which all is taken."""
        return self.waiting[0].offset if self.waiting else self.read

    def peek_from(self, now: float) -> int | None:
        """Where to read uncommitted records, if an open transaction is in the way."""
        if self._is_blocked and self._mark and now - self._mark.asked > PEEK_AFTER_SECONDS:
            return max(self.read, self._peeked)
        return None

    def add(self, chunk: Chunk, arrivals: Sequence[Arrival], zone: tzinfo) -> int:
        """Returns the size of what is new in it."""
        if chunk.start < self.read:
            arrivals = [each for each in arrivals if each.offset >= self.read]
        latest, size = self._latest, 0
        for arrival in arrivals:
            # Within a millisecond the events' own times decide. A case keeps its partition's order.
            timestamp = arrival.events[0].timestamp if arrival.events else None
            place = arrival.sent, parsed(timestamp, zone).timestamp() if timestamp else math.inf
            before = latest.get(arrival.key)
            arrival.place = place if before is None or before.place < place else before.place
            latest[arrival.key] = arrival
            size += arrival.size
        self.waiting += arrivals
        self.carries = self.carries or any(each.events for each in arrivals)
        self.read, self.is_new = chunk.stop, False
        if chunk.sent is not None:  # a whole chunk can be from one producer whose clock is ahead
            self.sent, self._last_sent = min(self._last_sent, chunk.sent), chunk.sent
        self.is_behind = self.read < chunk.stable
        self._is_blocked = not self.is_behind and self.read < chunk.end
        if self.hidden and chunk.start < chunk.stop:
            self.hidden = {k: h for k, h in self.hidden.items() if h.last_offset >= self.read}
        self._heard(chunk)
        return size

    def add_peeked(self, chunk: Chunk, arrivals: Sequence[Arrival]) -> None:
        if not chunk.start <= max(self.read, self._peeked) <= chunk.stop:
            return
        for arrival in arrivals:
            if arrival.events and arrival.offset >= self.read:
                known = self.hidden.get(arrival.key)
                sent = min(known.first_sent, arrival.sent) if known else arrival.sent
                self.hidden[arrival.key] = Hidden(sent, arrival.offset)
        self._peeked = chunk.stop
        self._heard(chunk)

    def drop_taken(self) -> None:
        if self.waiting:
            self.waiting = [each for each in self.waiting if not each.taken]
            if len(self._latest) > 2 * len(self.waiting):
                self._latest = {each.key: each for each in self.waiting}

    def _heard(self, chunk: Chunk) -> None:
        """A busy partition is never read to its end, but does pass where it ended a moment ago."""
        self.end, self.silence = chunk.end, 0.0
        seen = max(self.read, self._peeked)
        if self._mark and seen >= self._mark.end:
            self.known_until, self._mark = self._mark.asked, None
        if seen >= chunk.end:
            self.known_until, self._mark = chunk.asked, None
        elif self._mark is None:
            self._mark = _Mark(chunk.asked, chunk.end)
