"""Data Petri nets to automata: the reachability graph, then the subset construction."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from operator import ge

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import ACTIVITY, Alphabet
from spec_compiler.automata.dfa import (
    Dfa,
    Numbering,
    closure,
    explore,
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

Configuration = tuple[Marking, int]
"""A marking, and the facts that hold."""

Runs = frozenset[int]
"""The configurations that a trace can have led to, by number."""


@dataclass(frozen=True, slots=True)
class ReachabilityGraph:
    net: Net
    markings: list[Marking]
    firings: list[list[tuple[Transition, Diagram[int]]]]
    """For each configuration, what can fire and where each event then leads, or `BLOCKED`."""


def reachability_graph(net: Net, alphabet: Alphabet) -> ReachabilityGraph:
    facts = Facts(net, alphabet)
    number: Numbering[Configuration] = Numbering((net.initial, facts.initial()), MAX_CONFIGURATIONS)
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
            if (target := _fired(marking, transition)) is not None
        ]
        firings.append([firing for firing in outcomes if firing[1] != BLOCKED])
        parents += [current] * (len(number.found) - len(parents))
    return ReachabilityGraph(net, [marking for marking, _ in number.found], firings)


def _fired(marking: Marking, transition: Transition) -> Marking | None:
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
            raise SpecificationError(
                f"the net is unbounded: tokens can pile up without limit on the place {place!r}",
                net.where,
            )
        if (ancestor := parents[ancestor]) < 0:
            return


def net_to_dfa(graph: ReachabilityGraph, start: Region | None, alphabet: Alphabet) -> Dfa:
    """The minimal automaton. It passes over activities that label no transition."""
    targets = [[_targets(outcome) for _, outcome in firings] for firings in graph.firings]
    finals = {i for i, marking in enumerate(graph.markings) if marking in graph.net.finals}
    before = predecessors([t for each in row for t in each] for row in targets)
    hopeful = closure(finals, before.__getitem__)
    silent = [
        [
            target
            for (transition, _), reached in zip(firings, row, strict=True)
            if transition.activity is None
            for target in hopeful.intersection(reached)
        ]
        for firings, row in zip(graph.firings, targets, strict=True)
    ]
    labels = {alphabet.numbers[t.activity] for t in graph.net.transitions if t.activity is not None}
    foreign = alphabet.every_activity ^ sum(1 << label for label in labels)

    followed = 0

    @cache
    def settled(runs: Runs) -> Runs:
        nonlocal followed
        reached = frozenset(closure(runs & hopeful, silent.__getitem__))
        if (followed := followed + len(reached)) > MAX_RUNS:
            raise TooLargeError(f"its states stand for more than {MAX_RUNS:,} markings in all")
        return reached

    def successors(runs: Runs) -> Diagram[Runs]:
        outcomes: dict[int, list[Diagram[int]]] = defaultdict(list)
        for configuration in runs:
            for transition, outcome in graph.firings[configuration]:
                if transition.activity is not None:
                    outcomes[1 << alphabet.numbers[transition.activity]].append(outcome)
        edges: list[tuple[int, Diagram[Runs]]] = [
            (bit, diagrams.transform(_any_of(each), settled)) for bit, each in outcomes.items()
        ]
        refused = alphabet.every_activity ^ foreign ^ sum(outcomes)
        return diagrams.node(ACTIVITY, [*edges, (foreign, runs), (refused, frozenset())])

    dfa = explore(settled(frozenset({0})), successors, lambda runs: not finals.isdisjoint(runs))
    return minimise(dfa if start is None else started_by(dfa, start))


def _targets(outcome: Diagram[int]) -> list[int]:
    return [target for target in diagrams.leaves(outcome) if target != BLOCKED]


def _any_of(outcomes: list[Diagram[int]]) -> Diagram[Runs]:
    runs: Diagram[Runs] = frozenset([each for each in outcomes if type(each) is int])
    conditional: set[Diagram[int]] = {each for each in outcomes if type(each) is not int}
    for outcome in conditional:
        runs = diagrams.combine(lambda found, target: found | {target}, runs, outcome)
    return runs
