"""Data Petri nets to automata: the reachability graph, then the subset construction."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from operator import ge

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import ACTIVITY, Alphabet
from spec_compiler.automata.dfa import (
    Dfa,
    Numbering,
    closure,
    explore_from,
    minimise,
    predecessors,
    started_by,
)
from spec_compiler.automata.diagrams import Diagram, Region, TooLargeError
from spec_compiler.automata.facts import BLOCKED, Facts
from spec_compiler.errors import SpecificationError
from spec_compiler.model.nets import Marking, Net, Transition

MAX_CONFIGURATIONS = 50_000
MAX_RUNS = 10_000_000

_SETS_KEPT = 200_000

Configuration = tuple[Marking, int]
"""A marking, and the facts that hold."""

Runs = frozenset[int]
"""The configurations that a trace can have led to, by number."""


@dataclass(frozen=True, slots=True)
class ReachabilityGraph:
    net: Net
    facts: Facts
    numbers: dict[Configuration, int]
    firings: list[list[tuple[Transition, Diagram[int]]]]
    """For each configuration, what can fire and where each event then leads, or `BLOCKED`."""


def reachability_graph(net: Net, alphabet: Alphabet) -> ReachabilityGraph:
    facts = Facts(net, alphabet)
    first = (net.initial, facts.of(net.initial_values, net.initial))
    number: Numbering[Configuration] = Numbering(first, MAX_CONFIGURATIONS)
    parents: list[int] = [-1]
    firings = []

    def fire(index: int, known: int, target: Marking) -> Diagram[int]:
        return diagrams.transform(
            facts.after(index, known, target),
            lambda after: BLOCKED if after == BLOCKED else number((target, after)),
        )

    for current, (marking, known) in enumerate(number.found):
        _refuse_unbounded(net, number.found, parents, current)
        outcomes = [
            (transition, fire(index, known, target))
            for index, transition in enumerate(net.transitions)
            if (target := fired(marking, transition)) is not None
        ]
        firings.append([firing for firing in outcomes if firing[1] != BLOCKED])
        parents += [current] * (len(number.found) - len(parents))
    return ReachabilityGraph(net, facts, number.numbers, firings)


def fired(marking: Marking, transition: Transition) -> Marking | None:
    for place, weight in transition.consumes:
        if marking[place] < weight:
            return None
    tokens = list(marking)
    for place, weight in transition.consumes:
        tokens[place] -= weight
    for place, weight in transition.produces:
        tokens[place] += weight
    return tuple(tokens)


def _refuse_unbounded(
    net: Net, configurations: list[Configuration], parents: list[int], current: int
) -> None:
    """Karp and Miller: a run that returns to its facts with more tokens can repeat for ever."""
    marking, known = configurations[current]
    ancestor = parents[current]
    # Every unbounded net has such a run that ends on a step that adds tokens.
    if ancestor < 0 or sum(marking) <= sum(configurations[ancestor][0]):
        return
    for _ in range(1000):  # a longer cycle is left to the size limit
        earlier, known_then = configurations[ancestor]
        if known_then == known and all(map(ge, marking, earlier)):
            place = next(p for p, a, b in zip(net.places, marking, earlier, strict=True) if a > b)
            cause = f"the net is unbounded: tokens can pile up without limit on the place {place!r}"
            if net.relates_values:
                cause += ", if the guards that relate values are left aside"
            raise SpecificationError(cause, net.where)
        if (ancestor := parents[ancestor]) < 0:
            return


def net_to_dfa(graph: ReachabilityGraph, start: Region | None, alphabet: Alphabet) -> Dfa:
    """The minimal automaton. It passes over activities that label no transition."""
    subsets = Subsets(graph, alphabet)
    dfa, _ = subsets.automaton(subsets.settled(frozenset({0})))
    return minimise(dfa if start is None else started_by(dfa, start))


class Subsets:
    """The subset construction."""

    def __init__(self, graph: ReachabilityGraph, alphabet: Alphabet) -> None:
        self._graph = graph
        self._alphabet = alphabet
        targets = [[_targets(outcome) for _, outcome in firings] for firings in graph.firings]
        ends = graph.net.finals
        self._finals = {i for (marking, _), i in graph.numbers.items() if marking in ends}
        before = predecessors([t for each in row for t in each] for row in targets)
        self.hopeful = closure(self._finals, before.__getitem__)
        """The configurations from which a final marking can be reached."""
        self._silent = [
            [
                target
                for (transition, _), reached in zip(firings, row, strict=True)
                if transition.activity is None
                for target in self.hopeful.intersection(reached)
            ]
            for firings, row in zip(graph.firings, targets, strict=True)
        ]
        activities = {each.activity for each in graph.net.transitions} - {None}
        self.labels = sum({1 << alphabet.numbers[activity] for activity in activities})
        self.followed = 0
        """How many markings the sets of runs have held since this was last reset."""
        self.settled = lru_cache(maxsize=_SETS_KEPT)(self._settle)

    def automaton(self, runs: Runs) -> tuple[Dfa, dict[Runs, int]]:
        return explore_from([runs], self.successors, self.can_end)

    def can_end(self, runs: Runs) -> bool:
        return not self._finals.isdisjoint(runs)

    def _settle(self, runs: Runs) -> Runs:
        reached = frozenset(closure(runs & self.hopeful, self._silent.__getitem__))
        self.followed += len(reached)
        if self.followed > MAX_RUNS:
            raise TooLargeError(f"its states stand for more than {MAX_RUNS:,} markings in all")
        return reached

    def successors(self, runs: Runs) -> Diagram[Runs]:
        outcomes: dict[int, list[Diagram[int]]] = defaultdict(list)
        for configuration in runs:
            for transition, outcome in self._graph.firings[configuration]:
                if transition.activity is not None:
                    outcomes[1 << self._alphabet.numbers[transition.activity]].append(outcome)
        edges: list[tuple[int, Diagram[Runs]]] = [
            (bit, diagrams.transform(_any_of(each), self.settled)) for bit, each in outcomes.items()
        ]
        foreign, refused = self._alphabet.every_activity ^ self.labels, self.labels ^ sum(outcomes)
        return diagrams.node(ACTIVITY, [*edges, (foreign, runs), (refused, frozenset())])


def _targets(outcome: Diagram[int]) -> list[int]:
    return [target for target in diagrams.leaves(outcome) if target != BLOCKED]


def _any_of(outcomes: list[Diagram[int]]) -> Diagram[Runs]:
    runs: Diagram[Runs] = frozenset([each for each in outcomes if type(each) is int])
    conditional: set[Diagram[int]] = {each for each in outcomes if type(each) is not int}
    for outcome in conditional:
        runs = diagrams.combine(lambda found, target: found | {target}, runs, outcome)
    return runs
