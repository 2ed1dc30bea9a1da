"""Follows one clause of a constraint that pairs events.

A clause's memory is `(waiting, seen, more)`: the subjects that still need a partner, and the events
that a later one may be paired with. `more` is one bit for the negated Alternate templates, and for
a clause that awaits partners the subjects that are overdue, if there are any.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.occurrence import Occurrence
from spec_compiler.automata.trackers.links import Link
from spec_compiler.automata.trackers.tracker import MAX_REMEMBERED, Mark, Marks
from spec_compiler.model.formulas import TRUE, Formula
from spec_compiler.model.pairings import CLAUSES, Argument, Clause, Demand, Pairing, Reach, Window
from spec_compiler.model.relations import (
    holds,
    redirected,
)
from spec_compiler.model.specification import Constraint

ClauseMemory = tuple[Marks, Marks, Marks | bool]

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

    def partners(self, marks: Marks, later: Occurrence) -> Marks:
        return tuple([marks[each] for each in self.paired(marks, later)])

    def unlinked(self, marks: Marks, later: Occurrence) -> Marks:
        """Those that the event would not be paired with, however wide the window."""
        return tuple([m for m in marks if self._is_linked and not self.link.holds(m, later)])

    def unpaired(self, marks: Marks, later: Occurrence) -> Marks:
        for each in reversed([*self.paired(marks, later)]):
            marks = marks[:each] + marks[each + 1 :]
        return marks


def _sides(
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

    def step(
        self, memory: ClauseMemory, event: Occurrence, *, lenient: bool, continuous: bool
    ) -> tuple[ClauseMemory, Marks | None]:
        """If the event breaks the clause, also gives the earlier events behind that.

        With `lenient`, a partner may have been forgotten. With `continuous`, the event is not its
        own partner.
        """
        waiting, seen, more = memory
        subject, partner, (demand, reach, _) = self.subject, self.partner, self.clause
        is_subject, is_partner = subject.includes(event), partner.includes(event)
        if is_partner:
            waiting = subject.unpaired(waiting, event)
            if isinstance(more, tuple):
                more = subject.unlinked(more, event) or False
        ends_reach = reach is Reach.NEIGHBOUR or (is_subject and reach is Reach.UP_TO_NEXT_SUBJECT)
        is_own = not continuous and (
            reach is Reach.ANYWHERE or (demand is Demand.PRECEDED and reach is not Reach.NEIGHBOUR)
        )
        behind: Marks | None = None

        def noted(side: Side, included: bool) -> Marks:
            return self._with_seen(seen, side.mark(event), event) if included else seen

        match demand:
            case Demand.FOLLOWED:
                if waiting and ends_reach:
                    behind, waiting = waiting, ()
                if is_subject:
                    own = subject.mark(event)
                    if not (is_own and is_partner and subject.pairs(own, event)):
                        waiting = self._with_waiting(waiting, own, continuous)
            case Demand.ACCOMPANIED:
                seen = noted(partner, is_partner and is_own)
                if is_subject and not (partner.any_pairs(seen, event) or lenient):
                    waiting = self._with_waiting(waiting, subject.mark(event), continuous)
                seen = noted(partner, is_partner and not is_own)
            case Demand.PRECEDED:
                seen = noted(partner, is_partner and is_own)
                if is_subject and not (partner.any_pairs(seen, event) or lenient):
                    behind = seen[-1:]
                seen = () if ends_reach else seen
                seen = noted(partner, is_partner and not is_own)
            case Demand.NOT_FOLLOWED:
                seen = noted(subject, is_subject and is_own)
                if is_partner and subject.any_pairs(seen, event):
                    behind = subject.partners(seen, event)
                seen = () if ends_reach else seen
                seen = noted(subject, is_subject and not is_own)
            case Demand.NOT_FOLLOWED_BEFORE_ANOTHER:  # the bit: a pair has occurred
                behind = seen[-1:] if is_subject and more else None
                more = more or (is_partner and subject.any_pairs(seen, event))
                seen = noted(subject, is_subject)
            case Demand.NOT_PRECEDED_SINCE_ANOTHER:  # the bit: a subject has occurred
                if is_subject and partner.any_pairs(seen, event):
                    behind = partner.partners(seen, event)
                seen, more = noted(partner, is_partner and bool(more)), more or is_subject
        return (waiting, seen, more), behind

    def overdue(self, memory: ClauseMemory) -> Marks:
        return memory[2] if isinstance(memory[2], tuple) else ()

    def owed(self, memory: ClauseMemory) -> Marks:
        """The subjects that need a partner, the most urgent first."""
        return self.overdue(memory) + memory[0]

    def lapsed(self, memory: ClauseMemory, since: int, *, keep: bool) -> ClauseMemory:
        """The subjects up to that time have missed their deadline. One stands for all its like."""
        waiting, seen, more = memory
        overdue = {mark[1:]: mark for mark in self.overdue(memory)}
        for mark in waiting if keep else ():
            if mark[0] <= since:
                overdue.setdefault(mark[1:], mark)
        return tuple([m for m in waiting if m[0] > since]), seen, tuple(overdue.values()) or more

    def _with_waiting(self, waiting: Marks, new: Mark, continuous: bool) -> Marks:
        """Whatever partner comes in time for an earlier, like subject also serves the new one.

        But where monitoring goes on after that one's deadline, the new one's counts too.
        """
        values, is_covered = new[1:], self._opens_at_once and not continuous
        if is_covered and any(m[0] <= new[0] for m in waiting if m[1:] == values):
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
    waiting, seen, more = memory
    more = more[:MAX_REMEMBERED] if isinstance(more, tuple) else more
    return waiting[:MAX_REMEMBERED], seen[-MAX_REMEMBERED:], more


def followers(constraint: Constraint, pairing: Pairing, alphabet: Alphabet) -> list[Follower]:
    window = constraint.window
    both = _sides(constraint.arguments, pairing.link, window, alphabet)
    return [
        Follower(clause, both[clause.of_targets], both[not clause.of_targets], window)
        for clause in CLAUSES[pairing.template]
    ]


def activations(clauses: Sequence[Follower], template: str) -> list[Side]:
    """The events that make the constraint apply to a case."""
    if template.endswith(("Co-Existence", "Succession")):
        return [clauses[0].subject, clauses[0].partner]
    return [clauses[0].partner if clauses[0].clause.of_targets else clauses[0].subject]
