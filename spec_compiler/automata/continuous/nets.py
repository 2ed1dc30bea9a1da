"""A net that goes on after an event that no run can take.

Its memory is its runs, by the numbers of their configurations. Breaches can lead to any set of
them, far too many to compile, so their states are made as they are met.
"""

from collections import defaultdict
from functools import lru_cache

from spec_compiler.automata import diagrams
from spec_compiler.automata.continuous.parts import FinitePart
from spec_compiler.automata.dfa import MAX_STATES, Dfa, explore_from
from spec_compiler.automata.diagrams import Diagram, TooLargeError
from spec_compiler.automata.from_net import Runs, Subsets, reachability_graph
from spec_compiler.automata.lifecycle import Machine
from spec_compiler.automata.occurrence import Occurrence
from spec_compiler.automata.skipping import Skipping
from spec_compiler.automata.states import State, connect, link
from spec_compiler.automata.trackers.tracker import Marks, Memory, Seat
from spec_compiler.model.formulas import Verdict
from spec_compiler.model.nets import Marking, Net

_Known = tuple[int, int]
"""The facts that hold, and those that are known at all."""

_ASLEEP, _DEAD = frozenset(FinitePart.stopped), frozenset[int]()


class NetPart(FinitePart):
    def __init__(self, net: Net, seat: Seat) -> None:
        super().__init__(seat)
        graph = reachability_graph(net, seat.alphabet)
        self._facts, self._configurations = graph.facts, list(graph.numbers)
        self._subsets = subsets = Subsets(graph, seat.alphabet)
        self._at: dict[Marking, list[int]] = defaultdict(list)
        for number in sorted(subsets.hopeful):
            self._at[self._configurations[number][0]].append(number)
        self._skipping = Skipping(net, self._at.keys(), seat.alphabet, self._forget)
        self._successors = lru_cache(maxsize=MAX_STATES)(subsets.successors)

        first = subsets.settled(frozenset({0}))
        self.fresh, self.listens = tuple(sorted(first)) or (0,), subsets.labels
        self.identity = (net.shapes(), self._configurations, sorted(net.finals))
        self._machine = machine = self._life.around(
            Machine(self._successors, subsets.can_end, subsets.can_end, first, _ASLEEP, _DEAD)
        )
        dfa, numbers = explore_from(
            [machine.fresh, first, _ASLEEP, _DEAD], machine.successors, machine.accepts
        )
        self._compiled = dict(zip(numbers, self._link(dfa, [*numbers.values()]), strict=True))
        self._views = dict(self._compiled)
        self.vague = [
            link(Dfa([1, 1], [now, True]), seat.slot, seat.component, seat.alphabet)[0]
            for now in (False, True)
        ]
        """States that say only whether the net accepts now."""

    def go_on(self, memory: Memory, event: Occurrence) -> tuple[Memory, Marks | None]:
        self._subsets.followed, runs = 0, frozenset(memory)
        if after := event.leaf(self._successors(runs)):
            return tuple(sorted(after)), None
        return tuple(sorted(runs | self._subsets.settled(self._skipped(memory, event)))), ()

    def is_over(self, memory: Memory, event: Occurrence) -> bool:
        return self._subsets.can_end(frozenset(memory))

    def view(self, memory: Memory) -> State:
        runs = frozenset(memory)
        if runs != _ASLEEP and runs.isdisjoint(self._subsets.hopeful):
            return self._views[_DEAD]
        try:
            return self._views.get(runs) or self._grafted(runs)
        except TooLargeError:
            return self.vague[self._machine.accepts(runs)]

    def _forget(self, transition: int, known: _Known) -> _Known:
        kept = ~self._facts.written_by(transition)
        return known[0] & kept, known[1] & kept

    def _skipped(self, memory: Memory, event: Occurrence) -> Runs:
        """Of each marking, the configurations that agree with what is known, or else all."""
        facts, configurations, reached = self._facts, self._configurations, set()
        runs = [
            (m, (held, facts.readable(m))) for m, held in map(configurations.__getitem__, memory)
        ]
        for (transition, marking), before in self._skipping.nearest(runs, event.activity):
            (held, known), written = self._forget(transition, before), facts.written_by(transition)
            held, known = (
                held | facts.at(event, written),
                (known | written) & facts.readable(marking),
            )
            every = self._at[marking]
            reached.update([n for n in every if not (configurations[n][1] ^ held) & known] or every)
        return frozenset(reached)

    def _grafted(self, runs: Runs) -> State:
        """New states that lead into the old ones. They are not minimal, which does no harm."""
        if len(self._views) > len(self._compiled) + MAX_STATES:
            self._views = dict(self._compiled)
        self._subsets.followed = 0
        steps: dict[Runs, Diagram[Runs]] = {}
        pending = [runs]
        for each in pending:
            if each not in steps and each not in self._views:
                steps[each] = self._machine.successors(each)
                pending += diagrams.leaves(steps[each])
                if len(steps) > MAX_STATES:
                    raise TooLargeError
        for each in steps:
            accepts = self._machine.accepts(each)
            verdict = Verdict.TEMPORARILY_SATISFIED if accepts else Verdict.TEMPORARILY_VIOLATED
            self._views[each] = State(
                self.seat.slot, self.seat.component, len(self._views), verdict
            )
        states = [self._views[each] for each in steps]
        connect(states, list(steps.values()), self._views.__getitem__, self.seat.alphabet)
        return states[0]
