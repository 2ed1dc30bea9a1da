"""Counts each activity once where a log has a row for its start and one for its completion."""

from collections import Counter
from collections.abc import Iterable, Iterator

from spec_compiler import Event
from worker.events.options import Lifecycle, LogOptions, Note, commonest

TRANSITION = "lifecycle:transition"

SPELLINGS = {
    **dict.fromkeys(
        ("", "unknown", "complete", "completed", "end", "ended", "finish", "finished", "done"),
        "complete",
    ),
    **dict.fromkeys(("start", "started", "begin"), "start"),
}
OTHER_STEPS = frozenset(
    "schedule scheduled assign assigned reassign suspend suspended resume resumed withdraw "  # noqa: SIM905
    "withdrawn ate_abort pi_abort abort aborted cancel cancelled canceled autoskip manualskip "
    "planned".split()
)


def once_each(events: Iterable[Event], options: LogOptions, note: Note) -> Iterator[Event]:
    """A case in which nothing counts is still a case, which may owe something."""
    has_events: dict[str, bool] = {}
    for event, counts in _counting(events, options.lifecycle, note):
        has_events[event.case_id] = counts or has_events.get(event.case_id, False)
        if counts:
            yield event
    empty = [case_id for case_id, has_any in has_events.items() if not has_any]
    if options.closes:
        yield from (Event(case_id, end=True) for case_id in empty)
    elif empty:
        note(
            f"cases without events ({len(empty):,}), such as {empty[0][:40]!r}, are left out "
            "because cases are not being closed"
        )


def _counting(
    events: Iterable[Event], count_on: Lifecycle, note: Note
) -> Iterator[tuple[Event, bool]]:
    """With `start`, a completion that nothing started counts too: it took no time."""
    running: Counter[tuple[str, str | None]] = Counter()
    others: Counter[str] = Counter()
    for event in events:
        written = str(event.attributes.get(TRANSITION, "")).strip().lower()
        transition, instance = SPELLINGS.get(written), (event.case_id, event.activity)
        if event.activity is None or count_on == "all":
            yield event, event.activity is not None
        elif transition is None:
            others[written] += 1
            yield event, False
        elif transition == "start":
            running[instance] += 1
            yield event, count_on == "start"
        elif instance in running:
            running[instance] -= 1
            if not running[instance]:
                del running[instance]
            yield event, count_on == "complete"
        else:
            yield event, True
    if running and count_on == "complete":
        note(
            f"activities that started but never completed are left out ({running.total():,}); "
            "--lifecycle start counts them"
        )
    if others:
        note(f"without --lifecycle all, other lifecycle steps are left out: {commonest(others)}")
