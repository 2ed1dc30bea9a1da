"""Moves a case forward, and writes down what happens."""

from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler.model.pairings import SECOND
from spec_compiler.monitor.case import CaseState, Codec
from spec_compiler.monitor.history.entries import NEVER, Entry, Told
from spec_compiler.monitor.history.pages import EMPTY_SHELF, PAGE_BYTES, History, Limits, Shelf
from spec_compiler.monitor.records import Alert, Assessment, Event
from spec_compiler.monitor.steps import Steps

_MOST_BYTES = 4 * PAGE_BYTES


class Desk(NamedTuple):
    """What all cases under one specification share."""

    steps: Steps
    codec: Codec
    limits: Limits
    is_timed: bool

    def stands(self, entry: Entry) -> bool:
        """Under a time window, a replacement without a timestamp waits for that of its event."""
        waits = self.is_timed and entry.replaces is not None and entry.timestamp is None
        return not (entry.struck or entry.retracts or waits)


class Scribe:
    def __init__(
        self,
        desk: Desk,
        case_id: str,
        state: CaseState,
        history: History,
        shelf: Shelf,
        hear: Callable[[int, Alert], Told | None] = Told.of,
    ) -> None:
        """Changes `history`. `hear` says what to write of an alert that is raised at some time."""
        self.state = state
        self.history = history
        self.pages: dict[int, bytes | None] = {}
        """What has to change on the shelf."""
        self._desk = desk
        self._case_id = case_id
        self._shelf = shelf
        self._hear = hear

    def follow(self, entry: Entry, event: Event, quiet: bool = False) -> tuple[Assessment, ...]:
        """Applies an entry that stands, after the timers before it."""
        desk, history, time = self._desk, self.history, entry.time
        if self.state.closed:
            if entry.end and entry.activity is None:  # it counts if the other end is retracted
                self.note(entry)
                history.reach(time)
                return ()
            self.turn()
            self.state = CaseState(episode=self.state.episode + 1, revisions=self.state.revisions)
        elif history.is_full(time, desk.limits):
            self.turn()
        # Timers share the page of the event that rings them, in case its time was a mistake.
        rung = () if quiet or not (desk.is_timed or self.state.overrides) else self._ring(time)
        if entry.override is not None:
            self.state, own = desk.steps.override(self.state, event, time, entry.cause)
        else:
            seconds = None if time == NEVER else time / SECOND
            now = None if seconds is None or not desk.is_timed else time
            self.state, own = desk.steps.apply(
                self.state, event, seconds, now, b"", entry.cause, quiet
            )
        history.add(entry)
        history.reach(time)
        for record in own:
            if record.alerts:
                self._tell(time, record)
        return rung + own

    def wait(self, now: int) -> tuple[Assessment, ...]:
        """Rings the timers before `now`."""
        if (time := self._desk.steps.timer(self.state)) is None or time >= now:
            return ()
        self._make_room()
        return self._ring(now)

    def note(self, item: Entry | Told) -> None:
        """Writes down what does not move the case."""
        self._make_room()
        if isinstance(item, Entry):
            self.history.add(item)
        else:
            self.history.body += item.pack()

    def turn(self) -> None:
        state = self.state
        last = state.last if state.closed else None
        opening = replace(state, last=last, history=None, shelf=None)
        self.pages |= self.history.turn(self._desk.codec.pack(opening))

    def finish(self, fold_before: int = 0) -> CaseState:
        shelf = self._shelf
        if self.pages or fold_before:
            shelf = self.history.fold(shelf.changed(self.pages), self._desk.limits, fold_before)
        return replace(
            self.state, history=self.history, shelf=None if shelf is EMPTY_SHELF else shelf
        )

    def _ring(self, now: int) -> tuple[Assessment, ...]:
        steps, records = self._desk.steps, []
        while (time := steps.timer(self.state)) is not None and time < now:
            if len(self.history.body) >= _MOST_BYTES:
                self.turn()
            self.state, (record,) = steps.ring(self.state, self._case_id, time)
            self.history.floor = max(self.history.floor, time + 1)
            self._tell(time, record)
            records.append(record)
        return tuple(records)

    def _make_room(self) -> None:
        if self.history.is_full(NEVER, self._desk.limits):
            self.turn()

    def _tell(self, time: int, record: Assessment) -> None:
        for alert in record.alerts:
            if (told := self._hear(time, alert)) is not None:
                self.history.body += told.pack()
