"""Counts each activity once where a log has a row for its start and one for its completion."""

from collections import Counter
from collections.abc import Iterable, Iterator

from spec_compiler import Event
from worker.events.options import Lifecycle, Note, commonest

TRANSITION = "lifecycle:transition"

SPELLINGS = {
    **dict.fromkeys(
        ("", "unknown", "complete", "completed", "end", "ended", "finish", "finished"), "complete"
    ),
    **dict.fromkeys(("start", "started", "begin"), "start"),
}


def once_each(events: Iterable[Event], count_on: Lifecycle, note: Note) -> Iterator[Event]:
    """With `start`, a completion that nothing started counts too: it took no time."""
    if count_on == "all":
        yield from events
        return
    running: Counter[tuple[str, str | None]] = Counter()
    others: Counter[str] = Counter()
    for event in events:
        written = str(event.attributes.get(TRANSITION, "")).strip().lower()
        transition, instance = SPELLINGS.get(written), (event.case_id, event.activity)
        if transition is None:
            others[written] += 1
        elif transition == "start":
            running[instance] += 1
            if count_on == "start":
                yield event
        elif instance in running:
            running[instance] -= 1
            if not running[instance]:
                del running[instance]
            if count_on == "complete":
                yield event
        else:
            yield event
    if running and count_on == "complete":
        note(
            f"activities that started but never completed are left out ({running.total():,}); "
            "--lifecycle start counts them"
        )
    if others:
        note(f"without --lifecycle all, other lifecycle steps are left out: {commonest(others)}")
