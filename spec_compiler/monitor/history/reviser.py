"""What continuous mode does with a record: follows it if it is in order, and revises if not."""

from datetime import UTC, timedelta

from msgspec.structs import replace

from spec_compiler.automata.compiler import Compiled
from spec_compiler.errors import EventError
from spec_compiler.model.pairings import SECOND
from spec_compiler.model.times import MICROSECOND, microseconds, parsed, with_offset
from spec_compiler.monitor import overrides
from spec_compiler.monitor.case import CaseState, Codec
from spec_compiler.monitor.history.chart import Chart
from spec_compiler.monitor.history.entries import NEVER, Entry
from spec_compiler.monitor.history.pages import EMPTY_SHELF, History, Limits, Shelf
from spec_compiler.monitor.history.revision import Revision
from spec_compiler.monitor.history.scribe import Desk, Scribe
from spec_compiler.monitor.records import Event
from spec_compiler.monitor.steps import Stepped, Steps, warned

DEFAULT_HISTORY_AGE = timedelta(days=30)
DEFAULT_HISTORY_EVENTS = 10_000

_MAX_ID = 1_000


class Reviser:
    def __init__(
        self, compiled: Compiled, steps: Steps, codec: Codec, age: timedelta, events: int
    ) -> None:
        specification = compiled.specification
        limits = Limits(age // MICROSECOND, events)
        self.desk = Desk(steps, codec, limits, bool(specification.timed()))
        self.behaviour = compiled.behaviour
        self._components = [each.name for each in compiled.components]
        self._zone = specification.timezone

    def step(
        self,
        state: CaseState,
        event: Event,
        quiet: bool = False,
        source: str | None = None,
        sent: int | None = None,
    ) -> Stepped:
        """`source` is the merged case that it was charted under, and `sent` when it was sent."""
        history, shelf = self.opened(state)
        doubt = None
        if (timestamp := event.timestamp) is None:
            time = history.now
        else:
            if self._zone is not UTC:
                timestamp, doubt = with_offset(timestamp, self._zone, state.time)
                event = replace(event, timestamp=timestamp)
            time = microseconds(parsed(timestamp))
        revises = event.replaces is not None or event.retracts is not None
        if revises or event.override is not None or event.merge_into is not None:
            event = self._checked(event, time)
        history.arrivals += 1
        entry = Entry.of(event, time, history.arrivals, source)
        chart = None
        if revises or (event.id is not None and history.may_know(event.id, shelf)):
            chart = Chart(history, shelf, self.desk.limits)
            if chart.is_retry(entry):
                return state, self.desk.steps.remarks(state, event, chart.warnings)
            revises = revises or chart.is_struck(entry)
        if event.timestamp is None and not revises:
            if entry.is_undated_end and state.closed:
                return state, ()
            if self.desk.is_timed and not entry.is_undated_end and event.override is None:
                raise self.desk.steps.undated(event)

        was_open_then = (
            state.closed and event.timestamp is not None and history.now <= time < history.closed_at
        )
        stepped = None
        if not (revises or was_open_then or time < history.floor):
            stepped = self._forward(state, event, entry, history, shelf, quiet, sent)
        if stepped is None:
            chart = chart or Chart(history, shelf, self.desk.limits)
            chart.admit(entry)
            if was_open_then and event.retracts is None:
                history.arrivals += 1
                chart.postpone_end(time, history.arrivals)
            revision = Revision(self.desk, event, state, history, shelf, chart, entry)
            stepped = revision.finish("the record has been revised")
        return warned(*stepped, doubt) if doubt else stepped

    def advance(self, state: CaseState, case_id: str, now: int) -> Stepped:
        if state.closed:
            return state, ()
        history, shelf = self.opened(state)
        history.clock = max(now, history.clock)
        scribe = Scribe(self.desk, case_id, state, history, shelf)
        records = scribe.wait(now)
        return scribe.finish(), records

    def starts_anew(self, state: CaseState, event: Event) -> bool:
        """Whether the event would begin the next episode of a closed case, and revise nothing."""
        history, shelf = self.opened(state)
        if event.replaces or event.retracts or event.merge_into:
            return False
        if event.id is not None and history.may_know(event.id, shelf):
            return False
        if event.timestamp is not None:
            time = microseconds(parsed(event.timestamp, self._zone))
            if time < max(history.floor, history.closed_at):
                return False
        return event.activity is not None or not event.end

    def opened(self, state: CaseState) -> tuple[History, Shelf]:
        """A history to change. That of a case which closed under other rules is all folded."""
        history, shelf = state.history, state.shelf or EMPTY_SHELF
        if history is not None and history.behaviour == self.behaviour:
            return history.copy(), shelf
        if not state.closed:
            return History(self.behaviour), shelf
        if history is None:
            time = NEVER if state.time is None else round(state.time * SECOND)
            history = History(self.behaviour, state.recent_ids, latest=time, floor=time)
        history = replace(history, behaviour=self.behaviour, closed_at=NEVER)
        scribe = Scribe(self.desk, "", replace(state, recent_ids=b""), history, shelf)
        scribe.turn()
        return history, scribe.finish(fold_before=history.open).shelf or shelf

    def _forward(
        self,
        state: CaseState,
        event: Event,
        entry: Entry,
        history: History,
        shelf: Shelf,
        quiet: bool,
        sent: int | None,
    ) -> Stepped | None:
        """`None` if the event sets a timer for a time that has already come."""
        is_behind = entry.time < history.clock
        scribe = Scribe(
            self.desk, event.case_id, state, history.copy() if is_behind else history, shelf
        )
        is_plain = not (is_behind or state.overrides or event.override)
        records = scribe.follow(entry, event, quiet and is_plain)
        if is_behind and scribe.wait(history.clock):
            return None
        if scribe.state.closed != state.closed:
            # In an old log that is sent again, the time of sending says nothing.
            is_live = sent is not None and sent - entry.time < self.desk.limits.age
            scribe.history.closed_at = sent if sent and is_live and entry.is_undated_end else NEVER
        return scribe.finish(), records

    def _checked(self, event: Event, time: int) -> Event:
        if event.merge_into is not None:
            raise EventError("merge_into concerns two cases, so it is for the worker and replay")
        for field in ("replaces", "retracts"):
            value = getattr(event, field)
            if value is not None and not (isinstance(value, str) and 0 < len(value) <= _MAX_ID):
                raise EventError(f"{field} must be the id of an event, not {repr(value)[:60]}")
        happens = event.activity is not None or event.end
        if event.retracts is not None:
            if happens or event.replaces is not None or event.override is not None:
                raise EventError(
                    "a retraction has no activity, end, override or replaces; to correct an "
                    "event, use replaces alone"
                )
            return replace(event, id=None) if event.id == event.retracts else event
        if event.override is None:
            return event
        if happens:
            raise EventError("an override has no activity or end; send it as a record of its own")
        begins = NEVER if event.replaces and event.timestamp is None else time
        override = overrides.checked(event.override, self._components, begins, self._zone)
        return replace(event, override=override)
