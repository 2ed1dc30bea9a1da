"""Critical and overdue care in the list of cases and in the gauges, with no broker."""

import asyncio

import msgspec
import pytest

from spec_compiler import Event
from spec_compiler.model.times import microseconds
from tests.cases import continuous
from tests.stream.brokerless import Brokerless
from tests.tracking.cases import HOUR, at, event, moment
from worker.stream.cases.lookup import Lookup
from worker.stream.cases.ranks import unpack_rank
from worker.stream.cases.versions import Version
from worker.web.listing import Listing

RULES = continuous(
    grave={"declare": "Response[septic, antibiotics] | | |0,1,h", "severity": "critical"},
    usual="Response[admitted, weighed] | | |0,1,h",
    needs={"declare": "Response[clot, warfarin]", "cost": 90},
    bleeding={"declare": "Not Response[bleed, warfarin]", "severity": "critical"},
    dear={"declare": "Not Response[refusal, warfarin]", "cost": 99},
    later="Response[booked, scan] | | |0,99,h",
)
WORST_FIRST = {
    "critical, long overdue": [("septic", 1)],
    "critical, overdue": [("septic", 3), ("booked", 3), ("refusal", 3), ("clot", 3)],
    "critical conflict": [("bleed", 0), ("clot", 0)],
    "long overdue": [("admitted", 0)],
    "overdue": [("admitted", 2), ("booked", 2)],
    "critical, in time": [("septic", 9)],
    "dear conflict": [("refusal", 0), ("clot", 0)],
    "in time": [("admitted", 9)],
    "done late": [("septic", 0), ("antibiotics", 5)],
}


@pytest.fixture
def halves(write):
    version = Version(write("s.toml", RULES), 10_000)
    workers = Brokerless(version), Brokerless(version)
    for number, (case_id, story) in enumerate(sorted(WORST_FIRST.items())):
        events = [event(activity, {}, hours * HOUR, case_id) for activity, hours in story]
        workers[number % 2].take(*events, now=9 * HOUR)
    for worker in workers:
        worker.tick(9.5 * HOUR)
        worker.restart()
    return workers


def listing(worker, number, count):
    """As another worker would be told it."""
    lookup = Lookup(lambda: {number: worker.shard}, worker.versions, 2, dict)
    return msgspec.json.decode(msgspec.json.encode(asyncio.run(lookup.worst(count))), type=Listing)


def test_critical_and_overdue_care_comes_first_at_any_limit_and_across_workers(halves):
    for count in range(1, len(WORST_FIRST) + 2):
        one, other = (listing(half, number, count) for number, half in enumerate(halves))
        rows = one.merged([other], count).cases
        assert [row.case_id for row in rows] == list(WORST_FIRST)[:count]
    row = rows[1]
    assert (row.critical, row.overdue) == (("grave",), {"grave": at(4 * HOUR)})
    assert (row.breaches, row.cost_spent, row.due_activity) == ({"grave": 1}, 1, "scan")
    assert [ban.activity for ban in row.banned] == ["warfarin"]


def test_the_gauges_follow_what_is_overdue_and_urgency_is_no_cost(halves):
    def overdue():
        return sorted(each for half in halves for each in half.shard.all_overdue())

    expected = [("grave", "critical", 2), ("grave", "critical", 4)]
    expected += [("usual", "warning", 1), ("usual", "warning", 3)]
    assert overdue() == [(*each, microseconds(moment(h * HOUR))) for *each, h in expected]
    costs = {unpack_rank(rank)[0] for half in halves for rank in half.shard.ranks}
    assert costs == {0, 1, 90}
    for half in halves:
        ends = [Event(case, end=True) for case in ("critical, overdue", "critical, long overdue")]
        half.take(*ends, event("weighed", {}, 10 * HOUR, "long overdue"), now=10 * HOUR)
    assert overdue() == [("usual", "warning", microseconds(moment(3 * HOUR)))]
