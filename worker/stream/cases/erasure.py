"""Has the workers erase a case, and watches the changelog until they have."""

import time

from worker.errors import BrokerError, SettingsError
from worker.events.topic_records import erasure_record
from worker.stream.cases.catalogue import PARTITIONS, Catalogue
from worker.stream.cases.checkpoint import CHECKPOINT_KEY, Checkpoint, unpack_checkpoint
from worker.stream.cases.table import owner_of
from worker.stream.kafka.admin import Admin
from worker.stream.kafka.clients import Follower, Writer, offsets_held
from worker.stream.settings import Connection, Topics


def erase_case(connection: Connection, topics: Topics, case_id: str, patience: float) -> bool:
    """Says whether they held it. The request takes its turn among the case's events."""
    admin, key = Admin(connection, topics), case_id.encode()
    if not (admin.existed(topics.events) and admin.existed(topics.specs)) and not admin.embedded:
        raise SettingsError(f"no worker has run as {topics.app_id}; check the Kafka options")
    partition = owner_of(key, admin.ensure(topics.events))
    shard = owner_of(key, int(Catalogue(connection, topics).read().entries.get(PARTITIONS, 1)))
    ((_, start),) = offsets_held(connection, topics, [(topics.changelog, shard)])
    follower, writer = Follower(connection, topics, topics.changelog), Writer(connection)
    follower.go_to({shard: start})
    deadline, values = time.monotonic() + patience, list[bytes | None]()

    # While other cases' records wait before the request, the case's offsets have to stay.
    while not values or values[-1] is not None:
        writer.send(topics.events, key, erasure_record(case_id), partition)
        writer.flush()
        ((_, end),) = offsets_held(connection, topics, [(topics.events, partition)])
        reached = 0
        while reached < end:
            if time.monotonic() > deadline:
                raise BrokerError(
                    f"the request is in {topics.events}, but no worker has confirmed it within "
                    f"{patience:g} s. The case will be erased when one gets there"
                )
            for message in follower.read(0.2):
                if message.key() == key:
                    values.append(message.value())
                elif message.key() == CHECKPOINT_KEY:
                    found = unpack_checkpoint(message.value() or b"")
                    if isinstance(found, Checkpoint) and found.source.name == topics.events:
                        reached = found.source.offsets.get(partition, 0)
        if not values:
            return False
    return True
