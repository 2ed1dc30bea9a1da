"""Claims and commits of one partition, in orders that the fault tests only hit by chance."""

from types import SimpleNamespace

import pytest

from worker.errors import BrokerError, SettingsError
from worker.stream.cases import partition
from worker.stream.cases.batch import Output
from worker.stream.cases.table import Checkpoint, Shard
from worker.stream.kafka.admin import Admin


@pytest.fixture
def unclaimed(app):
    Admin(app.connection, app.topics).prepare_for_worker()
    settings = SimpleNamespace(connection=app.connection, topics=app.topics)
    return lambda: partition.Partition(0, Shard(), settings)


def up_to(offset):
    return SimpleNamespace(outputs=[], changes={}, checkpoint=Checkpoint([offset, 0], {}))


def test_a_claim_fences_the_previous_owner_and_sees_all_that_it_committed(app, unclaimed):
    old, new = unclaimed(), unclaimed()

    def batch(value):
        alert = Output(app.topics.alerts, b"p", value, 0, [])
        return SimpleNamespace(
            outputs=[alert], changes={b"p": value}, checkpoint=old.shard.checkpoint
        )

    old.claim()
    old.commit(batch(b"before"))
    new.claim()
    assert new.shard.open == {b"p": b"before"}
    new.commit(batch(b"after"))
    with pytest.raises(BrokerError):
        old.commit(batch(b"stale"))
    old.claim()
    assert old.shard.open == {b"p": b"after"}
    assert [each.value() for each in app.records(app.topics.alerts)] == [b"before", b"after"]


def test_a_claim_that_is_overtaken_is_fenced_and_no_reason_to_stop(app, unclaimed, monkeypatch):
    frozen, other, read_range = unclaimed(), unclaimed(), partition.read_range
    other.claim()
    other.commit(up_to(0))

    def after_the_other_has_gone_on(*arguments):
        monkeypatch.undo()
        writer = app.writer()
        writer.send(app.topics.events, b"p", b"{}", 0)
        writer.flush()
        other.claim()
        other.commit(up_to(1))
        other.claim()  # returns once that commit is visible
        return read_range(*arguments)

    monkeypatch.setattr(partition, "read_range", after_the_other_has_gone_on)
    frozen.claim()
    assert frozen.shard.checkpoint.offsets == [1, 0]
    with pytest.raises(BrokerError):
        frozen.commit(up_to(1))


def test_a_checkpoint_beyond_the_end_of_the_events_is_refused(unclaimed):
    first = unclaimed()
    first.claim()
    first.commit(up_to(7))
    with pytest.raises(SettingsError, match="ends at offset 0, but 7 were already assessed"):
        unclaimed().claim()
