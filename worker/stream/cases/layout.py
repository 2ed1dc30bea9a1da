"""Makes a deployment's topics, and checks that they are the ones that its cases were stored in."""

from collections.abc import Mapping
from typing import NamedTuple

import msgpack

from spec_compiler import StateError
from worker.errors import ChangelogLostError, SettingsError
from worker.stream.cases.catalogue import LAYOUT, PARTITIONS, Catalogue
from worker.stream.cases.checkpoint import FirstCheckpoint
from worker.stream.cases.upgrade import checkpoints_in
from worker.stream.kafka.admin import CHANGELOG, COMPACTED, Admin
from worker.stream.kafka.audit import topic_problems
from worker.stream.kafka.clients import group_offsets
from worker.stream.kafka.metadata import is_same
from worker.stream.settings import Connection, Topics

FORMAT = 1


class Layout(NamedTuple):
    shards: int
    """How many partitions the table has. The events topic may come to have any other number."""
    changelog_id: bytes
    handed_over: Mapping[int, int]
    """For each partition, how far its events had been forwarded when format 1 was left behind."""

    def store(self, catalogue: Catalogue) -> None:
        packed = msgpack.packb((FORMAT, self.changelog_id, self.handed_over))
        catalogue.write({LAYOUT: packed, PARTITIONS: b"%d" % self.shards})


def prepare(admin: Admin, catalogue: Catalogue, connection: Connection, topics: Topics) -> Layout:
    """Blocks. Raises `ChangelogLostError` sooner than let the workers start from nothing."""
    partitions = admin.ensure(topics.events)
    admin.ensure(topics.specs, 1, **COMPACTED)
    layout = surviving_layout(admin, catalogue.read(), connection, topics)
    if layout is None and topics.partitions not in (None, partitions):
        raise SettingsError(
            f"{topics.events} has {partitions} partitions, not {topics.partitions}; "
            "leave --partitions out"
        )
    for topic in (topics.alerts, topics.rejected):
        admin.ensure(topic, layout.shards if layout else partitions)
    # To stop a deployment that is running would lose more alerts than compaction does.
    refused = ("not_compacted",) if layout else ("not_compacted", "compacted")
    for problem in topic_problems(admin, topics):
        if problem.kind in refused:
            raise SettingsError(problem.message)
    if layout is None:
        shards = admin.ensure(topics.changelog, partitions, **CHANGELOG)
        layout = Layout(shards, admin.id_of(topics.changelog), {})
    if LAYOUT not in catalogue.entries:
        layout.store(catalogue)
    return layout


def merges_topic(admin: Admin, topics: Topics, shards: int, is_needed: bool) -> bytes | None:
    """Its id, if there is one."""
    if not (is_needed or admin.existed(topics.merges)):
        return None
    if (found := admin.ensure(topics.merges, shards)) < shards:
        raise SettingsError(f"{topics.merges} has {found} partitions, but needs {shards}")
    return admin.id_of(topics.merges)


def surviving_layout(
    admin: Admin, catalogue: Catalogue, connection: Connection, topics: Topics
) -> Layout | None:
    """`None` for a deployment that has never run. Raises `ChangelogLostError`."""
    shards, packed = int(catalogue.entries.get(PARTITIONS, 0)), catalogue.entries.get(LAYOUT)
    changelog = admin.describe(topics.changelog, patience=2 if shards else 0)
    if changelog is None and shards:
        raise ChangelogLostError(topics.changelog, "is gone")
    if changelog is not None:
        shards = shards or changelog.partitions
        if packed is not None:
            version, *fields = msgpack.unpackb(packed, strict_map_key=False)
            if version > FORMAT:
                raise StateError(
                    f"{topics.specs} has format {version}, which a later release wrote"
                )
            layout = Layout(shards, *fields)
            if not is_same(layout.changelog_id, changelog.id):
                raise ChangelogLostError(topics.changelog, "has been made anew")
            return layout
        # Format 1 kept no id, and nothing is kept of one if the specs topic has been deleted.
        if checkpoints := checkpoints_in(connection, topics, min(shards, changelog.partitions)):
            first = {
                n: c.offsets[0] for n, c in checkpoints.items() if isinstance(c, FirstCheckpoint)
            }
            return Layout(shards, changelog.id, first)
    events = admin.ensure(topics.events)
    if not admin.embedded and any(p.offset > 0 for p in group_offsets(connection, topics, events)):
        what = f"holds nothing, though the consumer group {topics.app_id} has assessed events"
        raise ChangelogLostError(topics.changelog, what)
    if changelog is not None and PARTITIONS in catalogue.entries:
        return Layout(shards, changelog.id, {})
    return None
