"""Automata as linked `State` objects, each knowing what can still happen from it.

The monitor follows the links. The planner also uses the rest, to leave most of a search undone.
Sets of activities are masks.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Mapping, Sequence

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import UNNAMED, Alphabet
from spec_compiler.automata.dfa import Dfa, closure, colours, predecessors
from spec_compiler.automata.diagrams import Diagram
from spec_compiler.model.formulas import Verdict

CLOSER = -1
"""Stands for the component of the automaton that lets nothing follow a case's last event."""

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
    named = 0
    for state, transition in zip(states, minimal.transitions, strict=True):
        state.on, state.survives, state.moves_on, state.uses = {}, 0, 0, 0
        for activities, numbered in alphabet.by_activity(transition):
            branch = diagrams.transform(numbered, states.__getitem__)
            alive = [target for target in diagrams.leaves(branch) if not target.dead]
            state.survives |= activities if alive else 0
            state.moves_on |= activities if any(each is not state for each in alive) else 0
            if activities >> UNNAMED & 1:
                state.otherwise = branch
            else:
                state.on.update(dict.fromkeys(diagrams.bits(activities), branch))
                state.uses |= activities if alive else 0
                named |= activities
    reacts_to_all = any(state.otherwise is not state for state in states)
    for state in states:
        state.named = named
        state.sees = alphabet.every_activity if reacts_to_all else named
    _look_ahead(states)
    return states


def _look_ahead(states: Sequence[State]) -> None:
    after = [[t.number for t in dict.fromkeys(s.successors()) if not t.dead] for s in states]
    before = predecessors(after)

    def propagate(values: list[int], update: Callable[[int], int]) -> list[int]:
        """Recomputes a state's value whenever that of a successor has changed."""
        pending = list(range(-len(states) + 1, 1))  # a heap: late states come first
        waiting = set(range(len(states)))
        while pending:
            waiting.remove(number := -heapq.heappop(pending))
            if (value := update(number)) != values[number]:
                values[number] = value
                for earlier in set(before[number]) - waiting:
                    waiting.add(earlier)
                    heapq.heappush(pending, -earlier)
        return values

    def gathered(values: list[int]) -> list[int]:
        def update(number: int) -> int:
            value = values[number]
            for target in after[number]:
                value |= values[target]
            return value

        return propagate(values, update)

    needs = [0 if state.accepting else -1 for state in states]

    def needed(number: int) -> int:
        state, value = states[number], needs[number]
        for activity, branch in (*state.on.items(), (None, state.otherwise)) if value else ():
            for target in diagrams.leaves(branch):
                value &= needs[target.number] | (0 if activity is None else 1 << activity)
        return value

    propagate(needs, needed)
    tolerates = gathered([state.survives for state in states])
    uses = gathered([state.uses for state in states])
    may_help = gathered([not (len(states) <= _MAX_BAN_STATES and _only_bans(s)) for s in states])
    for number, state in enumerate(states):
        state.needs, state.tolerates, state.uses = needs[number], tolerates[number], uses[number]
        state.demands = state.uses if may_help[number] else 0
        state.distance = 0

    level = [state.number for state in states if state.accepting]
    for number in level:
        for earlier in before[number]:
            if not states[earlier].accepting and not states[earlier].distance:
                states[earlier].distance = states[number].distance + 1
                level.append(earlier)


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
