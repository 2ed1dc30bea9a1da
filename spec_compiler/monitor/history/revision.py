"""Takes a case through its revised history again, and says what has become true or untrue."""

from collections import deque
from collections.abc import Callable, Collection, Container, Mapping, Sequence

from msgspec.structs import replace

from spec_compiler.model.times import parsed, stamp
from spec_compiler.monitor.case import CaseState
from spec_compiler.monitor.history.chart import Chart
from spec_compiler.monitor.history.entries import BREACHES, Entry, Told
from spec_compiler.monitor.history.pages import History, Shelf
from spec_compiler.monitor.history.scribe import Desk, Scribe
from spec_compiler.monitor.records import Alert, Assessment, Event
from spec_compiler.monitor.steps import Stepped

_LEAP = 86_400_000_000
"""A time that is further than this day beyond all that stands may have been the very mistake."""


class Revision:
    """Runs when it is made. Nothing is final before `finish`."""

    def __init__(
        self,
        desk: Desk,
        event: Event,
        told: CaseState,
        history: History,
        shelf: Shelf,
        chart: Chart,
        charted: Entry | None = None,
        sayable: Container[str | None] | None = None,
    ) -> None:
        """`told` is the case as its last assessment had it, and `charted` the new entry.

        With `sayable`, only new breaches with those keys are raised.
        """
        self.breaches: list[Alert] = []
        """Those that have had no alert."""
        self._desk, self._event, self._told, self._sayable = desk, event, told, sayable
        self._warnings = list(chart.warnings)
        self._done_late: Mapping[str, str] = {}
        self._reminders: list[tuple[int, Alert]] = []

        entries, said = chart.contents()
        self._unconfirmed = {each.key: each for each in said if each.is_live}
        self._reminded = {each.key for each in said if each.kind == "due_soon"}
        self._past = deque([each for each in said if not each.is_live])
        before, history = history, history.copy()
        dropped = history.rewind(chart.start, shelf)
        state = desk.codec.unpack(history.opening) if history.opening else CaseState()
        state = replace(state, revisions=told.revisions + 1)
        self._scribe = scribe = Scribe(desk, event.case_id, state, history, shelf, self._hear)
        scribe.pages = dropped
        for entry in entries:
            self._follow(entry, entry is charted)
        history.clock = _clock(before, history, charted)
        scribe.wait(history.now)
        for each in self._past:
            scribe.note(each)

    def retold(self) -> tuple[CaseState, Assessment]:
        breached = {name for alert in self.breaches for name in alert.components}
        return self._desk.steps.retold(self._told, self._scribe.state, self._event, breached)

    def finish(
        self,
        why: str,
        warnings: Sequence[str] = (),
        sift: Callable[[Sequence[Alert]], Sequence[Alert]] = tuple,
        fold_before: int = 0,
    ) -> Stepped:
        """`why` is the reason for a withdrawal. `sift` is given the conflicts and the risks."""
        scribe, (state, record) = self._scribe, self.retold()
        for each in self._unconfirmed.values():
            if each.fate == "raised":
                scribe.note(replace(each, fate="withdrawn" if each.kind in BREACHES else "moot"))
        news = [(scribe.history.now, alert) for alert in sift(record.alerts)]
        news += [each for each in self._reminders if _is_ahead(each[1], record, scribe.history)]
        for time, alert in news:
            scribe.note(Told.of(time, alert))
        alerts = [
            *[each for each in self.breaches if self._is_sayable(each)],
            *[alert for _, alert in news],
            *withdrawals(self._unconfirmed.values(), why),
        ]
        scribe.state, records = self._desk.steps.revised(
            state, record, alerts, [*self._warnings, *warnings], self._done_late
        )
        return scribe.finish(fold_before), records

    def _follow(self, entry: Entry, is_new: bool) -> None:
        while self._past and self._past[0].time < entry.time:
            self._scribe.note(self._past.popleft())
        if not self._desk.stands(entry):
            self._scribe.note(entry)
            return
        for record in self._scribe.follow(entry, entry.event(self._event.case_id)):
            if is_new and record.activity is not None:
                self._warnings += record.warnings
                self._done_late = {} if entry.replaces else record.done_late

    def _hear(self, time: int, alert: Alert) -> Told | None:
        """Conflicts and risks are left to the end: one that has come and gone is no news."""
        assert alert.key is not None
        if (known := self._unconfirmed.pop(alert.key, None)) is not None:
            return replace(known, time=time)
        if alert.kind == "due_soon" and alert.key not in self._reminded:
            self._reminders.append((time, alert))
        if alert.kind not in BREACHES:
            return None
        self.breaches.append(alert)
        return Told.of(time, alert, "raised" if self._is_sayable(alert) else "unsaid")

    def _is_sayable(self, alert: Alert) -> bool:
        return self._sayable is None or alert.key in self._sayable


def withdrawals(told: Collection[Told], why: str) -> list[Alert]:
    return [
        Alert(
            "withdrawn",
            each.components,
            f"An alert is withdrawn, as {why}. It said: {each.message}",
            stamp(each.time) if each.kind == "deadline" else None,
            each.severity,
            key=each.key,
        )
        for each in told
        if each.fate == "raised" and each.kind in BREACHES
    ]


def _clock(before: History, after: History, charted: Entry | None) -> int:
    """Time does not go back with an event that is struck, unless that had leapt far ahead."""
    known, witnesses = max(before.clock, after.latest), [before.latest]
    if charted is not None and charted.retracts and charted.timestamp is not None:
        witnesses.append(charted.time)
        if charted.time > before.latest:
            known = max(known, before.latest)
    believed = max([time for time in witnesses if time <= known + _LEAP] + [known])
    return believed if believed > after.latest else before.clock


def _is_ahead(reminder: Alert, record: Assessment, history: History) -> bool:
    """Whether something still has to be done by its deadline."""
    due = parsed(reminder.due or "")
    return due >= parsed(stamp(history.now)) and any(
        each.due is not None
        and parsed(each.due) <= due
        and not set(each.because).isdisjoint(reminder.components)
        for each in record.recommended
    )
