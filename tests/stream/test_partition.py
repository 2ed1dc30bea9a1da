"""Claims and commits of one partition, in orders that the fault tests only hit by chance."""

import pytest

from worker.errors import BrokerError
from worker.stream.cases import partition
from worker.stream.cases.catalogue import Catalogue
from worker.stream.cases.checkpoint import Checkpoint, Source
from worker.stream.cases.layout import prepare
from worker.stream.kafka.admin import Admin

pytestmark = pytest.mark.xdist_group("behaviour")

EVENTS = Source("events", b"id")


@pytest.fixture
def unclaimed(app):
    target = app.connection, app.topics
    layout = prepare(Admin(*target), Catalogue(*target), *target)
    return lambda: partition.Partition(0, layout, *target)


def up_to(offset):
    return [], {}, Checkpoint([Source("events", b"id", {0: offset})])


def test_a_claim_fences_the_previous_owner_and_sees_all_that_it_committed(app, unclaimed):
    old, new = unclaimed(), unclaimed()

    def batch(value):
        return [partition.Output(app.topics.alerts, b"p", value, [])], {b"p": value}, Checkpoint()

    old.claim(EVENTS)
    old.commit(*batch(b"before"))
    new.claim(EVENTS)
    assert new.shard.open == {b"p": b"before"}
    new.commit(*batch(b"after"))
    with pytest.raises(BrokerError):
        old.commit(*batch(b"stale"))
    old.claim(EVENTS)
    assert old.shard.open == {b"p": b"after"}
    assert [each.value() for each in app.records(app.topics.alerts)] == [b"before", b"after"]


def test_a_claim_that_is_overtaken_is_fenced_and_no_reason_to_stop(unclaimed, monkeypatch):
    frozen, other, read_range = unclaimed(), unclaimed(), partition.read_range
    other.claim(EVENTS)
    other.commit(*up_to(0))

    def after_the_other_has_gone_on(*arguments):
        monkeypatch.undo()
        other.claim(EVENTS)
        other.commit(*up_to(1))
        other.claim(EVENTS)  # returns once that commit is visible
        return read_range(*arguments)

    monkeypatch.setattr(partition, "read_range", after_the_other_has_gone_on)
    frozen.claim(EVENTS)
    assert frozen.checkpoint.source.offsets == {0: 1}
    with pytest.raises(BrokerError):
        frozen.commit(*up_to(1))
