"""The constraints that have finitely many memories."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from itertools import product

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.dfa import Dfa, Numbering, fallible, hopeful, minimise_from
from spec_compiler.automata.diagrams import Diagram, Region
from spec_compiler.automata.from_formula import formula_to_dfa
from spec_compiler.automata.mending import mended
from spec_compiler.automata.occurrence import Occurrence
from spec_compiler.automata.shapes import by_shape
from spec_compiler.automata.states import State, link
from spec_compiler.automata.trackers.clauses import FRESH, activations, followers
from spec_compiler.automata.trackers.tracker import Marks, Memory, Seat
from spec_compiler.errors import Location
from spec_compiler.model.formulas import TRUE, Comparison, atoms
from spec_compiler.model.pairings import CLAUSES, Argument, Pairing
from spec_compiler.model.specification import Constraint
from spec_compiler.model.values import Kind

Move = tuple[int, int]
"""The next state, and 1 if the event is a breach."""

_Table = Sequence[Sequence[Move]]
"""By state, for an event that is neither argument, the target, the activation, and both."""


class FinitePart(ABC):
    """What it shares with a `Tracker` means the same as there."""

    stopped: Memory = (-1,)
    wakes = demands = 0
    follows_time = asks_for_care = False
    fresh: Memory
    listens: int
    identity: object
    steps: Sequence[Diagram[object]] = ()
    """With `identity`, all that gives a stored memory its meaning."""
    states: Sequence[State]

    def __init__(self, seat: Seat) -> None:
        assert seat.life is not None, "only continuous mode has such parts"
        self.seat, self._life = seat, seat.life

    @abstractmethod
    def go_on(self, memory: Memory, event: Occurrence) -> tuple[Memory, Marks | None]: ...

    @abstractmethod
    def is_over(self, memory: Memory, event: Occurrence) -> bool: ...

    @abstractmethod
    def view(self, memory: Memory) -> State:
        """It accepts exactly the continuations that meet the part without a breach."""

    def begun(self, event: Occurrence) -> Memory:
        return self.fresh

    def activated_by(self, event: Occurrence) -> bool:
        return True

    def marks(self, memory: Memory) -> Marks | None:
        return None

    def _link(self, dfa: Dfa, entries: Sequence[int]) -> list[State]:
        minimal, numbers = minimise_from(dfa, entries)
        self.states = link(minimal, self.seat.slot, self.seat.component, self.seat.alphabet)
        return [self.states[number] for number in numbers]


class ConstraintPart(FinitePart):
    """Its memory is `(state,)`."""

    def __init__(self, constraint: Constraint, seat: Seat) -> None:
        super().__init__(seat)
        build = _pairs if constraint.template in CLAUSES else _formula
        self._moves, accepting, self._activation = build(constraint, seat.alphabet)
        self.fresh, self.identity, self.steps = (0,), accepting, self._moves
        self.listens = seat.alphabet.activities_in(0 if self._activation == 1 else self._activation)
        for state, moves in enumerate(self._moves):
            pieces = seat.alphabet.by_activity(moves)
            self.listens |= sum([activities for activities, move in pieces if move != (state, 0)])

        dead = len(accepting)
        steps = [diagrams.transform(each, lambda m: dead if m[1] else m[0]) for each in self._moves]
        strict = Dfa([*steps, dead], [*accepting, False])
        self._fallible = fallible(strict)
        whole = self._life.automaton(strict, range(dead), lambda s: s not in self._fallible)
        self._views = self._link(*whole)

    def go_on(self, memory: Memory, event: Occurrence) -> tuple[Memory, Marks | None]:
        state, is_breach = event.leaf(self._moves[memory[0]])
        return (state,), () if is_breach else None

    def is_over(self, memory: Memory, event: Occurrence) -> bool:
        return memory[0] not in self._fallible

    def view(self, memory: Memory) -> State:
        return self._views[memory[0]]

    def activated_by(self, event: Occurrence) -> bool:
        return event.is_in(self._activation)


_Built = tuple[Sequence[Diagram[Move]], Sequence[bool], Region]


def _formula(constraint: Constraint, alphabet: Alphabet) -> _Built:
    dfa, mending = mended(
        constraint, lambda f: by_shape(f, alphabet) or formula_to_dfa(f, None, alphabet, {})
    )
    alive = hopeful(dfa)

    def moves(state: int) -> Diagram[Move]:
        if state not in alive:  # it never could be met, which is no event's fault
            return state, 0
        step = dfa.transitions[state]
        return diagrams.transform(step, lambda to: (to, 0) if to in alive else (mending[state], 1))

    return list(map(moves, range(len(mending)))), list(dfa.accepting), 1


def _pairs(constraint: Constraint, alphabet: Alphabet) -> _Built:
    table, accepting, activates = _table(constraint.template)
    first, second = (alphabet.region(each.event) for each in constraint.arguments)
    kinds = diagrams.combine(lambda a, b: 2 * a + b, first, second)
    moves = [diagrams.transform(kinds, row.__getitem__) for row in table]
    return moves, accepting, diagrams.transform(kinds, activates.__getitem__)


@cache
def _table(template: str) -> tuple[_Table, Sequence[bool], Sequence[int]]:
    """What its tracker's clauses do without a window or a link. Also which events activate it."""
    arguments = tuple([Argument("e", Comparison(name, "==", 1, Kind.NUMBER)) for name in "ab"])
    constraint = Constraint(template, TRUE, Location(template), arguments)
    alphabet = Alphabet([atom for each in arguments for atom in atoms(each.event)], (), ())
    clauses = followers(constraint, Pairing(template, TRUE), alphabet)
    events = [Occurrence(alphabet, 1, {"a": a, "b": b}, 0) for a, b in product((0, 1), repeat=2)]
    number = Numbering((FRESH,) * len(clauses))

    def move(memory: Memory, event: Occurrence) -> Move:
        both = zip(clauses, memory, strict=True)
        steps = [each.step(own, event, lenient=False, continuous=True) for each, own in both]
        after, behind = zip(*steps, strict=True)
        return number(after), int(any(each is not None for each in behind))

    table = [[move(memory, event) for event in events] for memory in number.found]
    accepting = [not any(waiting for waiting, _, _ in memory) for memory in number.found]
    sides = activations(clauses, template)
    return table, accepting, [int(any(s.includes(event) for s in sides)) for event in events]
