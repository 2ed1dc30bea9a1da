"""Reads the events topic into the inboxes, with one task for each broker.

A broker that hangs therefore holds up only the partitions that it leads, and only until another
broker says that it leads them now.
"""

import asyncio
import logging
import math
import random
import time
from collections.abc import Collection, Mapping
from typing import NamedTuple, Protocol

from aiokafka.errors import KafkaError

from worker.errors import BrokerError, ChangelogLostError, SettingsError
from worker.events.registry.frames import Frames
from worker.stream.cases.checkpoint import Source
from worker.stream.kafka.broker import Address, Broker, Leader, View
from worker.stream.kafka.metadata import is_same
from worker.stream.order.chunks import chunk_of
from worker.stream.order.inbox import Inbox
from worker.stream.settings import Connection, Topics

log = logging.getLogger(__name__)

TICK_SECONDS = 0.25
_DESCRIBE_SECONDS = 0.5
_LONG_POLL_MS = 25
_PAUSE_SECONDS = 0.005
_CUT_OFF_SECONDS = 3.0
_MISSING_SECONDS = 5.0
"""A broker that has just started, or a topic that was just made, can take a moment to be known."""


class Readers(Protocol):
    """What the feed needs of whoever holds the shards."""

    def inboxes(self) -> Collection[Inbox]: ...
    def wake(self) -> None: ...
    def start_over(self, reason: str) -> None: ...


class Identities(NamedTuple):
    """The topics' ids when the worker started."""

    events: bytes
    changelog: bytes
    specs: bytes
    merges: bytes | None = None


class Feed:
    def __init__(
        self,
        connection: Connection,
        topics: Topics,
        ids: Identities,
        shards: int,
        frames: Frames,
        *,
        check_crcs: bool,
    ) -> None:
        self.events = Source(topics.events, ids.events)
        self.brokers: Mapping[int, Address] = {}
        """Those that are in the cluster now."""
        self.trouble: str | None = None
        """Why nothing can be read, if so."""
        self._connection = connection
        self._topics = topics
        self.ids = ids
        self._shards = shards
        self.frames = frames
        self._check_crcs = check_crcs
        self._leaders: list[Leader] = []
        self._heard_at = -math.inf
        self._received_at = -math.inf
        self._missing_since: dict[str, float] = {}

    async def run(self, readers: Readers) -> None:
        """For ever. Raises whatever keeps the worker from going on."""
        tasks: dict[tuple[int, Address], asyncio.Task[None]] = {}
        try:
            while True:
                if time.monotonic() - self._heard_at > _CUT_OFF_SECONDS:
                    await self._bootstrap(readers)
                current = set(self.brokers.items())
                for node in tasks.keys() - current:
                    tasks.pop(node).cancel()
                for node in current - tasks.keys():
                    tasks[node] = asyncio.create_task(self._follow(*node, readers))
                await asyncio.sleep(TICK_SECONDS)
                for task in tasks.values():
                    if task.done():
                        task.result()
                # Ticks, since a worker that was frozen or busy has not been waiting for anyone.
                for inbox in readers.inboxes():
                    inbox.wait(TICK_SECONDS)
                readers.wake()
        finally:
            for task in tasks.values():
                task.cancel()

    async def _bootstrap(self, readers: Readers) -> None:
        host, _, port = random.choice(self._connection.brokers.split(",")).rpartition(":")
        broker = Broker(self._connection, (host.strip("[]"), int(port)), check_crcs=False)
        try:
            await self._describe(broker, readers)
        except BrokerError as error:
            self.trouble = str(error)
        finally:
            broker.close()

    async def _follow(self, node: int, address: Address, readers: Readers) -> None:
        broker = Broker(self._connection, address, check_crcs=self._check_crcs)
        described = asked = -math.inf
        failing = False
        try:
            while True:
                try:
                    if time.monotonic() - described > _DESCRIBE_SECONDS:
                        described = time.monotonic()
                        await self._describe(broker, readers)
                    # What has just been received anywhere is waiting for this broker's word.
                    wait_ms = 0 if self._received_at >= asked else _LONG_POLL_MS
                    asked = time.monotonic()
                    await asyncio.sleep(await self._read(broker, node, wait_ms, readers))
                    failing = False
                except BrokerError as error:
                    if not failing:
                        log.warning("%s", error)
                    failing = True
                    await asyncio.sleep(TICK_SECONDS)
        finally:
            broker.close()

    async def _read(self, broker: Broker, node: int, wait_ms: int, readers: Readers) -> float:
        """One round. Returns how long to pause before the next."""
        wanted = []
        for inbox in readers.inboxes():
            inbox.widen(len(self._leaders))
            wanted += [(n, lane) for n, lane in inbox.wanted().items() if self._leads(node, n)]
        if not wanted:
            return 2 * _PAUSE_SECONDS
        # Shards that stand at different offsets of a partition take turns. So do large batches.
        random.shuffle(wanted)
        offsets = {number: lane.read for number, lane in wanted}
        answered = await self._fetch(broker, offsets, wait_ms, readers, committed=True)
        now = time.monotonic()
        peeks = {n: offset for n, lane in wanted if (offset := lane.peek_from(now)) is not None}
        if peeks:
            await self._fetch(broker, peeks, 0, readers, committed=False)
        if not answered:
            return 10 * _PAUSE_SECONDS
        return 0 if any(lane.is_behind for _, lane in wanted) else _PAUSE_SECONDS

    async def _fetch(
        self,
        broker: Broker,
        offsets: Mapping[int, int],
        wait_ms: int,
        readers: Readers,
        *,
        committed: bool,
    ) -> bool:
        """Returns whether it is worth asking again at once."""
        events, asked = self.events, time.monotonic()
        answers = await broker.fetch(events.name, offsets, wait_ms, committed=committed)
        gone = [number for number, fetched in answers.items() if fetched is None and committed]
        firsts = {number: await broker.first_offset(events.name, number) for number in gone}
        if gone or any(each and each.end > offsets[n] for n, each in answers.items()):
            # A fetch goes by name. Only this shows that the topics are still the same ones.
            view = await self._describe(broker, readers)
            if not view.topics.keys() >= {events.name, self._topics.changelog}:
                return False
        is_held_up = False
        for number, fetched in answers.items():
            if events is not self.events:
                return False
            inboxes = readers.inboxes()
            for inbox in inboxes:
                inbox.widen(len(self._leaders))
                if number in firsts:
                    inbox.skip(number, offsets[number], firsts[number], self._shards)
            if fetched is not None:
                try:
                    chunk = chunk_of(
                        number, offsets[number], fetched, asked, self._shards, self.frames
                    )
                except KafkaError as error:
                    raise BrokerError(
                        f"cannot read partition {number} of {events.name}: {error}"
                    ) from None
                for inbox in inboxes:
                    inbox.add(number, chunk, committed=committed)
                is_held_up |= chunk.is_held_up
                if chunk.arrivals and committed:
                    self._received_at = time.monotonic()
        if any(inbox.size for inbox in readers.inboxes()):
            readers.wake()
        return bool(answers) and not is_held_up

    def _leads(self, node: int, partition: int) -> bool:
        return partition < len(self._leaders) and self._leaders[partition].node == node

    async def _describe(self, broker: Broker, readers: Readers) -> View:
        topics = self._topics
        merges = [] if self.ids.merges is None else [topics.merges]
        view = await broker.describe([topics.events, topics.changelog, topics.specs, *merges])
        self._heard_at = time.monotonic()
        self.brokers = view.brokers or self.brokers
        self._check_stores(view)
        name = self.events.name
        if (events := view.topics.get(name)) is None:
            self.trouble = f"there is no {name}"
            return view
        self.trouble = None
        if not is_same(self.events.id, events.id):
            self.events, self._leaders = Source(name, events.id), []
            readers.start_over(f"{name} has been made anew")
        if 0 < len(self._leaders) < len(events.leaders):
            log.info("%s has grown to %d partitions", name, len(events.leaders))
        # A broker that was cut off may still believe that it leads.
        known = self._leaders
        self._leaders = [
            *(
                new if new.epoch >= old.epoch else old
                for old, new in zip(known, events.leaders, strict=False)
            ),
            *known[len(events.leaders) :],
            *events.leaders[len(known) :],
        ]
        for inbox in readers.inboxes():
            inbox.widen(len(self._leaders))
        return view

    def _check_stores(self, view: View) -> None:
        changelog, specs = self._topics.changelog, self._topics.specs
        if what := self._fate(view, changelog, self.ids.changelog):
            raise ChangelogLostError(changelog, what)
        if what := self._fate(view, specs, self.ids.specs):
            raise SettingsError(f"{specs} {what}; restart the worker, to store its version again")
        merges = self._topics.merges
        if self.ids.merges is not None and (what := self._fate(view, merges, self.ids.merges)):
            raise SettingsError(f"{merges} {what}; restart the worker, to read it from its start")

    def _fate(self, view: View, topic: str, expected: bytes) -> str | None:
        if topic in view.topics:
            self._missing_since.pop(topic, None)
            return None if is_same(expected, view.topics[topic].id) else "has been made anew"
        now = time.monotonic()
        return (
            "is gone"
            if now - self._missing_since.setdefault(topic, now) > _MISSING_SECONDS
            else None
        )
