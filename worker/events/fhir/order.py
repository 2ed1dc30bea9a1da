"""Puts the resources of a file or a Bundle in the order of time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import tzinfo
from itertools import pairwise
from math import inf
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler import EventError
from spec_compiler.internal import RESOURCES, FhirMapping, parsed
from worker.events.feeds.items import Item, Rank, Reading, Status, in_order
from worker.events.fhir.mapping import read_resource
from worker.events.fhir.references import resolve
from worker.events.fhir.resources import Entry
from worker.events.fhir.statuses import rank_of, status_of, time_of
from worker.events.fhir.subjects import link_of

_OVER = (Status.PAUSED, Status.ENDED)


class _Version(NamedTuple):
    place: float
    number: int
    item: Item
    after: str | None = None


def standalone(entries: Sequence[Entry], zone: tzinfo) -> list[Entry]:
    """The entries in order of time, each with what it needs of the others copied into it.

    One that has no time stays after the one before it, and one that has only a date after those
    of its patient on that day. The versions of a resource follow each other.
    """
    if len(entries) == 1:  # as most records of a topic are, and every worker reads them all
        if entries[0].url or "contained" in entries[0].resource:
            resolve(entries)
        return list(entries)
    resolve(entries)
    placed: list[Entry] = []
    versions: dict[tuple[object, ...], list[tuple[Rank, int]]] = defaultdict(list)
    days: dict[tuple[str, str], float] = {}
    place, furthest, after = -inf, -inf, None
    for number, entry in enumerate(entries):
        time = None
        if entry.kind in RESOURCES:
            # Mapping meets the same fault, and reports it if the resource matters.
            with suppress(EventError):
                subject = str(link_of(entry.resource).get("reference"))
                if time := time_of(entry.resource):
                    place, day = parsed(time, zone).timestamp(), (subject, time[:10])
                    days[day] = max(place, days.get(day, place))
                    place = place if "T" in time else days[day]
                if name := entry.resource.get("id"):
                    rank = rank_of(entry.resource, status_of(entry.resource)[1])
                    versions[entry.base, entry.kind, str(name), subject].append((rank, number))
        placed.append(entry._replace(place=place, after=after))
        if time and place > furthest:
            furthest, after = place, time
    order = list(range(len(placed)))
    for group in (each for each in versions.values() if len(each) > 1):
        ranked = [group[each][1] for each in in_order([rank for rank, _ in group])]
        for (_, slot), number in zip(group, ranked, strict=True):
            order[slot] = number
        for earlier, later in pairwise(ranked):
            placed[later] = placed[later]._replace(
                place=max(placed[n].place for n in (earlier, later))
            )
    return sorted((placed[number] for number in order), key=lambda entry: entry.place)


def read_together(
    entries: Iterable[Entry],
    mapping: FhirMapping | None,
    zone: tzinfo,
    *,
    drafts: bool = False,
    otherwise: str | None = None,
) -> Reading:
    """Of `standalone` entries. What has ended is told twice: as it began, and when it ended."""
    reading = Reading()
    groups: dict[tuple[object, ...], list[_Version]] = defaultdict(list)
    for number, entry in enumerate(entries):
        read_resource(entry, mapping, reading, drafts=drafts, otherwise=otherwise)
        for item in reading.items:
            version = _Version(entry.place, number, item, entry.after)
            groups[item.case_id, item.source, item.key or id(item)].append(version)
        reading.items.clear()
    _strike_misfiled(groups.values() if len(groups) > 1 else ())
    revises = mapping is not None and mapping.revises
    told = [
        version
        for group in groups.values()
        for version in _told(group if revises else _as_charted_last(group, zone), zone)
    ]
    reading.items = [each.item for each in sorted(told, key=lambda each: each[:2])]
    return reading


def _strike_misfiled(groups: Iterable[list[_Version]]) -> None:
    """A later version may say that it was another patient's all along."""
    numbered = [group for group in groups if group[-1].item.rank.number is not None]
    by_number = sorted((group[-1].item for group in numbered), key=lambda i: i.rank.number or 0)
    newest = {(item.source, item.key): item.rank for item in by_number}
    for group in numbered:
        item = group[-1].item
        if (rank := newest[item.source, item.key]).number != item.rank.number:
            group.append(group[-1]._replace(item=replace(item, status=Status.VOID, rank=rank)))


def _as_charted_last(versions: list[_Version], zone: tzinfo) -> list[_Version]:
    """Trace mode cannot correct an event, but here the correction is known before the event is."""
    place, _, last, _ = versions[-1]
    if len(versions) == 1 or not last.facts or last.status is Status.VOID:
        return versions[-1:]
    if last.is_result:
        return versions
    if last.timestamp and "T" in last.timestamp:
        place = parsed(last.timestamp, zone).timestamp()
    return [
        _Version(place, number, replace(item, facts=last.facts, timestamp=last.timestamp), after)
        for _, number, item, after in versions
        if item.facts
    ]


def _told(versions: list[_Version], zone: tzinfo) -> Iterator[_Version]:
    place, was = -inf, None
    for own_place, number, item, after in versions:
        place = max(place, own_place)
        if not any(fact.ended for fact in item.facts or ()):
            yield _Version(place, number, item)
            was = item.status
            continue
        if was is not None and item.changed is None and item.end is None:
            item = replace(item, changed=after)
        times = (
            [item.end, item.changed] if item.status in _OVER else [item.changed] * (was in _OVER)
        )
        if turns := [parsed(each, zone).timestamp() for each in times if each]:
            if was is None and min(turns) > place:
                yield _Version(place, number, replace(item, status=Status.UNCHANGED, edition=""))
            place = max(place, min(turns))
        yield _Version(place, number, item)
        was = item.status
