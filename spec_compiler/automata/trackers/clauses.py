"""Follows one clause of a constraint that pairs events.

A clause's memory is `(waiting, seen, flag)`: the subjects that still need a partner, the events
that a later one may be paired with, and one bit for the negated Alternate templates.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import starmap
from typing import Any, NamedTuple

from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.trackers.tracker import MAX_REMEMBERED, Occurrence
from spec_compiler.model.formulas import TRUE, Formula, Relation, any_of
from spec_compiler.model.pairings import Argument, Clause, Demand, Reach, Window
from spec_compiler.model.relations import (
    conjuncts,
    given,
    holds,
    reading,
    redirected,
    references,
    solution,
)
from spec_compiler.model.values import as_text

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
        self._is_linked = link != TRUE
        self._asks_for = [each for each in references(link) if not each.stored]
        self._asked = lru_cache(maxsize=4 * MAX_REMEMBERED, typed=True)(self._find_asked)
        self._keys: list[tuple[int, Relation]] = []
        """The places in a mark whose value the later event fixes, each with its equation."""
        for test in conjuncts(link):
            if isinstance(test, Relation) and test.operator == "==":
                own = [(c, each) for c, each in test.terms if each.stored]
                is_plain = len(own) == 1 < len(test.terms) and own[0][0]
                if is_plain and self._names.count(own[0][1].attribute) == 1:
                    self._keys.append((1 + self._reads.index(own[0][1]), test))

    def includes(self, event: Occurrence) -> bool:
        return event.activity == self.activity and holds(self.argument.condition, event.read)

    def mark(self, event: Occurrence) -> Mark:
        return (event.time if self._window else 0, *map(event.read, self._reads))

    def pairs(self, mark: Mark, later: Occurrence) -> bool:
        if self._window and not later.within(self._window, mark[0]):
            return False
        return not self._is_linked or holds(self._link, later.beside(self._values(mark[1:])))

    def any_pairs(self, marks: Marks, later: Occurrence) -> bool:
        return any(self.pairs(marks[each], later) for each in self._candidates(marks, later))

    def unpaired(self, marks: Marks, later: Occurrence) -> Marks:
        paired = [each for each in self._candidates(marks, later) if self.pairs(marks[each], later)]
        for each in reversed(paired):
            marks = marks[:each] + marks[each + 1 :]
        return marks

    def linked(self, marks: Sequence[Mark], later: Occurrence) -> list[int]:
        """The positions of those that the event's values pair it with, leaving time aside."""
        return [
            each
            for each in self._candidates(marks, later)
            if holds(self._link, later.beside(self._values(marks[each][1:])))
        ]

    def alike(self, mark: Mark, marks: Sequence[Mark]) -> Sequence[Mark]:
        """Those that agree with `mark` wherever the link fixes a value."""
        for place, _ in self._keys:
            value = mark[place]
            marks = [each for each in marks if each[place] == value]
        return marks

    def asks(self, mark: Mark) -> Formula:
        """The values that pair a later event with `mark`, leaving time aside."""
        return self._asked(*mark[1:])

    def partners(self, marks: Iterable[Mark]) -> Formula:
        """The same for any one of `marks`."""
        return any_of(*starmap(self._asked, dict.fromkeys([mark[1:] for mark in marks])))

    def _candidates(self, marks: Sequence[Mark], later: Occurrence) -> Sequence[int]:
        """Rules out most marks by the link's equations, which is far quicker than to test it."""
        found: Sequence[int] = range(len(marks))
        if len(marks) < 2 or not self._keys:
            return found
        noted = len(later.lacking)
        values = {each: later.read(each) for each in self._asks_for}
        if len(later.lacking) > noted:  # only the link itself may say what it missed
            del later.lacking[noted:]
            return found
        for place, equation in self._keys:
            value = solution(equation, values.__getitem__, stored=True)
            if not isinstance(as_text(value), bool):  # which has many spellings
                kind = type(value)  # across types, 5 is the same as "5.0"
                found = [i for i in found if (v := marks[i][place]) == value or type(v) is not kind]
        return found

    def _find_asked(self, *values: Any) -> Formula:
        return given(self._link, reading({}, self._values(values)), lambda each: not each.stored)

    def _values(self, values: Sequence[Any]) -> dict[str, Any]:
        return dict(zip(self._names, values, strict=True))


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
