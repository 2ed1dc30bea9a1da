"""Turns the versions of a thing, in whatever order they come, into its events and their revisions.

A ledger is what one case remembers of its feeds: for each resource, order or result, its newest
version and the events that stand for it. Each line is a small value of its own, so a long case
writes no more for an event than a short one.
"""

from collections.abc import Iterator, Sequence
from datetime import tzinfo
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler import Event
from spec_compiler.internal import CodeMapping, Value
from worker.events.feeds.emission import (
    ONLY_CONTINUOUS,
    Due,
    Emitted,
    due_for,
    lost_in_trace,
    revised,
    traced,
)
from worker.events.feeds.endings import Course, Member, course_of
from worker.events.feeds.items import Charted, Fact, Item, Stage, Status
from worker.events.feeds.lines import Lines, Patient, Roll, Store, Thing
from worker.events.feeds.spans import Span, Timing

_EDITIONS_KEPT = 8
_FURTHEST_BACK = 100

_PATIENT = "\0patient"


class Outcome(NamedTuple):
    events: Sequence[Charted] = ()
    doubts: Sequence[str] = ()
    """What should have changed the case, but could not."""


class Ledger:
    def __init__(
        self, store: Store, mapping: CodeMapping, zone: tzinfo, revises: bool | None = None
    ) -> None:
        self._revises = mapping.revises if revises is None else revises
        self._lines = Lines(store)
        self._mapping = mapping
        self._zone = zone
        self._timing = Timing(zone)

    def enter(self, item: Item, now: str | None = None) -> Outcome:
        """`now` is when it was sent, if that is known."""
        self._note_person(item)
        if item.merge_into is not None:
            return self._merge(item, item.merge_into)
        if item.roll is not None:
            return self._call_roll(item, item.roll, now)
        if not item.key:
            return Outcome()
        key, old = self._find(item)
        if (new := self._updated(old or self._begun(item), item, now)) is None:
            return Outcome()
        doubts = []
        if old is None and item.facts is None and item.status is not Status.UNCHANGED:
            doubts.append(f"{item.key} is not known in this case, so nothing was changed")
        if self._revises:
            emitted = list(revised(key, new))
        else:
            emitted = list(traced(key, old, new, item))
            doubts += lost_in_trace(key, old, new, item) if old else ()
        emitted += self._endings(key, old, new)
        self._lines.keep(key, new)
        warnings = (*item.warnings, *self._warnings(item, old)) if emitted else ()
        events = [self._event(item, each) for each in emitted]
        return Outcome([Charted(e, () if n else warnings) for n, e in enumerate(events)], doubts)

    def _find(self, item: Item) -> tuple[str, Thing | None]:
        """The thing that the item is a version of, and the key that it is kept under."""
        lines, names = self._lines, (item.key, *item.aliases)
        key, old = next((each for each in map(lines.thing, names) if each[1]), (item.key, None))
        if old and len({old.source, item.source} - {None}) > 1:
            return lines.thing(f"{item.source}/{item.key}")
        if old is None and item.series is not None:
            key, old = self._in_series(item, item.series) or (key, None)
        for name in names:
            if name != key and lines.get(name) is None:
                lines.keep(name, key)
        return key, old

    def _in_series(self, item: Item, series: str) -> tuple[str, Thing] | None:
        key, last = self._lines.thing(series)
        for _ in range(_FURTHEST_BACK):
            if last is None:
                break
            if item.edition not in last.editions and len({last.visit, item.visit} - {None}) < 2:
                age = item.rank.against(last.rank)
                if item.amends and (last.status is not Status.VOID or item.facts):
                    return key, last
                is_outdone = age < 0 and item.rank.stage < last.rank.stage
                if is_outdone or (age >= 0 and last.rank.stage == Stage.PROVISIONAL):
                    return key, last
            if not item.amends or last.previous is None:
                break
            key, last = self._lines.thing(last.previous)
        return None

    def _begun(self, item: Item) -> Thing | None:
        """`None` for what is not mapped, unless another version could need to know of it."""
        is_withdrawn = item.status is Status.VOID and item.rank.stage == Stage.AMENDED
        if item.facts == () and not (is_withdrawn or item.parts or (item.rank.number or 0) > 1):
            return None
        thing = Thing(item.rank, source=item.source, visit=item.visit)
        if item.series is not None:
            key, latest = self._lines.thing(item.series)
            thing.previous = key if latest else None
            self._lines.keep(item.series, item.key)
        return thing

    def _updated(self, old: Thing | None, item: Item, now: str | None) -> Thing | None:
        """`None` for a retry, or an older version."""
        if old is None:
            return None
        if (age := item.rank.against(old.rank)) < 0:
            if old.facts is not None or not item.facts:
                return None
            # It was stopped before it was heard of, and only the older version says what it is.
            span = self._timing.span(item.timestamp or item.changed, old.spans[-1].end)
            return replace(old, facts=item.facts, spans=[span])
        # A resource without versions that was held, and is active again, is just as it first was.
        resumes = item.rank.is_blind and (old.status, item.status) == (Status.PAUSED, Status.STANDS)
        if age == 0 and item.edition in old.editions and not resumes:
            return None
        return replace(
            old,
            rank=item.rank,
            editions=[*(old.editions if age == 0 else ()), item.edition][-_EDITIONS_KEPT:],
            status=item.status or old.status,
            facts=_facts(old, item),
            spans=self._spans(old, item, now),
            planned=item.end or (old.planned if item.facts is None else None),
            source=old.source or item.source,
            visit=item.visit or old.visit,
        )

    def _spans(self, old: Thing, item: Item, now: str | None) -> list[Span]:
        moment = item.changed or now
        if not old.spans or (old.status is Status.VOID and item.facts):
            # The ids of assessments in trace mode depend on a resource's having no time.
            is_dated = self._revises or not item.identity
            return [self._timing.first(item, item.timestamp or (moment if is_dated else None), now)]
        is_other_visit = item.series is None and item.visit not in (None, old.visit)
        if is_other_visit and item.status is Status.STANDS:
            return self._timing.added(old.spans, Span(moment))
        return self._timing.following(old.spans, old.status, old.planned, item, now)

    def _endings(self, key: str, old: Thing | None, new: Thing) -> Iterator[Emitted]:
        lasting = {course_of(f): f for t in (old, new) if t for f in t.facts or () if f.ended}
        standing = {course_of(due.fact) for due in due_for(new) if due.fact.ended}
        for name, fact in lasting.items():
            course = self._lines.read(name, Course)
            member = Member(new.spans if name in standing else [], new.planned, new.count)
            for change in course.follow(key, member, f"{key}#end-{name[:6]}-", self._zone):
                due = Due(Fact(fact.ended or "", fact.labels), change.time, 0)
                if self._revises or change.undoes is None:
                    yield Emitted(due if change.id else None, change.id, change.undoes)
            self._lines.keep(name, course)

    def _event(self, item: Item, emitted: Emitted) -> Event:
        due, event_id, undoes = emitted
        if due is None:
            return Event(item.case_id, retracts=undoes)
        fact, timestamp, _ = due
        attributes = self.about_patient(timestamp or item.changed) | {**fact.labels, **fact.values}
        return Event(item.case_id, fact.activity, attributes, timestamp, event_id, replaces=undoes)

    def _note_person(self, item: Item) -> None:
        if item.person is not None and (self._mapping.age or self._mapping.sex):
            patient = self._lines.read(_PATIENT, Patient)
            patient.person = patient.person.updated(item.person)
            self._lines.keep(_PATIENT, patient)

    def about_patient(self, timestamp: str | None) -> dict[str, Value]:
        age, sex = self._mapping.age, self._mapping.sex
        if not (age or sex):
            return {}
        person = self._lines.read(_PATIENT, Patient).person
        found = {age: person.age_at(timestamp), sex: person.sex}
        return {name: value for name, value in found.items() if name and value is not None}

    def _warnings(self, item: Item, old: Thing | None) -> Iterator[str]:
        is_over = item.status in (Status.PAUSED, Status.ENDED) and not (item.end or item.changed)
        if old is None and is_over and any(fact.ended for fact in item.facts or ()):
            yield "it is over but does not say since when, so it ends as it starts"
        if item.register is not None:
            patient = self._lines.read(_PATIENT, Patient)
            if patient.register is None:
                self._lines.keep(_PATIENT, replace(patient, register=item.register))
            elif patient.register != item.register:
                yield (
                    f"the case id {item.case_id!r} came from both {patient.register} and "
                    f"{item.register}; if those are two people, tell them apart in the mapping"
                )

    def _merge(self, item: Item, survivor: str) -> Outcome:
        if self._revises:
            return Outcome([Charted(Event(item.case_id, merge_into=survivor))])
        merge = f"{item.case_id!r} was merged into {survivor!r}"
        return Outcome(doubts=[f"{merge}, but they stay two cases: {ONLY_CONTINUOUS} merge them"])

    def _call_roll(self, item: Item, keys: tuple[str, ...], now: str | None) -> Outcome:
        """What has left the list has ended, or is retracted if the mapping gives it no end."""
        old = self._lines.read(item.key, Roll)
        if item.rank.against(old.rank) < 0 or not (old.keys or keys):
            return Outcome()
        self._lines.keep(item.key, Roll(item.rank, keys))
        outcomes = []
        for key in old.keys:
            if key not in keys and (thing := self._lines.thing(key)[1]):
                lasts = all(fact.ended for fact in thing.facts or ())
                status = Status.ENDED if lasts else Status.VOID
                gone = replace(item, key=key, roll=None, facts=None, status=status)
                outcomes.append(self.enter(gone, now))
        return Outcome(
            [event for each in outcomes for event in each.events],
            [doubt for each in outcomes for doubt in each.doubts],
        )


def _facts(old: Thing, item: Item) -> tuple[Fact, ...] | None:
    if item.facts is None:
        return old.facts
    restated = {each.activity for each in item.facts}
    others = [f for f in old.facts or () if item.parts and f.part not in item.parts]
    return (*(each for each in others if each.activity not in restated), *item.facts)
