"""Reads single duties from a constraint's memory, so that a step need not consider them all."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from spec_compiler.automata.occurrence import Occurrence
from spec_compiler.automata.trackers.clauses import ClauseMemory, Follower
from spec_compiler.automata.trackers.pairs import PairTracker
from spec_compiler.automata.trackers.tracker import Mark, Memory, Tracker
from spec_compiler.model.formulas import FALSE, Formula, all_of
from spec_compiler.model.pairings import Demand

PAST = -1
"""Stands for the position of an event that has happened, among those of a plan."""


class Duty(NamedTuple):
    """What the longest waiting subject of one clause asks of its partner."""

    due: float
    asks: Formula
    with_its_like: Formula
    """Also what those ask that have the same values where the link wants them equal."""


def _linked(tracker: Tracker, memory: Memory) -> list[tuple[Follower, ClauseMemory]]:
    if isinstance(tracker, PairTracker) and tracker.tests_values:
        return list(zip(tracker.followers, memory[1:], strict=True))
    return []


def count(tracker: Tracker, memory: Memory) -> int:
    return sum([len(follower.owed(own)) for follower, own in _linked(tracker, memory)])


def is_hopeless(tracker: Tracker, memory: Memory) -> bool:
    """Whether a subject waits that nothing can be paired with, as when it lacked a value."""
    return any(
        follower.subject.link.asks([mark]) == FALSE
        for follower, own in _linked(tracker, memory)
        for mark in follower.owed(own)
    )


def next_duties(tracker: Tracker, memory: Memory, activity: int, time: int) -> list[Duty] | None:
    """Those that the activity can see to at this time. `None` if no subject waits for it."""
    duties, waits = [], False
    for follower, clause_memory in _linked(tracker, memory):
        (_, subject, partner, window), waiting = follower, follower.owed(clause_memory)
        if waiting and partner.activity == activity:
            waits = True
            if window and window.least:
                waiting = tuple([mark for mark in waiting if mark[0] <= time - window.least])
            if waiting:
                first, own = waiting[0], partner.argument.condition
                link = subject.link
                alike = [link.asks([mark]) for mark in link.rivals(first, waiting)]
                due = first[0] + window.most if window else float("inf")
                duties.append(Duty(due, all_of(own, link.asks([first])), all_of(own, *alike)))
    return duties if waits else None


def forerunners(
    tracker: Tracker, memory: Memory, event: Occurrence
) -> Iterator[tuple[int, Formula]]:
    """The events that would have to come before this one, and have not."""
    for (clause, subject, partner, window), (_, seen, _) in _linked(tracker, memory):
        if clause.demand is Demand.PRECEDED and subject.includes(event):
            known = [seen[each] for each in partner.link.among(seen, event) or ()]
            if all(window and event.outlasts(window, mark[0]) for mark in known):
                asked = subject.link.asks([subject.mark(event)])
                yield partner.activity, all_of(partner.argument.condition, asked)


def sole_partners(
    tracker: Tracker, memory: Memory, events: Sequence[Occurrence]
) -> Iterator[tuple[int, int]]:
    """The positions of each subject that only one event can be paired with, and of that one."""
    for (clause, subject, partner, _), (waiting, seen, _) in _linked(tracker, memory):
        looks_ahead = clause.demand in (Demand.FOLLOWED, Demand.ACCOMPANIED)
        looks_back = clause.demand in (Demand.PRECEDED, Demand.ACCOMPANIED)
        if not (looks_ahead or looks_back) or (looks_back and tracker.overflowed(memory)):
            continue
        subjects: list[Mark] = list(waiting)
        found: list[tuple[int, set[int]]] = [(PAST, set()) for _ in waiting]
        partners, places = list(seen), [PAST] * len(seen)
        for position, event in enumerate(events):
            if is_partner := partner.includes(event):
                partners.append(partner.mark(event))
                places.append(position)
            if subject.includes(event):
                earlier = partner.paired(partners, event) if looks_back else ()
                subjects.append(subject.mark(event))
                found.append((position, {places[each] for each in earlier}))
            for each in subject.paired(subjects, event) if is_partner and looks_ahead else ():
                found[each][1].add(position)
        yield from ((position, min(others)) for position, others in found if len(others) == 1)
