"""Runs a log through a monitor, holding the cases in memory."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator

from spec_compiler import Assessment, CaseState, Event, Monitor

CLOSED_CASES_KEPT = 100_000
"""A closed case is remembered for a while, as in the worker, to recognise a retry of its end."""


def replayed(
    monitor: Monitor, events: Iterable[Event], *, close: bool = True, only_last: bool = False
) -> Iterator[tuple[Event, Assessment]]:
    """Each assessment, with the event that it answers."""
    states: dict[str, CaseState] = {}
    closed: OrderedDict[str, CaseState] = OrderedDict()
    latest: dict[str, tuple[CaseState | None, Event]] = {}
    for event in events:
        case_id = event.case_id
        before = states.get(case_id) or closed.pop(case_id, None)
        state, assessments = monitor.step(before, event, quiet=only_last)
        if state.closed:
            states.pop(case_id, None)
            latest.pop(case_id, None)
            closed[case_id] = state
            if len(closed) > CLOSED_CASES_KEPT:
                closed.popitem(last=False)
        else:
            states[case_id] = state
            if only_last and not close and state is not before:
                latest[case_id] = (before, event)
        for assessment in assessments:
            yield event, assessment

    if close:
        latest = {case_id: (state, Event(case_id, end=True)) for case_id, state in states.items()}
    for before, event in latest.values():
        for assessment in monitor.step(before, event)[1]:
            yield event, assessment
