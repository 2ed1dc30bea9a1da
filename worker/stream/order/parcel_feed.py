"""Reads the merges topic into the inboxes. Merges are rare, and their order does not matter."""

import asyncio
import logging

from worker.errors import BrokerError
from worker.stream.cases.parcels import Parcel
from worker.stream.kafka.clients import Follower
from worker.stream.order.feed import TICK_SECONDS, Readers
from worker.stream.order.inbox import Inbox
from worker.stream.settings import Connection, Topics

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2


async def feed_parcels(
    readers: Readers, connection: Connection, topics: Topics, topic_id: bytes
) -> None:
    """For ever. Raises whatever keeps the worker from going on."""
    follower = Follower(connection, topics, topics.merges)
    served: dict[int, Inbox] | None = None
    while True:
        try:
            if (inboxes := {inbox.shard: inbox for inbox in readers.inboxes()}) != served:
                starts = {n: inbox.next_parcel(topic_id) for n, inbox in inboxes.items()}
                await asyncio.to_thread(follower.go_to, starts)
                served = inboxes
            for each in await asyncio.to_thread(follower.read, TICK_SECONDS):
                parcel = Parcel.unpack(each.value() or b"")
                inboxes[each.partition() or 0].parcels.append((each.offset() or 0, parcel))
                readers.wake()
        except BrokerError as error:
            log.warning("%s", error)
            served = None
            await asyncio.sleep(_RETRY_SECONDS)
