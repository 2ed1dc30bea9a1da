"""Follows one clause of a constraint that pairs events.

A clause's memory is `(waiting, seen, flag)`: the subjects that still need a partner, the events
that a later one may be paired with, and one bit for the negated Alternate templates.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.trackers.tracker import MAX_REMEMBERED, Occurrence
from spec_compiler.model.formulas import TRUE, Formula, any_of
from spec_compiler.model.pairings import Argument, Clause, Demand, Reach, Window
from spec_compiler.model.relations import given, holds, reading, redirected, references

Mark = tuple[Any, ...]
"""A remembered event: its time, then the values that the link reads of it."""

Marks = tuple[Mark, ...]
ClauseMemory = tuple[Marks, Marks, bool]

FRESH: ClauseMemory = ((), (), False)


class Side:
    """The events of one argument, as the earlier half of a pair."""

    def __init__(
        self, argument: Argument, link: Formula, window: Window | None, alphabet: Alphabet
    ) -> None:
        """In `link`, the stored values are this side's."""
        self.argument = argument
        self.activity = alphabet.numbers[argument.activity]
        self._link = link
        self._window = window
        self._reads = list(dict.fromkeys(each for each in references(link) if each.stored))
        self._names = [each.attribute for each in self._reads]

    def includes(self, event: Occurrence) -> bool:
        return event.activity == self.activity and holds(self.argument.condition, event.read)

    def mark(self, event: Occurrence) -> Mark:
        return (event.time if self._window else 0, *map(event.read, self._reads))

    def pairs(self, mark: Mark, later: Occurrence) -> bool:
        if self._window and not later.within(self._window, mark[0]):
            return False
        return self._link == TRUE or holds(self._link, later.beside(self._values(mark)))

    def partners(self, marks: Iterable[Mark]) -> Formula:
        """The values that pair a later event with one of `marks`, leaving time aside."""
        asked = {mark[1:]: mark for mark in marks}.values()
        return any_of(
            *(
                given(self._link, reading({}, self._values(m)), lambda r: not r.stored)
                for m in asked
            )
        )

    def _values(self, mark: Mark) -> dict[str, Any]:
        return dict(zip(self._names, mark[1:], strict=True))


def sides(
    arguments: tuple[Argument, ...], link: Formula, window: Window | None, alphabet: Alphabet
) -> tuple[Side, Side]:
    """The activation's and the target's."""
    turned = redirected(link, lambda each: replace(each, stored=not each.stored))
    return Side(arguments[0], link, window, alphabet), Side(arguments[1], turned, window, alphabet)


class Follower(NamedTuple):
    clause: Clause
    subject: Side
    partner: Side
    window: Window | None

    def step(self, memory: ClauseMemory, event: Occurrence, lenient: bool) -> ClauseMemory | None:
        """`None` if the event breaks the clause. With `lenient`, a partner may be forgotten."""
        waiting, seen, flag = memory
        subject, partner, (demand, reach, _) = self.subject, self.partner, self.clause
        is_subject, is_partner = subject.includes(event), partner.includes(event)
        if is_partner:
            waiting = tuple([mark for mark in waiting if not subject.pairs(mark, event)])
        ends_reach = reach is Reach.NEIGHBOUR or (is_subject and reach is Reach.UP_TO_NEXT_SUBJECT)

        def paired(side: Side, marks: Marks) -> bool:
            return any(side.pairs(mark, event) for mark in marks)

        def noted(side: Side, included: bool) -> Marks:
            return self._with_seen(seen, side.mark(event), event) if included else seen

        match demand:
            case Demand.FOLLOWED:
                if waiting and ends_reach:
                    return None
                if is_subject:
                    own = subject.mark(event)
                    if not (reach is Reach.ANYWHERE and is_partner and subject.pairs(own, event)):
                        waiting = self._with_waiting(waiting, own)
            case Demand.ACCOMPANIED:
                seen = noted(partner, is_partner)
                if is_subject and not (paired(partner, seen) or lenient):
                    waiting = self._with_waiting(waiting, subject.mark(event))
            case Demand.PRECEDED:
                seen = noted(partner, is_partner and reach is not Reach.NEIGHBOUR)
                if is_subject and not (paired(partner, seen) or lenient):
                    return None
                seen = () if ends_reach else seen
                seen = noted(partner, is_partner and reach is Reach.NEIGHBOUR)
            case Demand.NOT_FOLLOWED:
                seen = noted(subject, is_subject and reach is Reach.ANYWHERE)
                if is_partner and paired(subject, seen):
                    return None
                seen = () if ends_reach else seen
                seen = noted(subject, is_subject and reach is not Reach.ANYWHERE)
            case Demand.NOT_FOLLOWED_BEFORE_ANOTHER:  # the flag: a pair has occurred
                if is_subject and flag:
                    return None
                flag = flag or (is_partner and paired(subject, seen))
                seen = noted(subject, is_subject)
            case Demand.NOT_PRECEDED_SINCE_ANOTHER:  # the flag: a subject has occurred
                if is_subject and paired(partner, seen):
                    return None
                seen, flag = noted(partner, is_partner and flag), flag or is_subject
        return waiting, seen, flag

    def _with_waiting(self, waiting: Marks, new: Mark) -> Marks:
        """Whatever partner comes in time for an earlier, like subject also serves the new one."""
        if self._opens_at_once and any(m[1:] == new[1:] and m[0] <= new[0] for m in waiting):
            return waiting
        return waiting if new in waiting else (*waiting, new)

    def _with_seen(self, seen: Marks, new: Mark, event: Occurrence) -> Marks:
        """Drops what has expired, and what a later, like event stands for."""
        if self.window:
            seen = tuple([mark for mark in seen if not event.outlasts(self.window, mark[0])])
        if self._opens_at_once:
            new = (max([new[0], *[mark[0] for mark in seen if mark[1:] == new[1:]]]), *new[1:])
            seen = tuple([mark for mark in seen if mark[1:] != new[1:]])
        return seen if new in seen else (*seen, new)

    @property
    def _opens_at_once(self) -> bool:
        return not (self.window and self.window.least)


def bounded(memory: ClauseMemory) -> ClauseMemory:
    """Keeps the most urgent subjects and the latest events."""
    waiting, seen, flag = memory
    return waiting[:MAX_REMEMBERED], seen[-MAX_REMEMBERED:], flag
