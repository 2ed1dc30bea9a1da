"""The events that bring a case up to date with a new version of something, in either mode."""

from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

from worker.events.feeds.items import Fact, Item, Stage, Status, digest
from worker.events.feeds.lines import Made, Thing

ONLY_CONTINUOUS = 'only mode = "continuous" can'

_IDS_KEPT = 16


class Due(NamedTuple):
    fact: Fact
    timestamp: str | None
    span: int


class Emitted(NamedTuple):
    due: Due | None
    """`None` for a retraction."""
    id: str | None
    undoes: str | None = None


def due_for(thing: Thing) -> list[Due]:
    """What has no end was not interrupted, so it does not start again after a pause."""
    return [
        Due(fact, span.start, number)
        for number, span in enumerate(() if thing.status is Status.VOID else thing.spans)
        for fact in thing.facts or ()
        if fact.ended or not span.resumes
    ]


def revised(key: str, thing: Thing) -> Iterator[Emitted]:
    """What has changed replaces what stood, and what is gone is retracted."""
    wanted = {
        digest(due.fact.activity, due.fact.labels, due.fact.values, due.timestamp): due
        for due in due_for(thing)
    }
    outdated = [each.id for each in thing.made if each.digest not in wanted]
    thing.made = [each for each in thing.made if each.digest in wanted]
    standing = {each.digest for each in thing.made}
    for content, gone in zip_longest([each for each in wanted if each not in standing], outdated):
        if content is None:
            yield Emitted(None, None, gone)
        else:
            thing.count += 1
            thing.made.append(Made(key if thing.count == 1 else f"{key}#{thing.count}", content))
            yield Emitted(wanted[content], thing.made[-1].id, gone)


def traced(key: str, old: Thing | None, new: Thing, item: Item) -> Iterator[Emitted]:
    """Nothing can be taken back. A changed result is news, but nothing is done twice."""
    before = _named(old, item)
    identity = item.identity if item.identity and key == item.key else (key,)
    for name, due in _named(new, item).items():
        if name not in before:
            event_id = digest(*identity, due.fact.activity, {**due.fact.labels, **due.fact.values})
            if new.count >= _IDS_KEPT or any(each.id == event_id for each in new.made):
                event_id = digest(event_id, new.count)
            new.made, new.count = [*new.made, Made(event_id, "")][:_IDS_KEPT], new.count + 1
            yield Emitted(due, event_id)


def lost_in_trace(key: str, old: Thing, new: Thing, item: Item) -> Iterator[str]:
    before, after = _named(old, item), _named(new, item)
    if len(after) < len(before) or (not item.is_result and before.keys() - after.keys()):
        yield f"{key} was withdrawn, but its event stands: {ONLY_CONTINUOUS} retract one"
    elif old.rank.stage > Stage.PROVISIONAL and any(
        (due.fact.values, due.timestamp) != (after[name].fact.values, after[name].timestamp)
        for name, due in before.items()
        if name in after
    ):
        yield f"{key} has a new time or dose, but its event stands: {ONLY_CONTINUOUS} correct one"


def _named(thing: Thing | None, item: Item) -> dict[str, Due]:
    return {
        digest(d.fact.activity, d.fact.labels, item.is_result and d.fact.values, d.span): d
        for d in (due_for(thing) if thing else ())
    }
