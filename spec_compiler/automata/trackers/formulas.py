"""The tracker for a formula with atoms that no letter decides.

Those are a window that counts from the first event, a relation within one event, and the verdict
of a tracked component. An automaton that has a switch for each follows the formula exactly, and
the relaxation lets the switches fall either way. The memory is `(state, first event's time)`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce

from spec_compiler.automata import diagrams
from spec_compiler.automata.dfa import Dfa, explore_from, fallible, hopeful, minimise
from spec_compiler.automata.diagrams import Diagram, Node
from spec_compiler.automata.from_formula import with_switches
from spec_compiler.automata.mending import mended
from spec_compiler.automata.occurrence import Occurrence, Time
from spec_compiler.automata.states import State
from spec_compiler.automata.trackers.tracker import Marks, Memory, Seat, Thin, Tracker, relations_in
from spec_compiler.model.formulas import Formula, HasVerdict, InWindow
from spec_compiler.model.pairings import Window
from spec_compiler.model.relations import holds
from spec_compiler.model.specification import Constraint

_LONG_AGO = -(1 << 200)

_Relaxed = tuple[bool, frozenset[int]]
"""Whether the window has closed, and the states that the automaton may be in."""


class FormulaTracker(Tracker):
    def __init__(self, constraint: Constraint, seat: Seat) -> None:
        super().__init__(seat)
        self.window, self._arguments = constraint.window, constraint.arguments
        unminimised, switches = with_switches(constraint.formula, seat.alphabet)
        dfa = minimise(unminimised)
        self._mending: Sequence[int] = ()
        """In continuous mode, for each state the one that follows a breach."""
        self._late: Mapping[int, int] = {}
        """And the one that follows a missed deadline."""
        self.stopped = (None, None)
        if seat.life is not None:
            dfa, self._mending = mended(
                constraint, lambda formula: minimise(with_switches(formula, seat.alphabet)[0])
            )
            if (timely := switches.get(InWindow())) is not None:
                dfa, self._late = _with_late_states(dfa, timely, keep=seat.life.keeps_overdue)
        self._dfa = dfa
        self._atoms = {variable: atom for atom, variable in switches.items()}
        self.fresh = (0, None)
        self.identity = (constraint.formula, self.window)
        self.listens = reduce(int.__or__, map(self._moving, range(len(dfa.accepting))))
        self.wakes = seat.alphabet.every_activity if self.window else self._moving(0)

        self.is_alone = not any(isinstance(atom, HasVerdict) for atom in switches)
        self.may_ban = bool(self._arguments)
        self.tests_values = any(not isinstance(atom, InWindow) for atom in switches)
        if not self.tests_values:
            self.distinctions = [seat.alphabet.region(each.event) for each in self._arguments]

        self._steps = {False: dfa.transitions}
        if (timely := switches.get(InWindow())) is not None:
            self._steps[True] = [
                diagrams.substitute(each, lambda variable: 0 if variable == timely else None)
                for each in dfa.transitions
            ]
        self._fallible = {
            closed: fallible(Dfa(steps, dfa.accepting)) for closed, steps in self._steps.items()
        }
        """For an open and a closed window."""
        self._hopeful = {
            closed: hopeful(Dfa(steps, dfa.accepting)) for closed, steps in self._steps.items()
        }
        keys = [(closed, state) for closed in self._steps for state in range(len(dfa.accepting))]
        entries = [(closed, frozenset([state])) for closed, state in keys]
        relaxed, numbers = explore_from(
            entries, self._successors, lambda each: any(dfa.accepting[state] for state in each[1])
        )
        linked = self._adopt(relaxed, [numbers[entry] for entry in entries])
        self._entries = dict(zip(keys, linked, strict=True))
        self.demands = reduce(int.__or__, [state.demands for state in linked])
        if self.window and seat.start is not None:  # to start early is to have it over with early
            self.demands |= self.wakes
        self._over = self.states[0] if seat.life and seat.start is not None else self.met

    def step(self, memory: Memory, event: Occurrence) -> Memory:
        state, origin = memory
        if self.window and origin is None:
            origin = event.time
        branch = self._dfa.transitions[state]
        while isinstance(branch, Node):
            branch = diagrams.follow(branch, self._answer(branch.variable, origin, event))
        return branch, origin

    def go_on(self, memory: Memory, event: Occurrence) -> tuple[Memory, Marks | None]:
        state, origin = after = self.step(memory, event)
        closed = self._is_closed(after, event)
        if state not in self._hopeful[closed] and memory[0] in self._hopeful[False]:
            return (self._mending[memory[0]], origin), ()
        return after, None

    def begun(self, event: Occurrence) -> Memory:
        return 0, event.time if self.window else None

    def lapsed(self, memory: Memory) -> Memory:
        return self._late[memory[0]], memory[1]

    def overdue(self, memory: Memory) -> list[Time]:
        is_late = memory != self.stopped and memory[0] > len(self._mending)
        return self.bounds(memory)[1:] if is_late and self._late else []

    def is_over(self, memory: Memory, event: Occurrence) -> bool:
        return memory[0] not in self._fallible[self._is_closed(memory, event)]

    def _is_closed(self, memory: Memory, event: Occurrence) -> bool:
        if self.window is None or memory[1] is None:
            return False
        return memory[1] == _LONG_AGO or not event.within(Window(0, self.window.most), memory[1])

    def state(self, memory: Memory, now: int) -> State:
        if memory == self.stopped:
            return self.met
        closed = any(now > end for end in self.bounds(memory)[1:])
        return (
            self._entries[closed, memory[0]] if memory[0] in self._fallible[closed] else self._over
        )

    def retimed(self, memory: Memory, change: Callable[[Time], Time]) -> Memory:
        return memory if memory[1] in (None, _LONG_AGO) else (memory[0], change(memory[1]))

    def thinned(self, memory: Memory, is_over: Callable[[Time], bool], thin: Thin) -> Memory:
        return (memory[0], _LONG_AGO) if memory[1] is not None and is_over(memory[1]) else memory

    def waits_since(self, memory: Memory) -> tuple[None, Time] | None:
        is_owed = memory[1] is not None and memory[0] not in self._hopeful[True]
        return (None, memory[1]) if is_owed else None

    def bounds(self, memory: Memory) -> list[int]:
        return [] if memory[1] is None else [memory[1] + bound for bound in self.window or ()]

    def served(self, before: Memory, after: Memory) -> bool:
        return bool(before[0] != after[0])

    def suspects(self, memory: Memory, now: int) -> Iterator[tuple[int, Formula]]:
        for activity, condition in self._arguments:
            yield self.seat.alphabet.numbers[activity], condition

    def tests(self, memory: Memory, activity: int) -> Iterator[Formula]:
        return relations_in(self._arguments, activity, self.seat.alphabet)

    def _answer(self, variable: int, origin: int, event: Occurrence) -> int:
        """The bit that `event` gives a variable."""
        match self._atoms.get(variable):
            case None:
                return event.cell(variable)
            case InWindow():
                return 1 << bool(self.window and event.within(self.window, origin))
            case HasVerdict(component, verdict):
                return 1 << event.has_verdict(component, verdict)
            case relation:
                return 1 << holds(relation, event.read)

    def _moving(self, state: int) -> int:
        pieces = self.seat.alphabet.by_activity(self._dfa.transitions[state])
        return sum(activities for activities, branch in pieces if branch != state)

    def _successors(self, relaxed: _Relaxed) -> Diagram[_Relaxed]:
        closed, states = relaxed
        cut = self.seat.alphabet.first_free_variable
        joint: Diagram[frozenset[int]] = frozenset()
        for state in sorted(states):
            either_way = diagrams.transform(
                self._steps[closed][state], lambda rest: frozenset(diagrams.leaves(rest)), cut
            )
            joint = diagrams.combine(frozenset.union, joint, either_way)
        return diagrams.transform(joint, lambda targets: (closed, targets))


def _with_late_states(dfa: Dfa, timely: int, *, keep: bool) -> tuple[Dfa, dict[int, int]]:
    """Adds a state that is done, then one for each way of being overdue, and says which follows.

    While it is overdue, events count as if in the window, until nothing is owed.
    """
    done, alive = len(dfa.accepting), hopeful(dfa)
    owing = [state for state in sorted(alive) if keep and not dfa.accepting[state]]
    late = dict.fromkeys(range(done), done) | {s: n for n, s in enumerate(owing, start=done + 1)}

    def late_step(state: int) -> Diagram[int]:
        step = diagrams.substitute(dfa.transitions[state], lambda v: 1 if v == timely else None)
        return diagrams.transform(step, lambda target: late[target if target in alive else state])

    transitions = [*dfa.transitions, done, *map(late_step, owing)]
    return Dfa(transitions, [*dfa.accepting, True, *[False] * len(owing)]), late
