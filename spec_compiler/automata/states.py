"""Automata as linked `State` objects, each knowing what can still happen from it.

The monitor follows the links. The planner also uses the rest, to leave most of a search undone.
Sets of activities are masks.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from operator import or_

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import UNNAMED, Alphabet
from spec_compiler.automata.dfa import Dfa, closure, colours
from spec_compiler.automata.diagrams import Diagram, T
from spec_compiler.model.formulas import Verdict

CLOSER = -1
"""Stands for the component of the automaton that lets nothing follow a case's last event."""

_FAR = 1 << 30
_MAX_PAIRS = 200
_MAX_BAN_STATES = 64


class State:
    """A state of one automaton. The sets of activities speak of runs that can still accept."""

    __slots__ = (
        "accepting",
        "component",
        "dead",
        "demands",
        "distance",
        "moves_on",
        "named",
        "needs",
        "number",
        "on",
        "otherwise",
        "sees",
        "settled",
        "slot",
        "survives",
        "tolerates",
        "uses",
        "verdict",
    )

    on: dict[int, Diagram[State]]
    """Where each activity leads that the automaton tells from an unnamed one."""
    otherwise: Diagram[State]
    named: int
    """The activities that the automaton tells from an unnamed one in some state."""
    sees: int
    """The activities that move the automaton in some state."""
    survives: int
    """The activities that may come next."""
    moves_on: int
    """Those of them that may lead to another state."""
    tolerates: int
    """The activities that may come at some time."""
    uses: int
    """Those of them that an unnamed activity cannot always stand in for."""
    needs: int
    """The activities that must come at some time."""
    demands: int
    """`uses`, or nothing if the automaton only forbids, so that no event can ever help it."""
    distance: int
    """The fewest events to acceptance."""

    def __init__(self, slot: int, component: int, number: int, verdict: Verdict) -> None:
        self.slot = slot
        """The number of the automaton in its specification."""
        self.component = component
        self.number = number
        self.verdict = verdict
        self.dead = verdict is Verdict.PERMANENTLY_VIOLATED
        self.settled = verdict is Verdict.PERMANENTLY_SATISFIED
        self.accepting = self.settled or verdict is Verdict.TEMPORARILY_SATISFIED

    def __repr__(self) -> str:
        return f"<state {self.number} of automaton {self.slot}>"

    def step(self, activity: int, values: Mapping[int, int]) -> State:
        return diagrams.evaluate(self.on.get(activity, self.otherwise), values)

    def can_be_upset(self, activities: int) -> bool:
        """Whether some trace of these activities and unnamed ones is rejected from here."""
        return not all(
            each.accepting for each in closure([self], lambda s: s.successors(activities))
        )

    def successors(self, activities: int = -1) -> list[State]:
        """Where these activities and the unnamed one can lead."""
        branches = [branch for activity, branch in self.on.items() if activities >> activity & 1]
        return [state for each in (self.otherwise, *branches) for state in diagrams.leaves(each)]


Product = tuple[State, ...]
"""A state of each of some automata, in the order of their slots."""


def link(minimal: Dfa, slot: int, component: int, alphabet: Alphabet) -> list[State]:
    """The states of a minimal automaton, by number."""
    states = [State(slot, component, *each) for each in enumerate(colours(minimal))]
    connect(states, minimal.transitions, states.__getitem__, alphabet)
    return states


def connect(
    states: Sequence[State],
    transitions: Sequence[Diagram[T]],
    state_of: Callable[[T], State],
    alphabet: Alphabet,
) -> None:
    """Gives new states their links, which may also lead to states that have theirs already."""
    named = 0
    for state, transition in zip(states, transitions, strict=True):
        state.on, state.survives, state.moves_on, state.uses = {}, 0, 0, 0
        for activities, numbered in alphabet.by_activity(transition):
            branch = diagrams.transform(numbered, state_of)
            alive = [target for target in diagrams.leaves(branch) if not target.dead]
            state.survives |= activities if alive else 0
            state.moves_on |= activities if any(each is not state for each in alive) else 0
            if activities >> UNNAMED & 1:
                state.otherwise = branch
            else:
                state.on.update(dict.fromkeys(diagrams.bits(activities), branch))
                state.uses |= activities if alive else 0
                named |= activities
    after = {s: [t for t in dict.fromkeys(s.successors()) if not t.dead] for s in states}
    older = {target for targets in after.values() for target in targets if target not in after}
    sees = alphabet.every_activity if any(s.otherwise is not s for s in states) else named
    for state in older:
        named, sees = named | state.named, sees | state.sees
    for state in states:
        state.named, state.sees = named, sees
    _look_ahead(after, older)


def _look_ahead(after: Mapping[State, Sequence[State]], older: Collection[State]) -> None:
    states = list(after)
    before: dict[State, list[int]] = defaultdict(list)
    for position, state in enumerate(states):
        for target in after[state]:
            before[target].append(position)

    def propagate(values: dict[State, int], update: Callable[[State], int]) -> dict[State, int]:
        """Recomputes a state's value whenever that of a successor has changed."""
        pending = list(range(-len(states) + 1, 1))  # a heap: late states come first
        waiting = set(range(len(states)))
        while pending:
            waiting.remove(position := -heapq.heappop(pending))
            if (value := update(state := states[position])) != values[state]:
                values[state] = value
                for earlier in set(before[state]) - waiting:
                    waiting.add(earlier)
                    heapq.heappush(pending, -earlier)
        return values

    def gathered(own: Callable[[State], int], known: Callable[[State], int]) -> dict[State, int]:
        values = {state: own(state) for state in states} | {state: known(state) for state in older}
        return propagate(
            values, lambda s: reduce(or_, map(values.__getitem__, after[s]), values[s])
        )

    needs = {s: 0 if s.accepting else -1 for s in states} | {s: s.needs for s in older}
    distances = {s: 0 if s.accepting else _FAR for s in states} | {s: s.distance for s in older}

    def needed(state: State) -> int:
        value = needs[state]
        for activity, branch in (*state.on.items(), (None, state.otherwise)) if value else ():
            for target in diagrams.leaves(branch):
                value &= needs.get(target, -1) | (0 if activity is None else 1 << activity)
        return value

    propagate(needs, needed)
    propagate(distances, lambda s: min([distances[s], *[distances[t] + 1 for t in after[s]]]))
    tolerates = gathered(lambda state: state.survives, lambda state: state.tolerates)
    uses = gathered(lambda state: state.uses, lambda state: state.uses)
    is_small = not older and len(states) <= _MAX_BAN_STATES
    may_help = gathered(lambda state: not (is_small and _only_bans(state)), lambda _: True)
    for state in states:
        state.needs, state.tolerates, state.uses = needs[state], tolerates[state], uses[state]
        state.demands = state.uses if may_help[state] else 0
        state.distance = distances[state] % _FAR


def _only_bans(state: State) -> bool:
    """Whether leaving out the next event never turns an accepted trace into a rejected one."""
    return (
        state.accepting
        and state.otherwise is state
        and all(at_least_as_lenient(state, target) for target in set(state.successors()))
    )


def at_least_as_lenient(state: State, other: State) -> bool:
    """Whether `state` accepts all that `other` does. Says no where the proof would be long."""
    pairs = [(state, other)]
    for lenient, strict in pairs:
        if lenient is strict or strict.dead or lenient.settled:
            continue
        if lenient.dead or (strict.accepting and not lenient.accepting) or len(pairs) > _MAX_PAIRS:
            return False
        for activity in (UNNAMED, *sorted(lenient.on.keys() | strict.on.keys())):
            joint = diagrams.combine(
                lambda a, b: (a, b),
                lenient.on.get(activity, lenient.otherwise),
                strict.on.get(activity, strict.otherwise),
            )
            pairs += [pair for pair in diagrams.leaves(joint) if pair not in pairs]
    return True
