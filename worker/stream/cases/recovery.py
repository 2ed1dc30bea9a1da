"""Starts a lost changelog afresh, so that the workers rebuild the cases from the events."""

from worker.errors import ChangelogLostError, SettingsError
from worker.stream.cases.catalogue import PARTITIONS, Catalogue
from worker.stream.cases.checkpoint import Checkpoint, Source
from worker.stream.cases.layout import Layout, surviving_layout
from worker.stream.cases.partition import Partition
from worker.stream.cases.told import offsets_told
from worker.stream.kafka.admin import CHANGELOG, COMPACTED, Admin
from worker.stream.kafka.clients import group_offsets, offsets_held
from worker.stream.settings import Connection, Topics

_UNDER_WAY = b"being recovered"
"""No topic has this id, so no worker starts on a changelog that is half prepared."""


def recover_changelog(connection: Connection, topics: Topics) -> bool:
    """Says whether the events topic still holds all that it ever did. Can be repeated."""
    admin, catalogue = Admin(connection, topics), Catalogue(connection, topics)
    if (events := admin.describe(topics.events)) is None:
        raise SettingsError(f"there is no {topics.events} to rebuild from; check the Kafka options")
    if admin.existed(topics.specs):
        catalogue.read()
    try:
        surviving_layout(admin, catalogue, connection, topics)
    except ChangelogLostError:
        pass
    else:
        raise SettingsError(f"{topics.changelog} has not been lost, so there is nothing to recover")

    reported = group_offsets(connection, topics, events.partitions)
    shards = int(catalogue.entries.get(PARTITIONS, events.partitions))
    admin.ensure(topics.specs, 1, **COMPACTED)
    Layout(shards, _UNDER_WAY, {}).store(catalogue)
    if (found := admin.ensure(topics.changelog, shards, **CHANGELOG)) < shards:
        raise SettingsError(
            f"{topics.changelog} has {found} partitions, but needs {shards}; delete it, and run "
            "this again"
        )
    layout = Layout(shards, admin.id_of(topics.changelog), {})
    merges = admin.describe(topics.merges) if admin.existed(topics.merges) else None
    for shard in range(shards):
        told = offsets_told(reported, shard, events.id)
        start = Checkpoint([Source(topics.events, events.id)], told=told)
        if merges is not None:  # the rebuild hands everything over again
            ((_, start.received),) = offsets_held(connection, topics, [(topics.merges, shard)])
            start.merges_id = merges.id
        Partition(shard, layout, connection, topics).reset(start)
    layout.store(catalogue)
    everywhere = [(topics.events, each) for each in range(events.partitions)]
    return not any(first for first, _ in offsets_held(connection, topics, everywhere))
