"""The tracker for a Declare constraint that pairs activations with targets.

Its memory is `(overflowed, a memory for each clause, ...)`. The first is `None` once it is stopped.
"""

from collections.abc import Callable, Iterator

from spec_compiler.automata.occurrence import Occurrence, Time
from spec_compiler.automata.states import State
from spec_compiler.automata.trackers.clauses import (
    FRESH,
    ClauseMemory,
    Follower,
    activations,
    bounded,
    followers,
)
from spec_compiler.automata.trackers.phases import PHASES, Phase, relaxation
from spec_compiler.automata.trackers.tracker import Marks, Memory, Seat, Thin, Tracker, relations_in
from spec_compiler.model.formulas import (
    TRUE,
    Formula,
    all_of,
    atoms,
    negation,
)
from spec_compiler.model.pairings import Demand, Pairing, Reach
from spec_compiler.model.relations import is_relation
from spec_compiler.model.specification import Constraint

_OVERDUE = ((0,),)
"""For the planner, to which it is all one since when."""


class PairTracker(Tracker):
    def __init__(self, constraint: Constraint, pairing: Pairing, seat: Seat) -> None:
        super().__init__(seat)
        self.window = window = constraint.window
        self._arguments = constraint.arguments
        self._is_continuous = seat.life is not None
        self.followers = followers(constraint, pairing, seat.alphabet)
        self.fresh = (False, *[FRESH] * len(self.followers))
        self.stopped = (None, *self.fresh[1:])
        self._activations = activations(self.followers, pairing.template)
        self.identity = (pairing, constraint.arguments, window)
        self.wakes = self.listens = sum(
            {1 << seat.alphabet.numbers[each.activity] for each in constraint.arguments}
        )
        if any(each.clause.reach is Reach.NEIGHBOUR for each in self.followers):
            self.listens = seat.alphabet.every_activity

        tests = [atom for each in constraint.arguments for atom in atoms(each.condition)]
        self.tests_values = pairing.link != TRUE or any(map(is_relation, tests))
        if not self.tests_values:
            self.distinctions = [seat.alphabet.region(each.event) for each in constraint.arguments]
            lifts = seat.alphabet.activities_in(seat.life.planned_stop) if seat.life else 0
            if window and not window.least and not lifts & self.listens:
                self._note_simple_demands()
        demands = {each.clause.demand for each in self.followers}
        self.may_ban = bool(demands - PHASES.keys()) or (
            Demand.PRECEDED in demands and bool((window and window.least) or seat.start is not None)
        )
        self.demands = sum(
            {1 << f.partner.activity for f in self.followers if f.clause.demand in PHASES}
        )

        relaxed, starts = relaxation(self.followers, seat.alphabet, continuous=self._is_continuous)
        self._entries = dict(zip(starts, self._adopt(relaxed, [*starts.values()]), strict=True))

    def step(self, memory: Memory, event: Occurrence) -> Memory | None:
        after, behind = self.go_on(memory, event)
        return after if behind is None else None

    def go_on(self, memory: Memory, event: Occurrence) -> tuple[Memory, Marks | None]:
        after, behind = [], None
        for follower, before in self._clauses(memory):
            whole, marks = follower.step(
                before, event, lenient=memory[0], continuous=self._is_continuous
            )
            after.append(whole)
            behind = behind if marks is None else (behind or ()) + marks
        return _within_bounds(memory[0], after), behind

    def lapsed(self, memory: Memory) -> Memory:
        since, keep = (
            self.waits_since(memory),
            bool(self.seat.life and self.seat.life.keeps_overdue),
        )
        assert since is not None, "a deadline was missed"
        after = [f.lapsed(own, since[1], keep=keep) for f, own in self._clauses(memory)]
        return _within_bounds(memory[0], after)

    def overdue(self, memory: Memory) -> list[Time]:
        most = self.window.most if self.window else 0
        return [mark[0] + most for f, own in self._clauses(memory) for mark in f.overdue(own)]

    def activated_by(self, event: Occurrence) -> bool:
        return any(side.includes(event) for side in self._activations)

    def marks(self, memory: Memory) -> Marks:
        return tuple([mark for f, own in self._clauses(memory) for mark in f.owed(own) + own[1]])

    def awaited(self, memory: Memory, now: int) -> int:
        return super().awaited(memory, now) or sum(
            {1 << f.partner.activity for f, own in self._clauses(memory) if f.owed(own)}
        )

    def state(self, memory: Memory, now: int) -> State:
        if memory[0] is None:
            return self.met
        phases = []
        for follower, (waiting, seen, more) in self._clauses(memory):
            if waiting or isinstance(more, tuple):
                phases.append(Phase.WAITING if waiting else Phase.OVERDUE)
            else:
                covered = Phase.COVERED in PHASES.get(follower.clause.demand, ()) and (
                    memory[0] or self._unexpired(seen, now)
                )
                phases.append(Phase.COVERED if covered else Phase.PLAIN)
        return self._entries[tuple(phases)]

    def size(self, memory: Memory) -> int:
        return len(self.marks(memory))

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
        for follower, (waiting, seen, more) in self._clauses(memory):
            are_partners = follower.clause.demand in PHASES
            if self._is_continuous and self.window and not self.window.least:
                waiting = tuple(sorted(waiting)[:1])  # what meets the first deadline meets all
            duties = thin([mark[0] for mark in waiting], merge=False)
            others = thin([mark[0] for mark in seen if not is_over(mark[0])], merge=are_partners)
            after.append(
                (
                    tuple(zip(duties)),
                    tuple(zip(others)),
                    _OVERDUE if follower.overdue((waiting, seen, more)) else more,
                )
            )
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
        both = zip(self.followers, before[1:], after[1:], strict=True)
        return any(set(follower.owed(a)) - set(follower.owed(b)) for follower, a, b in both)

    def wish(self, memory: Memory, activity: int) -> Formula:
        return all_of(
            *(
                follower.subject.link.asks(owed)
                for follower, own in self._clauses(memory)
                if (owed := follower.owed(own)) and follower.partner.activity == activity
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
        is_never_own = are_two or self._is_continuous
        if (demand, reach, len(self.followers)) == (Demand.FOLLOWED, Reach.ANYWHERE, 1) and are_two:
            self.awaits = partner.activity, self.seat.alphabet.region(partner.argument.condition)
        elif all(
            each.clause.demand is Demand.NOT_FOLLOWED
            and each.partner.argument.condition == TRUE
            and (reach is Reach.OTHER_EVENTS or (reach is Reach.ANYWHERE and is_never_own))
            for each in self.followers
        ):
            self.holds_back = sum({1 << each.partner.activity for each in self.followers})

    def _clauses(self, memory: Memory) -> Iterator[tuple[Follower, ClauseMemory]]:
        return zip(self.followers, memory[1:], strict=True)

    def _unexpired(self, marks: Marks, now: int) -> bool:
        return any(not self.window or mark[0] + self.window.most >= now for mark in marks)


def _within_bounds(overflowed: bool, clauses: list[ClauseMemory]) -> Memory:
    kept = list(map(bounded, clauses))
    return (overflowed or kept != clauses, *kept)
