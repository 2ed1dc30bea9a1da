"""Answers the case routes from this worker's shards, and knows who has the others."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence

from msgspec.structs import replace

from spec_compiler import Assessment, CaseState, Event, EventError, Monitor
from spec_compiler.internal import stamp
from worker.advice import critical_in
from worker.events.feeds.items import Charted
from worker.events.topic_records import Erasure, Pending
from worker.stream.cases.changes import Changes
from worker.stream.cases.feeding import CaseLines
from worker.stream.cases.ranks import place_of
from worker.stream.cases.table import Shard, owner_of
from worker.stream.cases.versions import Versions
from worker.stream.cases.worst_first import worst_cases
from worker.web.cds.hooks import Held
from worker.web.history import Timeline, timeline_of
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

    def timeline(self, case_id: str) -> Timeline | None:
        _, state = self._open(case_id)
        return None if state is None or state.history is None else timeline_of(state)

    def what_if(self, case_id: str, record: bytes) -> Assessment | None:
        """Of a record with several events, the last's assessment with the alerts of them all."""
        if not (events := self._supposed(case_id, record)):
            return None
        monitor, state = self._open(case_id, events[0].event)
        made: list[Assessment] = []
        for event, remarks in events:
            if monitor.timed and not (event.timestamp or (monitor.continuous and event.replaces)):
                event = replace(event, timestamp=stamp(time.time_ns() // 1000))
            state, assessments = monitor.step(state, event)
            # Timers that have passed come before the event's own, and a closing after it.
            own = [each for each in assessments if each.activity is not None] or assessments
            made += [replace(each, warnings=(*each.warnings, *remarks)) for each in own[-1:]]
        alerts = tuple(alert for each in made for alert in each.alerts)
        warnings = tuple(warning for each in made for warning in each.warnings)
        return replace(made[-1], alerts=alerts, warnings=warnings) if made else None

    def held(self, case_id: str) -> Held | str:
        cases, key = Changes(self._shards()[self._partition(case_id)]), _key(case_id)
        if (merge := cases.case(key).merge) is not None:
            return merge.into
        return Held(case_id, *self._open(case_id, Event(case_id)), CaseLines(cases, key))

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

    def _supposed(self, case_id: str, record: bytes) -> list[Charted]:
        """An order that is still a draft counts. A retry gives nothing."""
        key, now = _key(case_id), stamp(time.time_ns() // 1000)
        contents = self._versions.decode(record, key, drafts=True)
        if contents.problems:
            raise EventError("; ".join(contents.problems))
        if any(each.case_id != case_id for each in contents.events):
            raise EventError("the event belongs to another case than the address names")
        cases = Changes(self._shards()[self._partition(case_id)])
        lines, events = CaseLines(cases, key), list[Charted]()
        for each in contents.events:
            if type(each) is Erasure:
                raise EventError("an erasure is no event")
            if not isinstance(each, Pending):
                return [Charted(each)]
            outcome = lines.enter(each, cases.case(key), self._versions.current.timezone, now)
            if outcome.doubts:
                raise EventError("; ".join(outcome.doubts))
            events += outcome.events
        if not events and not any(isinstance(e, Pending) and e.item.facts for e in contents.events):
            raise EventError("the record gives no event: it is not mapped, or did not happen")
        return events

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
