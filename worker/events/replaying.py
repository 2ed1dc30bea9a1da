"""Runs a log through a monitor, holding the cases in memory."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence

from msgspec.structs import replace

from spec_compiler import Assessment, CaseState, Event, Monitor
from spec_compiler.internal import SECOND, microseconds, moment_at, parsed, readable, stamp
from worker.advice import BREACHES
from worker.events.event_clock import WITNESSES, believed
from worker.events.options import Note

CLOSED_CASES_KEPT = 100_000
"""A closed case is remembered for a while, as in the worker, to recognise a retry of its end."""

MAX_LEAP_SECONDS = 180 * 86_400
"""A finished log may well end with a lone event, months after all the others."""

Story = Sequence[tuple[Assessment, Mapping[str, object]]]
"""A case's assessments, each with the attributes of its event that are worth showing."""


def replayed(
    monitor: Monitor,
    events: Iterable[Event],
    *,
    close: bool = True,
    only_last: bool = False,
    max_leap: float = MAX_LEAP_SECONDS,
    note: Note | None = None,
    ended: Callable[[str, CaseState], None] | None = None,
) -> Iterator[tuple[Event, Assessment]]:
    """Each assessment, with the event that brought it about.

    A case's timers ring at its own next event, or else by the log's latest time that is no stray,
    once the log has ended. So they are right even if the log tells one case after another.
    `ended` is given each episode of each case once, when nothing more can change it.
    """
    ended = ended or (lambda _case_id, _state: None)
    furthest: dict[str, int] = {}
    states: dict[str, CaseState] = {}
    closed: OrderedDict[str, CaseState] = OrderedDict()
    latest: dict[str, tuple[CaseState | None, Event]] = {}
    for event in events:
        case_id = event.case_id
        if monitor.timed and event.timestamp is not None:
            _keep_furthest(
                furthest, case_id, microseconds(parsed(event.timestamp, monitor.timezone))
            )
        before = states.get(case_id) or closed.pop(case_id, None)
        state, assessments = monitor.step(before, event, quiet=only_last)
        if before is not None and before.episode != state.episode:
            ended(case_id, before)
        if state.closed:
            states.pop(case_id, None)
            latest.pop(case_id, None)
            closed[case_id] = state
            if len(closed) > CLOSED_CASES_KEPT:
                ended(*closed.popitem(last=False))
        else:
            states[case_id] = state
            if only_last and not close and state is not before:
                latest[case_id] = (before, event)
        for assessment in assessments:
            yield event, assessment

    clock = believed(furthest.values(), int(max_leap * SECOND))
    if note and states and clock is not None and clock < (stray := max(furthest.values())):
        note(
            f"the time {readable(stamp(stray), monitor.timezone)} is far beyond the other "
            f"cases', so their deadlines pass only up to "
            f"{readable(stamp(clock), monitor.timezone)}; if it is right, raise --max-leap"
        )
    for case_id, state in states.items():
        assessments = ()
        if case_id in latest:
            state, assessments = monitor.step(*latest[case_id])
        # In trace mode a deadline and a closing come to the same. Otherwise each is a breach.
        if clock is not None and (monitor.continuous or not (only_last and close)):
            state, rung = monitor.advance(state, case_id, moment_at(clock))
            assessments += rung
        event = latest[case_id][1] if case_id in latest else Event(case_id, end=True)
        if close:
            state, closing = monitor.step(state, event)
            assessments = _as_one(assessments + closing) if only_last else assessments + closing
        for assessment in assessments:
            yield event, assessment
        ended(case_id, state)
    for case_id, state in closed.items():
        ended(case_id, state)


def _as_one(assessments: Sequence[Assessment]) -> tuple[Assessment]:
    """The last, with the breaches that the others report."""
    *earlier, last = assessments
    breaches = [alert for each in earlier for alert in each.alerts if alert.kind in BREACHES]
    return (replace(last, alerts=(*breaches, *last.alerts)) if breaches else last,)


def _keep_furthest(furthest: dict[str, int], case_id: str, time: int) -> None:
    """Of the cases that have got furthest, as many as the clock goes by."""
    furthest[case_id] = max(time, furthest.get(case_id, time))
    if len(furthest) >= 2 * WITNESSES:
        del furthest[min(furthest, key=furthest.__getitem__)]


def stories(assessed: Iterable[tuple[Event, Assessment]], shown: Container[str]) -> Iterator[Story]:
    """Each case in one piece, as soon as it closes."""
    begun: dict[str, list[tuple[Assessment, Mapping[str, object]]]] = defaultdict(list)
    for event, assessment in assessed:
        attributes = {name: value for name, value in event.attributes.items() if name in shown}
        begun[assessment.case_id].append((assessment, attributes))
        if assessment.closed:
            yield begun.pop(assessment.case_id)
    yield from begun.values()
