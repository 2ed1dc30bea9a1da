"""Follows one clause of a constraint that pairs events.

A clause's memory is `(waiting, seen, flag)`: the subjects that still need a partner, the events
that a later one may be paired with, and one bit for the negated Alternate templates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.trackers.links import Link, Mark
from spec_compiler.automata.trackers.tracker import MAX_REMEMBERED, Occurrence
from spec_compiler.model.formulas import TRUE, Formula
from spec_compiler.model.pairings import Argument, Clause, Demand, Reach, Window
from spec_compiler.model.relations import (
    holds,
    redirected,
)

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
        self.link = Link(link)
        self._is_linked = link != TRUE
        self._window = window

    def includes(self, event: Occurrence) -> bool:
        return event.activity == self.activity and holds(self.argument.condition, event.read)

    def mark(self, event: Occurrence) -> Mark:
        return (event.time if self._window else 0, *map(event.read, self.link.remembers))

    def pairs(self, mark: Mark, later: Occurrence) -> bool:
        if self._window and not later.within(self._window, mark[0]):
            return False
        return not self._is_linked or self.link.holds(mark, later)

    def paired(self, marks: Sequence[Mark], later: Occurrence) -> Iterator[int]:
        """The positions of the marks that the event is paired with."""
        linked = self.link.among(marks, later) if marks and self._is_linked else None
        if linked is None:
            return (each for each, mark in enumerate(marks) if self.pairs(mark, later))
        window = self._window
        return (each for each in linked if not window or later.within(window, marks[each][0]))

    def any_pairs(self, marks: Marks, later: Occurrence) -> bool:
        return next(self.paired(marks, later), None) is not None

    def unpaired(self, marks: Marks, later: Occurrence) -> Marks:
        for each in reversed([*self.paired(marks, later)]):
            marks = marks[:each] + marks[each + 1 :]
        return marks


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
            waiting = subject.unpaired(waiting, event)
        ends_reach = reach is Reach.NEIGHBOUR or (is_subject and reach is Reach.UP_TO_NEXT_SUBJECT)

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
                if is_subject and not (partner.any_pairs(seen, event) or lenient):
                    waiting = self._with_waiting(waiting, subject.mark(event))
            case Demand.PRECEDED:
                seen = noted(partner, is_partner and reach is not Reach.NEIGHBOUR)
                if is_subject and not (partner.any_pairs(seen, event) or lenient):
                    return None
                seen = () if ends_reach else seen
                seen = noted(partner, is_partner and reach is Reach.NEIGHBOUR)
            case Demand.NOT_FOLLOWED:
                seen = noted(subject, is_subject and reach is Reach.ANYWHERE)
                if is_partner and subject.any_pairs(seen, event):
                    return None
                seen = () if ends_reach else seen
                seen = noted(subject, is_subject and reach is not Reach.ANYWHERE)
            case Demand.NOT_FOLLOWED_BEFORE_ANOTHER:  # the flag: a pair has occurred
                if is_subject and flag:
                    return None
                flag = flag or (is_partner and subject.any_pairs(seen, event))
                seen = noted(subject, is_subject)
            case Demand.NOT_PRECEDED_SINCE_ANOTHER:  # the flag: a subject has occurred
                if is_subject and partner.any_pairs(seen, event):
                    return None
                seen, flag = noted(partner, is_partner and flag), flag or is_subject
        return waiting, seen, flag

    def _with_waiting(self, waiting: Marks, new: Mark) -> Marks:
        """Whatever partner comes in time for an earlier, like subject also serves the new one."""
        values = new[1:]
        if self._opens_at_once and any(m[0] <= new[0] for m in waiting if m[1:] == values):
            return waiting
        return waiting if new in waiting else (*waiting, new)

    def _with_seen(self, seen: Marks, new: Mark, event: Occurrence) -> Marks:
        """Drops what has expired, and what a later, like event stands for."""
        if self.window:
            seen = tuple([mark for mark in seen if not event.outlasts(self.window, mark[0])])
        if self._opens_at_once:
            values = new[1:]
            if times := [mark[0] for mark in seen if mark[1:] == values]:
                new = (max([new[0], *times]), *values)
                seen = tuple([mark for mark in seen if mark[1:] != values])
        return seen if new in seen else (*seen, new)

    @property
    def _opens_at_once(self) -> bool:
        return not (self.window and self.window.least)


def bounded(memory: ClauseMemory) -> ClauseMemory:
    """Keeps the most urgent subjects and the latest events."""
    waiting, seen, flag = memory
    return waiting[:MAX_REMEMBERED], seen[-MAX_REMEMBERED:], flag
