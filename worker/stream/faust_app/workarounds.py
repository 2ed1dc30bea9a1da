"""Every place where guidewatch departs from stock Faust 0.15, each with its cause.

Faust runs the group membership, the fetching, the agent and the table. It does not write, restore
or commit, because each of those can lose or repeat an event:

- After recovery it resumes the source partitions before it seeks, then clears what was queued, so
  a restart with a backlog skips events. Here every fetch names the offsets that it starts from.
- It acknowledges an event even if the agent raised. Here acknowledging means nothing.
- Its changelog writes and sends are unordered, a failed delivery is only logged, and
  `exactly_once` leaves the output topic out of the transaction. Here a `Partition` writes.
- Its recovery waits for the offset before the high-water mark, which a transaction marker or
  compaction makes unreachable, and it only logs its errors. Here a `Partition` restores.
- It reads aborted records unless `exactly_once` is on.
- It spends far longer on each event than the monitor does. Here a whole fetch is one event.
"""

import asyncio
from collections import ChainMap
from collections.abc import AsyncIterator, Collection, Coroutine, Iterable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

import faust
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.consumer.fetcher import READ_UNCOMMITTED
from aiokafka.errors import KafkaError, NoOffsetForPartitionError, OffsetOutOfRangeError
from faust.stores import memory
from faust.tables.manager import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, Message

from worker.errors import BrokerError
from worker.stream.cases.batch import Record
from worker.stream.cases.table import Shard
from worker.stream.kafka.admin import TIMEOUT
from worker.stream.settings import WorkerSettings

RECORDS_PER_PARTITION = 5_000
POLL_SECONDS = 0.25

Offsets = Mapping[TP, int]
T = TypeVar("T")


class Fetched(NamedTuple):
    """Every committed record from the offset `start` up to `end`, which is not included."""

    start: int
    records: Sequence[Record]
    end: int


class Progress(NamedTuple):
    committed: Offsets
    """How far the group has got. This was read before the ends."""
    ends: Offsets


@dataclass(slots=True)
class Poll:
    """What the agent receives as one event."""

    fetched: dict[TP, Fetched]
    taken: asyncio.Event = field(default_factory=asyncio.Event)


class Owner(Protocol):
    """What Faust's consumer needs of whoever holds the partitions."""

    def assign(self, partitions: set[int]) -> None: ...
    def suspend(self) -> None: ...
    async def wanted(self) -> Offsets: ...
    def start_over(self, partitions: Iterable[int], reason: str) -> None: ...


class App(faust.App):
    owner: Owner

    def __init__(self, settings: WorkerSettings, address: str, *, embedded: bool) -> None:
        """`address` is where other workers reach this one."""
        self.settings = settings
        super().__init__(
            settings.topics.app_id,
            datadir=settings.data_dir,
            store="memory://",
            web_enabled=False,
            canonical_url=address,
            topic_allow_declare=False,
            topic_disable_leader=True,
            table_standby_replicas=0,
            stream_wait_empty=False,
            broker_check_crcs=not embedded,  # its transaction markers have no valid checksum
            broker_session_timeout=settings.session_timeout,
            Table=CaseTable,
            TableManager=_Tables,
        )

    class BootStrategy(faust.App.BootStrategy):
        enable_kafka_producer = False

    def _new_transport(self) -> driver.Transport:
        return _Transport(self.conf.broker_consumer, self)

    def on_rebalance_start(self) -> None:
        super().on_rebalance_start()
        self.loop.call_soon_threadsafe(self.owner.suspend)

    def peers(self) -> dict[str, Sequence[int]]:
        """The partitions of each other worker, by its address, as of the last rebalance."""
        return {
            address: topics.get(self.settings.topics.events, ())
            for address, topics in self.assignor.external_topics_metadata().items()
            if address != str(self.conf.canonical_url)
        }

    async def report(self, offsets: Offsets, others: Collection[TP]) -> Progress:
        """Commits `offsets` to the group, for others to read: no worker resumes from them.

        Returns the group's offsets for `others`, and the ends of both. Raises `BrokerError`.
        """
        thread = self.consumer._thread
        try:
            progress: Progress = await asyncio.wait_for(
                thread.run(thread.report(offsets, others)), TIMEOUT
            )
        except (KafkaError, TimeoutError) as error:
            raise BrokerError(
                f"the consumer group does not answer, or refuses: {error!r}"
            ) from None
        return progress


class PollSchema(faust.Schema):
    def loads_value(self, app: Any, message: Message, **_: Any) -> Any:
        return message.value


class CaseTable(faust.Table):
    """The cases of this worker's partitions, a shard for each. They change only through a batch.

    Faust's own store is one dict, from which a lost partition cannot be dropped or read again.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.shards: dict[int, Shard] = {}

    def _new_store(self) -> memory.Store:
        return _Store("memory://", self.app, self, table_name=self.name)

    async def on_start(self) -> None:
        await self.add_runtime_dependency(self.data)

    def on_key_set(self, key: bytes, _value: object = None) -> None:
        raise TypeError("a case changes only in its partition's transaction")

    on_key_del = on_key_set


class _Store(memory.Store):
    def __post_init__(self) -> None:
        pass

    @property
    def data(self) -> ChainMap[bytes, bytes]:
        shards = self.table.shards.values()
        return ChainMap(*[cases for shard in shards for cases in (shard.open, shard.closed)])


class _Tables(TableManager):
    async def on_start(self) -> None:
        for table in self.values():
            await table.maybe_start()
        self._tables_finalized.set()
        self._tables_registered.set()

    async def on_rebalance(self, assigned: set[TP], *_: object) -> None:
        app = self.app
        app.owner.assign({tp.partition for tp in assigned})
        app.flow_control.resume()
        app.consumer.resume_flow()
        await app._fetcher.maybe_start()
        app.loop.call_soon(app.on_rebalance_end)


class _Thread(driver.AIOKafkaConsumerThread):
    def run(self, work: Coroutine[Any, Any, T]) -> asyncio.Future[T]:
        """Unlike `call_thread`, whose two slots stay taken by calls that were given up on."""
        return asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self.thread_loop))

    def _create_worker_consumer(self, transport: object) -> AIOKafkaConsumer:
        settings: WorkerSettings = self.app.settings
        session_ms = int(settings.session_timeout * 1000)
        return AIOKafkaConsumer(
            **settings.connection.for_aiokafka(),
            group_id=settings.topics.app_id,
            partition_assignment_strategy=[self.app.assignor],
            isolation_level="read_committed",
            enable_auto_commit=False,
            check_crcs=self.app.conf.broker_check_crcs,
            auto_offset_reset="none",  # anything else would skip events without a word
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1_000, session_ms // 3),
            # A broker has one fetch at a time, so a long wait on quiet partitions delays the rest.
            fetch_max_wait_ms=20,
            metadata_max_age_ms=30_000,
        )

    async def fetch(self, offsets: Offsets) -> dict[TP, Fetched]:
        consumer = self._ensure_consumer()
        assignment = consumer._subscription.subscription.assignment
        if assignment is None or not assignment.active or not offsets.keys() <= assignment.tps:
            await asyncio.sleep(0.01)
            return {}
        states = {tp: assignment.state_value(tp) for tp in offsets}
        for tp, state in states.items():
            if not state.has_valid_position or state.position != offsets[tp]:
                consumer.seek(TopicPartition(*tp), offsets[tp])
        records: dict[TP, list[Record]] = {tp: [] for tp in offsets}
        try:
            # Never `timeout_ms`: that waits through a rebalance, after which positions differ.
            if not consumer._fetcher._records.keys() & offsets.keys():
                with suppress(TimeoutError):
                    await asyncio.wait_for(consumer._fetcher._create_fetch_waiter(), POLL_SECONDS)
            for tp, found in records.items():
                if not assignment.active or consumer._subscription.reassignment_in_progress:
                    return {}
                batch = await consumer.getmany(
                    TopicPartition(*tp), max_records=RECORDS_PER_PARTITION
                )
                found += batch.get(tp, ())
        except NoOffsetForPartitionError:  # raised for a partition before the seek above
            return {}
        return {
            tp: Fetched(offsets[tp], records[tp], state.position)
            for tp, state in states.items()
            if state.position > offsets[tp]
        }

    async def report(self, offsets: Offsets, others: Collection[TP]) -> Progress:
        consumer = self._ensure_consumer()
        consumer._coordinator.check_errors()  # it stops trying to join until its error is taken
        if not await consumer._client.force_metadata_update():
            raise KafkaError("no broker answers")
        if not offsets:
            return Progress({}, {})
        await consumer.commit({TopicPartition(*tp): offset for tp, offset in offsets.items()})
        asked = [TopicPartition(*tp) for tp in others]
        committed = await consumer._coordinator.fetch_committed_offsets(asked) if asked else {}
        ends = await self._ends([TopicPartition(*tp) for tp in {*offsets, *others}])
        return Progress({tp: each.offset for tp, each in committed.items()}, ends)

    async def _ends(self, partitions: list[TopicPartition]) -> Offsets:
        """Those of the forwarded topic include open transactions.

        Kafka confirms a commit before it writes the markers that make the records visible, so a
        worker can report an event as forwarded while its owner cannot yet see it.
        """
        consumer, topics = self._ensure_consumer(), self.app.settings.topics
        uncommitted = copy(consumer._fetcher)
        uncommitted._isolation_level = READ_UNCOMMITTED
        events = [tp for tp in partitions if tp.topic == topics.events]
        forwarded = [tp for tp in partitions if tp.topic == topics.forwarded]
        return {
            **await consumer.end_offsets(events),
            **await uncommitted.end_offsets(forwarded, 1000 * TIMEOUT),
        }


class _Consumer(driver.Consumer):
    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Message]]:
        """Fetches only once the agent has finished, and from where it has got to."""
        if not self.flow_active:
            await self.wait(self.can_resume_flow)
        offsets = await self.app.owner.wanted()
        if not offsets:
            await self.sleep(0.05)
            return
        try:
            poll = Poll(await self._thread.run(self._thread.fetch(offsets)))
        except OffsetOutOfRangeError as error:
            self.app.owner.start_over({tp.partition for tp in error.args[0]}, "an offset is gone")
            return
        if self.flow_active and not self.should_stop:
            tp = next(iter(offsets))
            message = Message(tp.topic, tp.partition, 0, 0, 0, None, None, poll, None, 0, 0, tp)
            message.generation_id = self.app.consumer_generation_id
            yield tp, message
            with suppress(TimeoutError):  # Faust drops what is queued when a rebalance starts
                await asyncio.wait_for(poll.taken.wait(), 1)

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust's check for stalls only logs, and goes by acknowledgements. `/healthz` does it."""


class _Transport(driver.Transport):
    Consumer = _Consumer
