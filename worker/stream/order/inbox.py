"""One shard's events from all partitions, held until none that is older can still turn up.

An event is *settled* once every partition has been read as far as it reached after the event was
received. In a backlog that is too large to hold, the oldest are let go before that, while the
partitions are read abreast by their Kafka timestamps.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Iterable, Sequence
from datetime import tzinfo
from itertools import chain
from operator import attrgetter

from worker.errors import SettingsError
from worker.stream.cases.checkpoint import Checkpoint, Source
from worker.stream.cases.parcels import Parcel
from worker.stream.kafka.metadata import is_same
from worker.stream.order.chunks import MAX_BYTES, Arrival, Chunk
from worker.stream.order.lane import Lane

log = logging.getLogger(__name__)

WINDOW_BYTES = 8 * 1024 * 1024
"""Within this much of a backlog, Kafka timestamps can be in any order at all."""

LIMIT_BYTES = 4 * WINDOW_BYTES
MAX_TAKEN = 5_000

PATIENCE_SECONDS, BACKLOG_PATIENCE_SECONDS = 1.0, 30.0
"""For a partition that does not answer and has never brought this shard an event: if it had been
read to its end, and if not. Any other is waited for as long as it takes."""


class Inbox:
    def __init__(self, shard: int, checkpoint: Checkpoint, events: Source, zone: tzinfo) -> None:
        """Goes on from `checkpoint`, unless that is about another topic than `events`."""
        self.shard = shard
        self.lanes: list[Lane] = []
        self.size = 0
        self.parcels: deque[tuple[int, Parcel]] = deque()
        """From the merges topic, each with its offset."""
        self._zone = zone
        self._is_starved = False
        self.checkpoint = own = checkpoint.copy()
        """As it will be once all that was taken is committed. `snapshot` adds the offsets."""
        same = [s.name == events.name and is_same(s.id, events.id) for s in own.sources]
        if not any(same):
            own.sources.append(Source(events.name, events.id))
        own.current = [*same, True].index(True)
        self._is_new = not own.source.offsets
        if checkpoint.sources and own.current != checkpoint.current:
            own.lost_at, own.told = time.time(), None
            self._log_change(checkpoint.source, events)

    def widen(self, partitions: int) -> None:
        source = self.checkpoint.source
        self.lanes += [
            Lane(
                source.offsets.get(number, 0),
                carries=number == self.shard or number in source.carriers,
                is_new=self._is_new,
            )
            for number in range(len(self.lanes), partitions)
        ]

    # What the feed asks, and brings.

    def wanted(self) -> dict[int, Lane]:
        """The partitions that are to be read on."""
        if self.size >= WINDOW_BYTES and not self._is_starved:
            return {}
        lanes = {n: lane for n, lane in enumerate(self.lanes) if self._has_room(lane)}
        behind = [lane.sent for lane in lanes.values() if lane.is_behind and not _is_excused(lane)]
        oldest = min(behind, default=math.inf)
        return {n: lane for n, lane in lanes.items() if lane.sent <= oldest or _is_excused(lane)}

    def add(self, partition: int, chunk: Chunk, *, committed: bool) -> None:
        """Takes a chunk that fits, whichever shard asked for it."""
        lane, arrivals = self.lanes[partition], chunk.arrivals.get(self.shard, ())
        if not committed:
            lane.add_peeked(chunk, arrivals)
        elif chunk.start <= lane.read <= chunk.stop and self._has_room(lane):
            self.size += lane.add(chunk, arrivals, self._zone)

    def skip(self, partition: int, offset: int, first: int, shards: int) -> None:
        """The partition does not hold `offset`, and starts at `first`."""
        lane, checkpoint = self.lanes[partition], self.checkpoint
        where = f"partition {partition} of {checkpoint.source.name}"
        if lane.read != offset:
            return
        if first <= offset:
            raise SettingsError(
                f"{where} ends before offset {offset}, which was already assessed, so Kafka has "
                "lost records that it had confirmed. Rebuild the cases under a new --app-id"
            )
        is_own = partition % shards == self.shard
        if is_own or lane.carries:
            log.log(
                logging.WARNING if lane.is_new else logging.ERROR,
                "Kafka deleted offsets %d to %d of %s before they were read; "
                "any events among them are not assessed",
                *(offset, first - 1, where),
            )
            if not lane.is_new:
                checkpoint.lost += (first - offset) * is_own  # so that the shards add up
                checkpoint.lost_at = time.time()
        lane.read = first

    def next_parcel(self, topic_id: bytes) -> int:
        """The offset from which to read the merges topic."""
        checkpoint = self.checkpoint
        if checkpoint.merges_id and not is_same(checkpoint.merges_id, topic_id):
            log.error("partition %d finds its merges topic made anew", self.shard)
            checkpoint.received = 0
        checkpoint.merges_id = topic_id
        return self.parcels[-1][0] + 1 if self.parcels else checkpoint.received

    def wait(self, seconds: float) -> None:
        for lane in self.wanted().values():
            lane.silence += seconds

    # What the shard takes.

    def known_until(self) -> float:
        """The monotonic time as of which all of the shard's events are taken, waiting or hidden."""
        times = [lane.known_until for lane in self.lanes if not _is_excused(lane)]
        return min(times, default=-math.inf)

    def in_order(self) -> list[Arrival]:
        """Those that can be taken now. Any first few of them can be, too."""
        lanes, settled = [lane for lane in self.lanes if lane.waiting], self.known_until()
        self._is_starved = self.size >= WINDOW_BYTES
        if not self._is_starved and all(lane.waiting[0].received >= settled for lane in lanes):
            return []
        ordered: Sequence[Arrival] = lanes[0].waiting
        if len(lanes) > 1:
            ordered = sorted(chain(*[lane.waiting for lane in lanes]), key=attrgetter("place"))
        oldest, before = (len(ordered) // 2 + 1) * self._is_starved, self._read_up_to()
        hiding = [(number, lane.hidden) for number, lane in enumerate(self.lanes) if lane.hidden]
        chosen: list[Arrival] = []
        held = set()
        for index, arrival in enumerate(ordered):
            key, sent = arrival.key, arrival.sent
            if (
                (arrival.received < settled or (index < oldest and sent < before))
                and key not in held
                and not (
                    hiding
                    and any(
                        key in hidden
                        and hidden[key].first_sent <= sent
                        and number != arrival.partition
                        for number, hidden in hiding
                    )
                )
            ):
                chosen.append(arrival)
                if len(chosen) == MAX_TAKEN:
                    break
            else:
                held.add(key)
        self._is_starved = self._is_starved and not chosen
        return chosen

    def take(self, arrivals: Iterable[Arrival]) -> None:
        for arrival in arrivals:
            arrival.taken = True
            self.size -= arrival.size
        for lane in self.lanes:
            lane.drop_taken()

    def pending(self) -> set[bytes]:
        """The cases that have an event on its way."""
        waiting = {each.key for lane in self.lanes for each in lane.waiting}
        waiting.update([parcel.key for _, parcel in self.parcels])
        return waiting.union(*[lane.hidden for lane in self.lanes])

    def snapshot(self) -> Checkpoint:
        source = self.checkpoint.source
        source.offsets |= {n: lane.offset for n, lane in enumerate(self.lanes) if not lane.is_new}
        source.carriers = sorted(
            {*source.carriers, *(n for n, lane in enumerate(self.lanes) if lane.carries)}
        )
        return self.checkpoint.copy()

    # How it is getting on.

    def lag(self, shards: int) -> int:
        """Each partition counts for one shard, so that they add up."""
        own = self.lanes[self.shard :: shards]
        unread = sum(max(0, lane.end - lane.read) for lane in own)
        return unread + sum(len(lane.waiting) for lane in self.lanes) + len(self.parcels)

    def is_idle(self) -> bool:
        """Whether nothing waits, unless for another producer's transaction."""
        return not self.size or any(lane.hidden for lane in self.lanes)

    def _has_room(self, lane: Lane) -> bool:
        """To get abreast, each partition may have to be read a few chunks further than is taken."""
        spare = 3 * MAX_BYTES * len(self.lanes) * self._is_starved
        return self.size < LIMIT_BYTES + spare or not lane.waiting

    def _read_up_to(self) -> float:
        """The Kafka timestamp before which the oldest of a large backlog are safe to take."""
        bounds = [
            lane.sent
            for lane in self.lanes
            if (lane.is_behind or lane.silence >= PATIENCE_SECONDS)
            and self._has_room(lane)
            and not _is_excused(lane)
        ]
        return min(bounds, default=math.inf)

    def _log_change(self, before: Source, events: Source) -> None:
        log.error(
            "partition %d was reading %s, and goes on with %s from %s. Any events that the "
            "earlier topic held unread are not assessed",
            self.shard,
            "an earlier topic of the same name" if before.name == events.name else before.name,
            events.name,
            "its start" if self._is_new else "where it had left it",
        )


def _is_excused(lane: Lane) -> bool:
    patience = BACKLOG_PATIENCE_SECONDS if lane.is_behind else PATIENCE_SECONDS
    return lane.silence >= patience and not lane.carries
