"""One broker, asked over one of aiokafka's connections.

aiokafka's consumer cannot serve here. It does not say as of when a partition had no more records,
it knows no topic ids, and one hung broker holds up its connections to all the others.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from aiokafka import errors
from aiokafka.conn import create_conn
from aiokafka.consumer.fetcher import READ_COMMITTED, READ_UNCOMMITTED, PartitionRecords
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest, OffsetResetStrategy
from aiokafka.record.memory_records import MemoryRecords

from worker.errors import BrokerError
from worker.stream.kafka.metadata import NO_ID, MetadataRequest
from worker.stream.settings import Connection

PATIENCE_SECONDS = 5
FETCH_BYTES = 256 * 1024
"""For each partition. A broker sends a larger batch all the same, if it is the first."""

Address = tuple[str, int]


class Record(Protocol):
    offset: int
    timestamp: int | None
    """In milliseconds since 1970."""
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]


class Records(Protocol):
    next_fetch_offset: int
    """After the last record given so far, and any markers and aborted records that were passed."""

    def __iter__(self) -> Iterator[Record]: ...


class Leader(NamedTuple):
    epoch: int
    node: int


class TopicView(NamedTuple):
    id: bytes
    leaders: Sequence[Leader]
    """By partition."""


class View(NamedTuple):
    """The cluster as one broker sees it."""

    brokers: Mapping[int, Address]
    topics: Mapping[str, TopicView]
    """Those that exist."""


class Fetched(NamedTuple):
    records: Records
    stable: int
    """The offset at which the oldest open transaction starts, or else the end."""
    end: int
    """The high watermark, so open transactions are included."""


class Broker:
    """Every method raises `BrokerError`, and connects again the next time."""

    def __init__(self, connection: Connection, address: Address, *, check_crcs: bool) -> None:
        self._name = "{}:{}".format(*address)
        self._address = address
        self._security = connection.security_for_aiokafka()
        self._check_crcs = check_crcs
        self._open: Any = None

    async def describe(self, topics: list[str]) -> View:
        answer = (await self._ask(MetadataRequest(topics))).to_object()
        found = {}
        for topic in answer["topics"]:
            if topic["error_code"] == errors.TopicAuthorizationFailedError.errno:
                raise BrokerError(
                    f"the broker at {self._name} does not let us see {topic['topic']}"
                )
            if partitions := sorted(topic["partitions"], key=lambda each: each["partition"]):
                leaders = [
                    Leader(each.get("leader_epoch", -1), each["leader"]) for each in partitions
                ]
                found[topic["topic"]] = TopicView(topic.get("topic_id", NO_ID), leaders)
        return View({b["node_id"]: (b["host"], b["port"]) for b in answer["brokers"]}, found)

    async def fetch(
        self, topic: str, offsets: Mapping[int, int], wait_ms: int, *, committed: bool
    ) -> dict[int, Fetched | None]:
        """`None` for an offset that the partition does not hold. One that has moved is left out."""
        level = READ_COMMITTED if committed else READ_UNCOMMITTED
        wanted = [(partition, offset, FETCH_BYTES) for partition, offset in offsets.items()]
        answer = await self._ask(FetchRequest(wait_ms, 1, 2**26, level, [(topic, wanted)]))
        fetched: dict[int, Fetched | None] = {}
        for _, partitions in answer.topics:
            for partition, code, end, stable, *more, data in partitions:
                error = errors.for_code(code)
                if error is errors.NoError:
                    aborted = more[-2 if answer.API_VERSION >= 11 else -1]
                    start, checked = offsets[partition], self._check_crcs
                    records = _Records(
                        partition,
                        MemoryRecords(data or b""),
                        aborted,
                        start,
                        None,
                        None,
                        checked,
                        level,
                    )
                    fetched[partition] = Fetched(records, stable if stable >= 0 else end, end)
                elif error is errors.OffsetOutOfRangeError:
                    fetched[partition] = None
                elif not error.retriable:
                    raise BrokerError(f"cannot read partition {partition} of {topic}: {error()}")
        return fetched

    async def first_offset(self, topic: str, partition: int) -> int:
        wanted = [(topic, [(partition, OffsetResetStrategy.EARLIEST)])]
        ((_, ((_, code, _, offset, *_),)),) = (
            await self._ask(OffsetRequest(-1, READ_UNCOMMITTED, wanted))
        ).topics
        if code:
            raise BrokerError(f"cannot look up {topic}: {errors.for_code(code)()}")
        return int(offset)

    def close(self) -> None:
        if self._open is not None:
            self._open.close()
            self._open = None

    async def _ask(self, request: object) -> Any:
        try:
            if self._open is None:
                self._open = await create_conn(
                    *self._address, request_timeout_ms=1000 * PATIENCE_SECONDS, **self._security
                )
            return await self._open.send(request)
        except (OSError, errors.KafkaError) as error:
            self.close()
            raise BrokerError(f"the broker at {self._name} does not answer: {error!r}") from None


class _Records(PartitionRecords):
    def _consumer_record(self, _partition: int, record: Record) -> Record:
        """aiokafka would copy each record into an object of its own."""
        return record
