"""The parts of a worker that need no broker, wired to an events topic that is a list of lists."""

import json
import time
from datetime import UTC, timedelta
from types import SimpleNamespace

from spec_compiler import Event
from tests.cases import EXAMPLE
from tests.tracking.cases import moment
from worker.events.record import encode_event
from worker.events.registry.frames import Frames
from worker.stream.cases.batch import Batch
from worker.stream.cases.checkpoint import Checkpoint, Source, unpack_checkpoint
from worker.stream.cases.parcels import Parcel
from worker.stream.cases.table import Shard
from worker.stream.cases.versions import Version, Versions
from worker.stream.clocks.horizons import Horizon, Horizons
from worker.stream.clocks.timers import pass_time
from worker.stream.kafka.broker import Fetched
from worker.stream.order.chunks import chunk_of
from worker.stream.order.inbox import Inbox
from worker.stream.settings import Topics

START = moment(0).timestamp()
USUAL = {
    "topics": Topics("app", "events", "alerts", "rejected"),
    "emit": "all",
    "clock": "wall",
    "lateness": 5,
    "max_skew": 300,
    "max_leap": 86_400,
    "expire_idle_after": None,
    "forget_closed_after": 9e9,
    "budget": 10_000,
    "due_soon": None,
    "history_age": timedelta(days=30),
    "history_events": 10_000,
    "reassess": False,
}


class Records:
    def __init__(self, records, start):
        self._records, self.next_fetch_offset = records, start

    def __iter__(self):
        for record in self._records:
            self.next_fetch_offset = record.offset + 1
            yield record


class Brokerless:
    """Shard 0 of `shards`. Times are in seconds after `START`."""

    def __init__(self, version=None, partitions=1, shards=1, **settings):
        self.settings = SimpleNamespace(**USUAL | settings)
        version = version or Version(EXAMPLE / "spec.toml", 10_000)
        self.versions = Versions(version, self.settings, None)
        self.topic, self.source = [[] for _ in range(partitions)], Source("events", b"first")
        self.open_from = {}
        """For each partition with an open transaction, its first offset."""
        self.outputs, self.changelog, self.shards = [], [], shards
        self.checkpoint = Checkpoint()
        self.restart()

    def restart(self):
        self.shard = Shard()
        self.shard.apply(self.changelog)
        self.inbox = Inbox(0, unpack_checkpoint(self.checkpoint.pack()), self.source, UTC)
        self.inbox.widen(len(self.topic))

    def send(self, event, sent=0, partition=0):
        value, log = (
            encode_event(event) if isinstance(event, Event) else event,
            self.topic[partition],
        )
        timestamp = round(1000 * (START + sent))
        log.append(
            SimpleNamespace(offset=len(log), timestamp=timestamp, key=None, value=value, headers=())
        )

    def fetch(self, partition, most=10_000, *, committed=True):
        log, lane = self.topic[partition], self.inbox.lanes[partition]
        start = lane.read if committed else lane.peek_from(time.monotonic() + 60)
        if start is not None:
            stable = self.open_from.get(partition, len(log))
            records = Records(
                log[start : min(stable if committed else len(log), start + most)], start
            )
            fetched, frames = Fetched(records, stable, len(log)), Frames(self.versions.decode, None)
            chunk = chunk_of(partition, start, fetched, time.monotonic(), self.shards, frames)
            self.inbox.add(partition, chunk, committed=committed)

    def commit(self, now=0, most=None, horizon=None, sweep=False):
        """Takes what can be taken."""
        inbox, arrivals = self.inbox, self.inbox.in_order()[:most]
        batch = Batch(0, self.shard, inbox.checkpoint, self.versions, self.settings, START + now)
        if horizon is not None:
            pass_time(self.shard, batch, horizon, inbox.pending, self.settings)
        for key in list(self.shard.open) if sweep else ():
            batch.reassess(key)
        sent = [each.value for each in self.outputs if each.topic == self.settings.topics.merges]
        for offset in range(inbox.checkpoint.received, len(sent)):
            batch.receive(offset, Parcel.unpack(sent[offset]))
        for arrival in arrivals:
            batch.take(arrival)
        inbox.take(arrivals)
        self.checkpoint = inbox.snapshot()
        batch.keep_retries(self.checkpoint)
        self.changelog += batch.changes.items()
        self.shard.apply(batch.changes.items())
        self.shard.archive.remember(batch.shelves)
        self.outputs += batch.outputs
        return batch

    def read_all(self):
        for _ in range(2):  # the second time shows that nothing older has come
            for partition in range(len(self.topic)):
                self.fetch(partition)

    def take(self, *events, now=0):
        """Sends and assesses them, and then restarts."""
        for event in events:
            self.send(event, now)
        self.read_all()
        batch = self.commit(now)
        self.restart()
        return batch

    def tick(self, now):
        clock = Horizons(self.settings, lambda: [self.checkpoint]).clock(START + now)
        batch = self.commit(now, most=0, horizon=Horizon(START + now, clock))
        return [(each.key, dict(each.headers)["kind"]) for each in batch.outputs]

    def assessments(self):
        return [json.loads(each.value) for each in self.outputs if each.topic == "alerts"]
