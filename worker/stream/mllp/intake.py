"""Answers a frame only when Kafka has it, so that a sender's queue is all that has to be safe."""

import io
import logging
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException

from spec_compiler import EventError
from spec_compiler.internal import Hl7Mapping
from worker.errors import BrokerError
from worker.events.hl7.acks import Answer, acknowledged
from worker.events.hl7.batches import messages_in
from worker.events.hl7.groups import OrderBook
from worker.events.hl7.mapping import case_of
from worker.events.hl7.message import Message, is_hl7
from worker.stream.kafka import clients
from worker.stream.kafka.admin import Admin, kafka_errors
from worker.stream.mllp.frames import START, Frame
from worker.stream.settings import Connection, Topics

log = logging.getLogger(__name__)

RECORDS_RECALLED = 20_000
"""Of each partition, to know whose the latest orders are after a restart."""


class _Record(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes
    headers: Sequence[tuple[str, bytes]] = ()


class Intake:
    def __init__(
        self, connection: Connection, topics: Topics, mapping: Hl7Mapping | None, patience: float
    ) -> None:
        """Kafka gets `patience` seconds to take a message."""
        self._topics = topics
        self._mapping = mapping
        self._orders = OrderBook()
        self._orders_lock = threading.Lock()
        admin = Admin(connection, topics)
        partitions = admin.ensure(topics.events)
        admin.ensure(topics.rejected)
        self._recall(connection, partitions)
        settings = {
            "delivery.report.only.error": False,
            "linger.ms": 0,
            "message.timeout.ms": round(1000 * patience),
        }
        self._producer = clients.Writer(connection, settings).producer

    def report_deliveries(self, seconds: float) -> None:
        """One thread has to keep calling this. Raises `BrokerError` for a fault that lasts."""
        with kafka_errors("deliver"):
            self._producer.poll(seconds)

    def answer(self, frame: Frame, sender: str) -> bytes:
        """Blocks until Kafka has the frame, or has failed to take it."""
        messages, fault = _read(frame)
        if fault is None:
            with self._orders_lock:
                keys = [case_of(each, self._mapping, self._orders) for each in messages]
            records = [
                _Record(self._topics.events, key.encode() or None, each.data)
                for key, each in zip(keys, messages, strict=True)
            ]
        else:
            log.warning("a message from %s is rejected; the rejected topic says why", sender)
            facts = {
                "reason": fault,
                "sender": sender,
                **({"truncated": "yes"} if frame.is_cut else {}),
            }
            headers = [(name, fact.encode(errors="replace")) for name, fact in facts.items()]
            records = [_Record(self._topics.rejected, None, frame.data, headers)]
        try:
            self._deliver(records)
        except BrokerError as error:
            log.warning("%s has to send a message again: %s", sender, error)
            return acknowledged(messages, Answer.TRY_AGAIN, "Kafka did not take it; send it again")
        return acknowledged(messages, Answer.FAULTY if fault else Answer.KEPT, fault or "")

    def _deliver(self, records: Sequence[_Record]) -> None:
        reports = [Future[KafkaError | None]() for _ in records]
        for (topic, key, value, headers), report in zip(records, reports, strict=True):
            try:
                self._producer.produce(
                    topic,
                    value,
                    key,
                    headers=list(headers),
                    on_delivery=partial(_reported, report),
                )
            except (BufferError, KafkaException) as error:
                raise BrokerError(f"cannot write to {topic}: {error}") from None
        for report in reports:
            if (failure := report.result()) is not None:
                raise BrokerError(failure.str())

    def _recall(self, connection: Connection, partitions: int) -> None:
        topics, name = self._topics, self._topics.events
        held = clients.offsets_held(
            connection, topics, [(name, each) for each in range(partitions)]
        )
        found = [
            (record.timestamp()[1], value)
            for number, (first, end) in enumerate(held)
            for batch in clients.read_range(
                connection, topics, name, number, max(first, end - RECORDS_RECALLED), end
            )
            for record in batch
            if (value := record.value()) and b"ORC" in value and is_hl7(value)
        ]
        for _, value in sorted(found, key=lambda each: each[0]):
            with suppress(EventError):  # the workers have rejected it
                case_of(Message(value), self._mapping, self._orders)


def _reported(report: Future[KafkaError | None], error: KafkaError | None, _record: object) -> None:
    report.set_result(error)


def _read(frame: Frame) -> tuple[list[Message], str | None]:
    """The messages that can be answered, and the first fault. The workers judge their meaning."""
    messages, faults = [], []
    if frame.is_cut:
        faults.append(f"the message has more than {len(frame.data):,} bytes")
    if START in frame.data:
        faults.append("a message starts before the one before it has ended")
    for each in messages_in(io.BufferedReader(io.BytesIO(frame.data)), None):
        if isinstance(each, EventError):
            faults.append(each.cause)
            continue
        messages.append(each)
        try:
            each.segments()
            if not (each.header.get(9) and each.header.get(10)):
                raise EventError("MSH needs a type in MSH-9, and a control id in MSH-10")
        except EventError as error:
            faults.append(each.error(error.cause).cause)
    return messages, next(iter(faults), None if messages else "the frame holds no message")
