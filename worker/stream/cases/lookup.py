"""Answers the case routes from this worker's shards, and knows who has the others."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence

from msgspec.structs import replace

from spec_compiler import Assessment, CaseState, Event, EventError, Monitor
from spec_compiler.internal import stamp
from worker.advice import critical_in
from worker.events.topic_records import Erasure
from worker.stream.cases.changes import Changes
from worker.stream.cases.ranks import place_of
from worker.stream.cases.table import Shard, owner_of
from worker.stream.cases.versions import Versions
from worker.stream.cases.worst_first import worst_cases
from worker.web.listing import Listing, Row


class Lookup:
    def __init__(
        self,
        shards: Callable[[], Mapping[int, Shard]],
        versions: Versions,
        partitions: int,
        peers: Callable[[], Mapping[str, Sequence[int]]],
        clock: Callable[[float], int | None] = lambda _wall: None,
    ) -> None:
        """`shards` gives those that are ready here, and `peers` each other worker's by address.

        `clock` is the one that rings the timers.
        """
        self._clock = clock
        self._shards = shards
        self._versions = versions
        self._partitions = partitions
        self._peers = peers

    def holds(self, case_id: str) -> bool:
        return self._partition(case_id) in self._shards()

    def owner(self, case_id: str) -> str | None:
        number = self._partition(case_id)
        return next((peer for peer, held in self._peers().items() if number in held), None)

    def peers(self) -> list[str]:
        return sorted(self._peers())

    def now(self) -> str | None:
        now = self._clock(time.time())
        return None if now is None else stamp(now)

    def latest(self, case_id: str) -> Assessment | None:
        monitor, state = self._open(case_id)
        return None if state is None else monitor.latest(state, case_id)

    def what_if(self, case_id: str, record: bytes) -> Assessment | None:
        contents = self._versions.decode(record, _key(case_id))
        if contents.problems:
            raise EventError("; ".join(contents.problems))
        if len(contents.events) != 1:
            raise EventError(f"the record must give one event, but gives {len(contents.events)}")
        (event,) = contents.events
        if event.case_id != case_id:
            raise EventError("the event belongs to another case than the address names")
        if type(event) is Erasure:
            raise EventError("an erasure is no event")
        monitor, state = self._open(case_id, event)
        if (
            monitor.timed
            and event.timestamp is None
            and not (monitor.continuous and event.replaces)
        ):
            event = replace(event, timestamp=stamp(time.time_ns() // 1000))
        _, assessments = monitor.step(state, event)
        # Timers that have passed come before the event's own, and a closing that it brings after.
        own = [each for each in assessments if each.activity is not None] or assessments
        return own[-1] if own else None

    async def worst(self, count: int) -> Listing:
        shards = self._shards()
        total = sum(len(shard.open) for shard in shards.values())
        rows = []
        for key, stored in worst_cases(shards.values(), count).items():
            monitor, state = self._versions.open(stored.state)
            if assessment := monitor.latest(state, key.decode()):
                critical = critical_in(assessment, monitor.severities) if monitor.continuous else ()
                rows.append(Row.of(assessment, place_of(stored.rank), critical))
            await asyncio.sleep(0)
        return Listing(rows, total, [n for n in range(self._partitions) if n not in shards])

    def _partition(self, case_id: str) -> int:
        return owner_of(_key(case_id), self._partitions)

    def _open(self, case_id: str, event: Event | None = None) -> tuple[Monitor, CaseState | None]:
        cases, key = Changes(self._shards()[self._partition(case_id)]), _key(case_id)
        if not (stored := cases.case(key)).state:
            return self._versions.current, None
        if event is not None and stored.merge is not None:
            raise EventError(f"the case has been merged into {stored.merge.into!r}")
        monitor, state = self._versions.open(stored.state)
        state = cases.with_pages(key, state)
        return (
            self._versions.of_closed(stored.state, state, event)
            if state.closed
            else (monitor, state)
        )


def _key(case_id: str) -> bytes:
    return case_id.encode(errors="surrogatepass")
