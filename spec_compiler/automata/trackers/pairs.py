"""The tracker for a Declare constraint that pairs activations with targets.

Its memory is `(overflowed, a memory for each clause, ...)`.
"""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from itertools import product

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.dfa import Dfa
from spec_compiler.automata.diagrams import Diagram
from spec_compiler.automata.from_formula import formula_to_dfa
from spec_compiler.automata.shapes import by_shape
from spec_compiler.automata.states import State
from spec_compiler.automata.trackers.clauses import (
    FRESH,
    ClauseMemory,
    Follower,
    Marks,
    bounded,
    sides,
)
from spec_compiler.automata.trackers.tracker import (
    Memory,
    Occurrence,
    Seat,
    Thin,
    Time,
    Tracker,
    relations_in,
)
from spec_compiler.model.formulas import (
    TRUE,
    Formula,
    Next,
    Until,
    all_of,
    always,
    atoms,
    eventually,
    implies,
    negation,
    weak_next,
)
from spec_compiler.model.pairings import CLAUSES, Demand, Pairing, Reach
from spec_compiler.model.relations import is_relation, weakened
from spec_compiler.model.specification import Constraint
from spec_compiler.model.templates import BINARY

_PREFIXES = {Reach.ANYWHERE: "", Reach.UP_TO_NEXT_SUBJECT: "Alternate ", Reach.NEIGHBOUR: "Chain "}


class _Phase(Enum):
    PLAIN = auto()
    WAITING = auto()
    COVERED = auto()
    """A partner has been seen that a coming subject may be paired with."""


_PHASES = {
    Demand.FOLLOWED: (_Phase.PLAIN, _Phase.WAITING),
    Demand.PRECEDED: (_Phase.PLAIN, _Phase.COVERED),
    Demand.ACCOMPANIED: tuple(_Phase),
}


class PairTracker(Tracker):
    def __init__(self, constraint: Constraint, pairing: Pairing, seat: Seat) -> None:
        super().__init__(seat)
        self.window = window = constraint.window
        self._arguments = constraint.arguments
        both = sides(constraint.arguments, pairing.link, window, seat.alphabet)
        self.followers = [
            Follower(clause, both[clause.of_targets], both[not clause.of_targets], window)
            for clause in CLAUSES[pairing.template]
        ]
        self.fresh = (False, *[FRESH] * len(self.followers))
        self.identity = (pairing, constraint.arguments, window)
        self.wakes = self.listens = 1 << both[0].activity | 1 << both[1].activity
        if any(each.clause.reach is Reach.NEIGHBOUR for each in self.followers):
            self.listens = seat.alphabet.every_activity

        tests = [atom for each in constraint.arguments for atom in atoms(each.condition)]
        self.tests_values = pairing.link != TRUE or any(map(is_relation, tests))
        if not self.tests_values:
            self.distinctions = [seat.alphabet.region(each.event) for each in constraint.arguments]
            if window and not window.least:
                self._note_simple_demands()
        demands = {each.clause.demand for each in self.followers}
        self.may_ban = bool(demands - _PHASES.keys()) or (
            Demand.PRECEDED in demands and bool((window and window.least) or seat.start is not None)
        )
        self.demands = sum(
            {1 << f.partner.activity for f in self.followers if f.clause.demand in _PHASES}
        )

        phases = list(
            product(*(_PHASES.get(f.clause.demand, [_Phase.PLAIN]) for f in self.followers))
        )
        owed = [all_of(*map(_owed, self.followers, each)) for each in phases]
        relaxed = [_translated(weakened(each, is_relation), seat.alphabet) for each in owed]
        self._entries = dict(zip(phases, self._adopt(*_side_by_side(relaxed)), strict=True))

    def step(self, memory: Memory, event: Occurrence) -> Memory | None:
        overflowed, after = memory[0], []
        for follower, before in self._clauses(memory):
            if (whole := follower.step(before, event, memory[0])) is None:
                return None
            after.append(bounded(whole))
            overflowed = overflowed or after[-1] != whole
        return (overflowed, *after)

    def state(self, memory: Memory, now: int) -> State:
        phases = []
        for follower, (waiting, seen, _) in self._clauses(memory):
            covered = _Phase.COVERED in _PHASES.get(follower.clause.demand, ()) and (
                memory[0] or self._unexpired(seen, now)
            )
            phases.append(
                _Phase.WAITING if waiting else _Phase.COVERED if covered else _Phase.PLAIN
            )
        return self._entries[tuple(phases)]

    def size(self, memory: Memory) -> int:
        return sum(len(waiting) + len(seen) for waiting, seen, _ in memory[1:])

    def overflowed(self, memory: Memory) -> bool:
        return bool(memory[0])

    def threats(self, memory: Memory, now: int) -> tuple[int, ...]:
        threats = []
        for (clause, subject, partner, _), (_, seen, _) in self._clauses(memory):
            if clause.demand is Demand.NOT_FOLLOWED:
                is_in_force = self._unexpired(seen, now)
                threats.append(1 << partner.activity | (not is_in_force) << subject.activity)
            else:
                threats.append(1 << subject.activity)
        return tuple(threats)

    def retimed(self, memory: Memory, change: Callable[[Time], Time]) -> Memory:
        if not self.window:
            return memory
        return memory[0], *[
            (*[tuple([(change(mark[0]), *mark[1:]) for mark in marks]) for marks in both], flag)
            for *both, flag in memory[1:]
        ]

    def thinned(self, memory: Memory, is_over: Callable[[Time], bool], thin: Thin) -> Memory:
        """To forget a duty or a ban is in the part's favour. To forget a partner is not."""
        after = []
        for follower, (waiting, seen, flag) in self._clauses(memory):
            are_partners = follower.clause.demand in _PHASES
            duties = thin([mark[0] for mark in waiting], merge=False)
            others = thin([mark[0] for mark in seen if not is_over(mark[0])], merge=are_partners)
            after.append((tuple(zip(duties)), tuple(zip(others)), flag))
        return memory[0], *after

    def held_until(self, memory: Memory, activity: int) -> Time | None:
        times: list[Time] = [
            mark[0]
            for follower, (_, seen, _) in self._clauses(memory)
            if follower.partner.activity == activity
            for mark in seen
        ]
        return max(times) + self.window.most if times and self.window else None

    def waits_since(self, memory: Memory) -> tuple[str, Time] | None:
        oldest = None
        for follower, (waiting, _, _) in self._clauses(memory):
            for mark in waiting:
                if oldest is None or mark[0] < oldest[1]:
                    oldest = follower.subject.argument.activity, mark[0]
        return oldest

    def bounds(self, memory: Memory) -> Iterator[int]:
        for waiting, seen, _ in memory[1:]:
            yield from (mark[0] + bound for mark in waiting + seen for bound in self.window or ())

    def served(self, before: Memory, after: Memory) -> bool:
        return any(set(a[0]) - set(b[0]) for a, b in zip(before[1:], after[1:], strict=True))

    def wish(self, memory: Memory, activity: int) -> Formula:
        return all_of(
            *(
                follower.subject.link.asks(waiting)
                for follower, (waiting, _, _) in self._clauses(memory)
                if waiting and follower.partner.activity == activity
            )
        )

    def suspects(self, memory: Memory, now: int) -> Iterator[tuple[int, Formula]]:
        for ((demand, _, _), subject, partner, window), (_, seen, flag) in self._clauses(memory):
            in_force = [mark for mark in seen if not window or window.spans(mark[0], now)]
            if demand is Demand.PRECEDED and self._unexpired(seen, now):
                later, harmful = subject, negation(partner.link.asks(in_force))
            elif demand is Demand.NOT_FOLLOWED and in_force:
                later, harmful = partner, subject.link.asks(in_force)
            elif demand is Demand.NOT_PRECEDED_SINCE_ANOTHER and in_force:
                later, harmful = subject, partner.link.asks(in_force)
            elif demand is Demand.NOT_FOLLOWED_BEFORE_ANOTHER and flag:
                later, harmful = subject, TRUE
            else:
                continue
            yield later.activity, all_of(later.argument.condition, harmful)

    def tests(self, memory: Memory, activity: int) -> Iterator[Formula]:
        return relations_in(self._arguments, activity, self.seat.alphabet)

    def _note_simple_demands(self) -> None:
        (demand, reach, _), subject, partner, _ = self.followers[0]
        are_two = subject.activity != partner.activity
        if (demand, reach, len(self.followers)) == (Demand.FOLLOWED, Reach.ANYWHERE, 1) and are_two:
            self.awaits = partner.activity, self.seat.alphabet.region(partner.argument.condition)
        elif all(
            each.clause.demand is Demand.NOT_FOLLOWED
            and each.partner.argument.condition == TRUE
            and (reach is Reach.OTHER_EVENTS or (reach is Reach.ANYWHERE and are_two))
            for each in self.followers
        ):
            self.holds_back = sum({1 << each.partner.activity for each in self.followers})

    def _clauses(self, memory: Memory) -> Iterator[tuple[Follower, ClauseMemory]]:
        return zip(self.followers, memory[1:], strict=True)

    def _unexpired(self, marks: Marks, now: int) -> bool:
        return any(not self.window or mark[0] + self.window.most >= now for mark in marks)


def _owed(follower: Follower, phase: _Phase) -> Formula:
    """What the rest of the case owes, supposing that events pair up whenever that helps."""
    subject, partner = follower.subject.argument.event, follower.partner.argument.event
    demand, reach, _ = follower.clause
    if demand is Demand.FOLLOWED:
        later = BINARY[f"{_PREFIXES[reach]}Response"].formula(subject, partner)
        pending = {
            Reach.ANYWHERE: eventually(partner),
            Reach.UP_TO_NEXT_SUBJECT: Until((negation(subject), partner)),
            Reach.NEIGHBOUR: partner,
        }
        return all_of(pending[reach], later) if phase is _Phase.WAITING else later
    if demand is Demand.PRECEDED:
        if phase is _Phase.PLAIN:
            return BINARY[f"{_PREFIXES[reach]}Precedence"].formula(partner, subject)
        preceded = BINARY["Precedence"].formula(partner, subject)
        return {
            Reach.ANYWHERE: TRUE,
            Reach.UP_TO_NEXT_SUBJECT: always(implies(subject, weak_next(preceded))),
            Reach.NEIGHBOUR: always(implies(Next((subject,)), partner)),
        }[reach]
    if demand is Demand.ACCOMPANIED and phase is not _Phase.COVERED:
        return implies(
            TRUE if phase is _Phase.WAITING else eventually(subject), eventually(partner)
        )
    return TRUE  # a ban may always be met by other times or values


def _translated(formula: Formula, alphabet: Alphabet) -> Dfa:
    return by_shape(formula, alphabet) or formula_to_dfa(formula, None, alphabet, {})


def _side_by_side(automata: list[Dfa]) -> tuple[Dfa, list[int]]:
    """One automaton that holds them all, and where each starts."""
    transitions: list[Diagram[int]] = []
    accepting: list[bool] = []
    starts = []
    for each in automata:
        starts.append(first := len(accepting))
        transitions += [diagrams.transform(step, first.__add__) for step in each.transitions]
        accepting += each.accepting
    return Dfa(transitions, accepting), starts
