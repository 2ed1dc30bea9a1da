"""Steps that have times, and who accepts them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from spec_compiler.automata.occurrence import Occurrence
from spec_compiler.automata.states import State
from spec_compiler.automata.trackers.tracker import Memory, Standing, Tracker
from spec_compiler.planner.search import Move


class Timed(NamedTuple):
    move: Move
    time: int


Course = Sequence[Timed]


def stepped(tracker: Tracker, memory: Memory, move: Move, time: int) -> Memory | None:
    """`None` if the part is violated by then, or by the event."""
    if memory and (due := tracker.deadline(memory)) is not None and due < time:
        return None
    if not (tracker.listens | tracker.wakes) >> move.activity & 1:
        return memory
    alphabet = tracker.seat.alphabet
    after = tracker.after(
        memory, Occurrence(alphabet, move.activity, alphabet.attributes(*move), time)
    )
    return None if after is None or tracker.standing(after, time).dead else after


def accepts(state: State, memory: Memory | None, course: Course) -> bool:
    """`memory` is that of a part whose windows are to be followed."""
    if memory is None or not isinstance(state, Standing):
        for move, _ in course:
            state = state.step(*move)
        return state.accepting
    for move, time in course:
        if (memory := stepped(state.tracker, memory, move, time)) is None:
            return False
    return state.tracker.standing(memory, course[-1].time).accepting if course else state.accepting


def unmet(states: Iterable[State], memories: Mapping[int, Memory], course: Course) -> set[int]:
    return {s.component for s in states if not accepts(s, memories.get(s.slot), course)}


def trimmed(course: Course, works: Callable[[Course], Course | None]) -> Course:
    """Leaves out steps for as long as that `works`, which may also give them other times."""
    for position in reversed(range(len(course))):
        if (shorter := works([*course[:position], *course[position + 1 :]])) is not None:
            return trimmed(shorter, works)
    return course
