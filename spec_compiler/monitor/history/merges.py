"""The two halves of a merge: one case gives up its history, and another takes it in."""

from collections.abc import Sequence
from typing import NamedTuple

from spec_compiler.errors import EventError
from spec_compiler.monitor.case import CaseState
from spec_compiler.monitor.history.chart import Chart, TooOldError
from spec_compiler.monitor.history.entries import NEVER, Entry, items_in
from spec_compiler.monitor.history.review import beginnings
from spec_compiler.monitor.history.reviser import Reviser
from spec_compiler.monitor.history.revision import Revision, withdrawals
from spec_compiler.monitor.records import Assessment, Event


class GivenUp(NamedTuple):
    state: CaseState
    assessments: tuple[Assessment, ...]
    entries: list[bytes]
    """Packed, in the order of time."""


class TakenIn(NamedTuple):
    state: CaseState
    assessments: tuple[Assessment, ...]
    refused: list[tuple[Event, EventError]]


def given_up(reviser: Reviser, state: CaseState, merge: Event) -> GivenUp:
    """Closes the case and withdraws its breaches: they are raised where its events now count."""
    desk, (history, shelf) = reviser.desk, reviser.opened(state)
    chart = Chart(history, shelf, desk.limits)
    if not (starts := [number for number, _ in beginnings(reviser, state)]):
        raise TooOldError(
            f"the case began before the history that is kept ({desk.limits}), so its events "
            "cannot be moved; merge the other case into it instead"
        )
    chart.start = starts[-1]
    entries, told = chart.contents()
    for entry in entries:
        entry.source = entry.source or merge.case_id
        if entry.id is not None or entry.origin is not None:
            entry.origin = f"{entry.source}\0{entry.cause}"
    why = f"the case has been merged into {merge.merge_into}"
    closed, record = desk.steps.retold(state, desk.steps.emptied(state), merge, ())
    stepped = desk.steps.revised(closed, record, withdrawals(told, why), [why], {})
    return GivenUp(*stepped, [entry.pack() for entry in entries])


def taken_in(
    reviser: Reviser, state: CaseState, case_id: str, source: str, packed: Sequence[bytes]
) -> TakenIn:
    desk, (history, shelf) = reviser.desk, reviser.opened(state)
    chart, refused = Chart(history, shelf, desk.limits), []
    entries = [each for each in items_in(b"".join(packed)) if isinstance(each, Entry)]
    standing = [each for each in entries if desk.stands(each)]
    if standing and standing[-1].is_undated_end and state.seq and not state.closed:
        entries.remove(standing.pop())  # it tidied away a duplicate, and the patient is still here
    first = history.arrivals + 1 - min([each.order for each in entries], default=0)
    for entry in entries:
        entry.order += first
        entry.source = None if entry.source == case_id else entry.source
        history.arrivals = max(history.arrivals, entry.order)
        try:
            if desk.is_timed and entry.time == NEVER and entry.activity and desk.stands(entry):
                raise desk.steps.undated(entry.event(source))
            chart.adopt(entry)
        except EventError as error:
            refused.append((entry.event(entry.source or case_id), error))
    if state.closed and standing:
        history.arrivals += 1
        chart.postpone_end(standing[-1].time, history.arrivals)
    why = f"case {source} has been merged into this one"
    warnings = [why]
    if refused:
        warnings.append(f"{len(refused)} of its events do not count: {refused[0][1].cause}")
    revision = Revision(desk, Event(case_id), state, history, shelf, chart)
    return TakenIn(*revision.finish(why, warnings), refused)


def events_in(packed: Sequence[bytes], case_id: str) -> list[Event]:
    """As they were charted, for a case that cannot take them in."""
    return [e.event(case_id) for e in items_in(b"".join(packed)) if isinstance(e, Entry)]
