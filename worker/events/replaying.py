"""Runs a log through a monitor."""

from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from sqlite3 import Connection

from msgspec.structs import replace

from spec_compiler import Assessment, CaseState, Event, EventError, Monitor
from spec_compiler.internal import (
    NEVER,
    SECOND,
    TooOldError,
    beginnings,
    microseconds,
    moment_at,
    parsed,
    readable,
    reviser_of,
    stamp,
)
from worker.events import scratch
from worker.events.event_clock import WITNESSES, believed
from worker.events.merges import Handover, Merge, merged, received
from worker.events.options import Note, Track, untracked
from worker.events.overflow import SCHEMA, Unfinished, as_json, as_states
from worker.events.summary import ContinuousSummary, TraceSummary

CLOSED_CASES_KEPT = 100_000
"""A closed case is remembered for a while, as in the worker, to recognise a retry of its end."""

MAX_LEAP_SECONDS = 180 * 86_400
"""A finished log may well end with a lone event, months after all the others."""

_NEW_CASE = CaseState()

Assessed = Iterator[tuple[Event, Assessment]]
Refused = Callable[[Event, EventError], None]
Ended = Callable[[str, CaseState], None]

Story = Sequence[tuple[Assessment, Mapping[str, object]]]
"""A case's assessments, each with the attributes of its event that are worth showing."""


def _stop(_event: Event, error: EventError) -> None:
    raise error


def replayed(
    monitor: Monitor,
    events: Iterable[Event],
    *,
    close: bool = True,
    only_last: bool = False,
    max_leap: float = MAX_LEAP_SECONDS,
    note: Note | None = None,
    ended: Ended | None = None,
    refused: Refused = _stop,
    track: Track = untracked,
) -> Assessed:
    """Each assessment, with the event that brought it about.

    A case's timers ring at its own next event, or else by the log's latest time that is no stray,
    once the log has ended. So they are right even if the log tells one case after another.
    `ended` is given each episode of each case once, when nothing more can change it. `refused` is
    given each event that its case refuses, and the log goes on unless it raises.
    """
    with scratch.database(SCHEMA) as store:
        cases = _Cases(monitor, store, only_last, note, ended or (lambda *_: None), refused)
        yield from cases.through(events, close, int(max_leap * SECOND), track)


class _Cases:
    def __init__(
        self,
        monitor: Monitor,
        store: Connection,
        quiet: bool,
        note: Note | None,
        ended: Ended,
        refused: Refused,
    ) -> None:
        self._refused = refused
        self._summary: ContinuousSummary | TraceSummary | None = None
        if quiet:
            self._summary = (
                ContinuousSummary(monitor, store) if monitor.continuous else TraceSummary(store)
            )
        self._monitor, self._quiet, self._note, self._ended = monitor, quiet, note, ended
        self._states = as_states(store, monitor, share=0.6)
        self._closed: OrderedDict[str, None] = OrderedDict()
        self._earlier: dict[str, dict[int, CaseState]] = defaultdict(dict)
        """A case's closed episodes before its last, which a revision can still change."""
        self._unassessed = as_json(store, tuple[bytes | None, Event])
        """The last event of a case that stays open, and its packed state before that."""
        self._merges: dict[str, Merge] = {}
        self._furthest: dict[str, int] = {}

    def through(
        self, events: Iterable[Event], close: bool, max_leap: int, track: Track
    ) -> Assessed:
        monitor = self._monitor
        keeps_time = monitor.timed and not monitor.continuous
        for number, event in enumerate(events):
            case_id = event.case_id
            if keeps_time and event.timestamp is not None:
                time = microseconds(parsed(event.timestamp, monitor.timezone))
                _keep_furthest(self._furthest, case_id, time)
            before = self._states.get(case_id)
            try:
                if monitor.continuous and (event.merge_into is not None or case_id in self._merges):
                    yield from self._merge(event, before, number)
                    continue
                state, assessments = monitor.step(before, event, quiet=self._quiet)
            except EventError as error:
                self._refuse(event, error)
                continue
            if state is not before:
                self._keep(case_id, before, state, assessments)
                if self._quiet and not (close or assessments or state.closed):
                    self._unassessed[case_id] = (monitor.pack(before) if before else None, event)
            if isinstance(self._summary, TraceSummary) and (state is before or not state.closed):
                self._summary.hold(case_id, state, [w for a in assessments for w in a.warnings])
            elif assessments:
                yield from self._told(event, assessments, state)
        yield from self._finish(close, self._clock(max_leap), track)

    def _merge(self, event: Event, before: CaseState | None, number: int) -> Assessed:
        monitor, case_id, handovers = self._monitor, event.case_id, deque[Handover]()
        result = merged(monitor, before or _NEW_CASE, self._merges.get(case_id), event, number)
        while True:
            self._merges.pop(case_id, None)
            if result.merge is not None:
                self._merges[case_id] = result.merge
            if result.state is not (before or _NEW_CASE):
                self._keep(case_id, before, result.state, result.assessments)
            yield from self._told(event, result.assessments, result.state)
            for refusal in result.refused:
                self._refuse(*refusal)
            handovers += result.handovers
            if not handovers:
                return
            case_id = (handover := handovers.popleft()).case_id
            before = self._states.get(case_id)
            merge = self._merges.get(case_id)
            result = received(monitor, before or _NEW_CASE, merge, handover, None)

    def _refuse(self, event: Event, error: EventError) -> None:
        """A record that is too old is no fault of the log's."""
        if isinstance(error, TooOldError) and self._note is not None:
            self._note(f"a record of case {event.case_id!r} is refused: {error.cause}")
        elif repr(event.case_id) in error.cause:
            self._refused(event, error)
        else:
            self._refused(event, EventError(f"case {event.case_id!r}: {error.cause}"))

    def _keep(
        self, case_id: str, before: CaseState | None, state: CaseState, made: Sequence[Assessment]
    ) -> None:
        if self._summary is not None:
            self._unassessed.pop(case_id)
            self._summary.hold(case_id, state, state.unsaid)
        if before is not None and before.episode + state.episode > 2:
            self._keep_episodes(case_id, before, state, bool(made) and made[-1].revised)
        if case_id in self._closed:  # so that it takes the last place
            del self._closed[case_id]
            self._states.pop(case_id)
        self._states[case_id] = state
        if state.closed:
            self._closed[case_id] = None
        if len(self._closed) > CLOSED_CASES_KEPT:
            self._end_oldest()

    def _keep_episodes(
        self, case_id: str, before: CaseState, state: CaseState, is_revised: bool
    ) -> None:
        earlier = self._earlier[case_id]
        if is_revised:
            for episode in [each for each in earlier if each >= state.episode]:
                del earlier[episode]
            for _, closed in beginnings(reviser_of(self._monitor), state):
                if closed is not None and closed.episode < state.episode:
                    earlier[closed.episode] = closed
        elif before.episode != state.episode:
            earlier[before.episode] = replace(before, history=None, shelf=None)

    def _clock(self, max_leap: int) -> int | None:
        """In continuous mode only what stands says how far a case has got."""
        furthest, zone = self._furthest, self._monitor.timezone
        for case_id, state in self._states if self._monitor.continuous else ():
            if state.history is not None and state.history.now != NEVER:
                _keep_furthest(furthest, case_id, state.history.now)
        clock = believed(furthest.values(), max_leap)
        is_timed = self._monitor.timed and len(self._states) > len(self._closed)
        if self._note and is_timed and clock is not None and clock < max(furthest.values()):
            self._note(
                f"the time {readable(stamp(max(furthest.values())), zone)} is far beyond the "
                f"other cases', so their deadlines pass only up to {readable(stamp(clock), zone)}; "
                "if it is right, raise --max-leap"
            )
        return clock

    def _finish(self, close: bool, clock: int | None, track: Track) -> Assessed:
        monitor = self._monitor
        while self._closed:
            self._end_oldest()
            yield from self._summary.finished() if self._summary else ()
        for case_id, state in track(self._states, "Finishing cases"):
            event, assessments = Event(case_id, end=True), tuple[Assessment, ...]()
            if unassessed := self._unassessed.get(case_id):
                before, event = unassessed
                state, assessments = monitor.step(monitor.unpack(before) if before else None, event)
            # In trace mode a deadline and a closing come to the same. Otherwise each is a breach.
            if clock is not None and (monitor.continuous or not (self._quiet and close)):
                state, rung = monitor.advance(state, case_id, moment_at(clock))
                assessments += rung
            if close:
                state, closing = monitor.step(state, event)
                assessments += closing
            yield from self._told(event, assessments, state)
            self._end(case_id, state)

        yield from self._summary.finished() if self._summary else ()

    def _told(self, event: Event, assessments: Sequence[Assessment], state: CaseState) -> Assessed:
        if self._summary is None:
            return ((event, each) for each in assessments)
        self._summary.hear(event, assessments, state)
        return self._summary.finished()

    def _end_oldest(self) -> None:
        case_id, _ = self._closed.popitem(last=False)
        state = self._states.pop(case_id)
        assert state is not None
        self._end(case_id, state)

    def _end(self, case_id: str, state: CaseState) -> None:
        """A merged case counts as part of the other."""
        episodes = [*self._earlier.pop(case_id, {}).values(), state]
        if case_id in self._merges:
            episodes = []
        for episode in episodes:
            self._ended(case_id, episode)
        if self._summary is not None:
            self._summary.end(case_id, episodes)


def _keep_furthest(furthest: dict[str, int], case_id: str, time: int) -> None:
    """Of the cases that have got furthest, as many as the clock goes by."""
    furthest[case_id] = max(time, furthest.get(case_id, time))
    if len(furthest) >= 2 * WITNESSES:
        del furthest[min(furthest, key=furthest.__getitem__)]


def stories(
    assessed: Iterable[tuple[Event, Assessment]],
    shown: Container[str],
    track: Track = untracked,
    *,
    revisable: bool = False,
) -> Iterator[Story]:
    """Each case in one piece, as soon as it closes. A long one lasts only until the next.

    A case that is `revisable` waits after closing, for its next episode or the end of the log.
    """
    with scratch.database(SCHEMA) as store:
        begun, waiting = Unfinished(store), dict[str, None]()

        def told(case_id: str) -> Iterator[Story]:
            del waiting[case_id]
            yield begun.story(case_id)
            begun.drop(case_id)

        for event, assessment in assessed:
            case_id = assessment.case_id
            if case_id in waiting and not (assessment.closed or assessment.revised):
                yield from told(case_id)
            attributes = {name: value for name, value in event.attributes.items() if name in shown}
            begun.add(case_id, (assessment, attributes))
            waiting.pop(case_id, None)
            if assessment.closed:
                waiting[case_id] = None
                if len(waiting) > revisable * CLOSED_CASES_KEPT:
                    yield from told(next(iter(waiting)))
        for case_id in list(waiting):
            yield from told(case_id)
        yield from track(begun, "Reporting open cases")
