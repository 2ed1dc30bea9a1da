"""Deterministic automata whose transitions are diagrams: building, minimising, colouring."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Generic, NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.diagrams import Diagram, Region, T, TooLargeError
from spec_compiler.model.formulas import Verdict

MAX_STATES = 10_000


class Dfa(NamedTuple):
    """States are numbers, and 0 is the initial one."""

    transitions: Sequence[Diagram[int]]
    accepting: Sequence[bool]


class Numbering(Generic[T]):
    """Numbers states as they are met. Iterating `found` also visits those met meanwhile."""

    def __init__(self, first: T, limit: int = MAX_STATES) -> None:
        self.found = [first]
        self.numbers = {first: 0}
        self._limit = limit

    def __call__(self, state: T) -> int:
        number = self.numbers.setdefault(state, len(self.found))
        if number == len(self.found):
            if number >= self._limit:
                raise TooLargeError(f"it has more than {self._limit:,} states")
            self.found.append(state)
        return number


def explore(
    initial: T,
    successors: Callable[[T], Diagram[T]],
    accepts: Callable[[T], bool],
    cut: int | None = None,
) -> Dfa:
    """The states that `initial` reaches, numbered breadth first. `cut` is as for `transform`."""
    return explore_from([initial], successors, accepts, cut)[0]


def explore_from(
    entries: Sequence[T],
    successors: Callable[[T], Diagram[T]],
    accepts: Callable[[T], bool],
    cut: int | None = None,
) -> tuple[Dfa, dict[T, int]]:
    """An automaton with several ways in, the first being initial, and each state's number."""
    number = Numbering(entries[0])
    for entry in entries:
        number(entry)
    transitions = [diagrams.transform(successors(state), number, cut) for state in number.found]
    return Dfa(transitions, [accepts(state) for state in number.found]), number.numbers


def started_by(dfa: Dfa, start: Region) -> Dfa:
    """Accepts until an event in `start` occurs, and is `dfa` from that event on."""
    shifted = [diagrams.transform(each, lambda state: state + 1) for each in dfa.transitions]
    return Dfa([diagrams.choose(start, shifted[0], 0), *shifted], [True, *dfa.accepting])


def product(left: Dfa, right: Dfa) -> Dfa:
    """Accepts what both accept."""
    return explore(
        (0, 0),
        lambda pair: diagrams.combine(
            lambda a, b: (a, b), left.transitions[pair[0]], right.transitions[pair[1]]
        ),
        lambda pair: left.accepting[pair[0]] and right.accepting[pair[1]],
    )


def minimise(dfa: Dfa) -> Dfa:
    """The minimal automaton, numbered so that equal languages give equal results."""
    return minimise_from(dfa, ())[0]


def minimise_from(dfa: Dfa, entries: Sequence[int]) -> tuple[Dfa, list[int]]:
    """Also keeps the states `entries`, and gives their new numbers.

    Partition refinement. As in Hopcroft's algorithm the largest piece of a block keeps its
    number, so only the predecessors of the other pieces need another look.
    """
    before = predecessors(map(diagrams.leaves, dfa.transitions))
    block_of = [int(accepts) for accepts in dfa.accepting]
    blocks = [{state for state, b in enumerate(block_of) if b == block} for block in (0, 1)]

    def behaviour(state: int) -> Diagram[int]:
        return diagrams.transform(dfa.transitions[state], block_of.__getitem__)

    stale = set(range(len(block_of)))
    while stale:
        pieces: dict[int, dict[Hashable, set[int]]] = defaultdict(lambda: defaultdict(set))
        for state in stale:
            pieces[block_of[state]][behaviour(state)].add(state)
        stale = set()
        for block, by_behaviour in pieces.items():
            # A stale state leads into a new block and the others do not, so those stay together.
            changed = list(by_behaviour.values())
            blocks[block].difference_update(*changed)
            blocks[block], *smaller = sorted([blocks[block], *changed], key=len, reverse=True)
            for piece in filter(None, smaller):
                for state in piece:
                    block_of[state] = len(blocks)
                    stale.update(before[state])
                blocks.append(piece)

    member = {block: state for state, block in enumerate(block_of)}
    minimal, numbers = explore_from(
        [block_of[state] for state in (0, *entries)],
        lambda block: behaviour(member[block]),
        lambda block: dfa.accepting[member[block]],
    )
    return minimal, [numbers[block_of[state]] for state in entries]


def colours(minimal: Dfa) -> list[Verdict]:
    """In a minimal automaton a verdict is permanent exactly where no event leaves the state."""
    table = {
        (True, True): Verdict.PERMANENTLY_SATISFIED,
        (True, False): Verdict.TEMPORARILY_SATISFIED,
        (False, True): Verdict.PERMANENTLY_VIOLATED,
        (False, False): Verdict.TEMPORARILY_VIOLATED,
    }
    return [
        table[minimal.accepting[state], transition == state]
        for state, transition in enumerate(minimal.transitions)
    ]


def predecessors(successors: Iterable[Iterable[int]]) -> dict[int, list[int]]:
    before: dict[int, list[int]] = defaultdict(list)
    for source, targets in enumerate(successors):
        for target in targets:
            before[target].append(source)
    return before


def closure(start: Iterable[T], neighbours: Callable[[T], Iterable[T]]) -> set[T]:
    """Everything that `start` leads to, itself included."""
    found = set(start)
    pending = list(found)
    while pending:
        for neighbour in neighbours(pending.pop()):
            if neighbour not in found:
                found.add(neighbour)
                pending.append(neighbour)
    return found


def fallible(dfa: Dfa) -> set[int]:
    """The states that can lead to a rejecting one."""
    return _leading_to(dfa, accepting=False)


def hopeful(dfa: Dfa) -> set[int]:
    """The states that can lead to an accepting one."""
    return _leading_to(dfa, accepting=True)


def _leading_to(dfa: Dfa, *, accepting: bool) -> set[int]:
    before = predecessors(map(diagrams.leaves, dfa.transitions))
    goals = [state for state, accepts in enumerate(dfa.accepting) if accepts == accepting]
    return closure(goals, before.__getitem__)


def side_by_side(automata: Sequence[Dfa]) -> tuple[Dfa, list[int]]:
    """One automaton that holds them all, and where each starts."""
    transitions: list[Diagram[int]] = []
    accepting: list[bool] = []
    starts = []
    for each in automata:
        starts.append(first := len(accepting))
        transitions += [diagrams.transform(step, first.__add__) for step in each.transitions]
        accepting += each.accepting
    return Dfa(transitions, accepting), starts
