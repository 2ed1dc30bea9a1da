"""Every place where guidewatch departs from stock Faust 0.15, each with its cause.

Faust runs the group membership, the agent and the table. It does not fetch, write, restore or
commit, because each of those can lose, repeat or reorder an event:

- It gives a worker only its own partitions, each in its own time, so a case whose events are in
  two of them gets those in any order. Here a `Feed` reads all, and partitions them by case.
- It makes the table follow the topic's number of partitions, which can change. Here the group
  shares out the table's partitions.
- After recovery it resumes the source partitions before it seeks, then clears what was queued, so
  a restart with a backlog skips events. Here every fetch names the offsets that it starts from.
- It acknowledges an event even if the agent raised. Here acknowledging means nothing.
- Its changelog writes and sends are unordered, a failed delivery is only logged, and
  `exactly_once` leaves the output topic out of the transaction. Here a `Partition` writes.
- Its recovery waits for the offset before the high-water mark, which a transaction marker or
  compaction makes unreachable, and it only logs its errors. Here a `Partition` restores.
- It reads aborted records unless `exactly_once` is on.
- It spends far longer on each event than the monitor does. Here a shard's `Turn` is one event.
"""

import asyncio
from collections import ChainMap
from collections.abc import AsyncIterator, Coroutine, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import faust
from aiokafka import AIOKafkaConsumer, OffsetAndMetadata, TopicPartition
from aiokafka.errors import KafkaError
from faust.assignor import PartitionAssignor
from faust.stores import memory
from faust.tables.manager import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, Message

from worker.errors import BrokerError
from worker.stream.cases.table import Shard
from worker.stream.faust_app.assignment import Assignment
from worker.stream.faust_app.turns import Turns
from worker.stream.kafka.admin import TIMEOUT
from worker.stream.settings import WorkerSettings

POLL_SECONDS = 0.25

GroupOffsets = Mapping[int, tuple[int, str]]
"""For partitions of the events topic: an offset, and a note to go with it."""

T = TypeVar("T")


class App(faust.App):
    assignment: Assignment
    turns: Turns

    def __init__(self, settings: WorkerSettings, address: str, shards: int) -> None:
        """`address` is where other workers reach this one."""
        self.settings = settings
        self.shards = shards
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
            broker_session_timeout=settings.session_timeout,
            PartitionAssignor=_Assignor,
            Table=CaseTable,
            TableManager=_Tables,
        )

    class BootStrategy(faust.App.BootStrategy):
        enable_kafka_producer = False

    def _new_transport(self) -> driver.Transport:
        return _Transport(self.conf.broker_consumer, self)

    def on_rebalance_start(self) -> None:
        super().on_rebalance_start()
        self.loop.call_soon_threadsafe(self.assignment.suspend)

    def peers(self) -> dict[str, Sequence[int]]:
        """The partitions of each other worker, by its address, as of the last rebalance."""
        return {
            address: topics.get(self.settings.topics.events, ())
            for address, topics in self.assignor.external_topics_metadata().items()
            if address != str(self.conf.canonical_url)
        }

    async def report(self, offsets: GroupOffsets) -> None:
        """Commits them to the group, for others to read: no worker resumes from them."""
        thread = self.consumer._thread
        try:
            await asyncio.wait_for(thread.run(thread.report(offsets)), TIMEOUT)
        except (KafkaError, TimeoutError) as error:
            raise BrokerError(
                f"the consumer group does not answer, or refuses: {error!r}"
            ) from None


class TurnSchema(faust.Schema):
    def loads_value(self, app: Any, message: Message, **_: Any) -> Any:
        return message.value


class _Assignor(PartitionAssignor):
    """Stands in for the cluster, of which Faust asks only how many partitions a topic has."""

    def assign(self, _cluster: object, members: object) -> Any:
        return super().assign(self, members)

    def partitions_for_topic(self, _topic: str) -> set[int]:
        return set(range(self.app.shards))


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
        app.assignment.assign({tp.partition for tp in assigned})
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
            **settings.connection.security_for_aiokafka(),
            bootstrap_servers=settings.connection.brokers.split(","),
            group_id=settings.topics.app_id,
            partition_assignment_strategy=[self.app.assignor],
            enable_auto_commit=False,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1_000, session_ms // 3),
            request_timeout_ms=session_ms + 3_000,  # joining the group can take a whole session
            metadata_max_age_ms=30_000,
        )

    async def on_start(self) -> None:
        """The consumer is only there for the group, so its own fetching is stopped."""
        await super().on_start()
        self._ensure_consumer()._fetcher._fetch_task.cancel()

    async def report(self, offsets: GroupOffsets) -> None:
        consumer, events = self._ensure_consumer(), self.app.settings.topics.events
        # A consumer that never fetches would leave its group.
        with consumer._subscription.fetch_context():
            consumer._coordinator.check_errors()  # it stops trying to join until its error is taken
        if offsets:
            # `commit` refuses the partitions beyond the table's, which are assigned to nobody.
            await consumer._coordinator.commit_offsets(
                None, {TopicPartition(events, n): OffsetAndMetadata(*o) for n, o in offsets.items()}
            )


class _Consumer(driver.Consumer):
    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Message]]:
        """Hands the agent one turn at a time."""
        if not self.flow_active:
            await self.wait(self.can_resume_flow)
        turn = await self.app.turns.next(POLL_SECONDS)
        if turn is not None and self.flow_active and not self.should_stop:
            tp = TP(self.app.settings.topics.events, turn.partition.number)
            message = Message(tp.topic, tp.partition, 0, 0, 0, None, None, turn, None, 0, 0, tp)
            message.generation_id = self.app.consumer_generation_id
            yield tp, message
            with suppress(TimeoutError):  # Faust drops what is queued when a rebalance starts
                await asyncio.wait_for(turn.taken.wait(), 1)

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust's check for stalls only logs, and goes by acknowledgements. `/healthz` does it."""


class _Transport(driver.Transport):
    Consumer = _Consumer
