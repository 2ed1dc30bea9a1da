"""The tracker for a net whose guards relate values: the token game on concrete values.

Its memory is `(runs,)`, or `(None,)` once there were too many. With no runs it is stopped.
 A run is a marking with the values
of the variables that guards read. Runs that silent transitions lead to are not stored.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache, partial
from itertools import product
from typing import Any

from spec_compiler.automata.dfa import Dfa, minimise, minimise_from, side_by_side
from spec_compiler.automata.diagrams import TooLargeError
from spec_compiler.automata.from_net import (
    MAX_CONFIGURATIONS,
    Runs,
    Subsets,
    fired,
    reachability_graph,
)
from spec_compiler.automata.occurrence import Occurrence
from spec_compiler.automata.skipping import Skipping
from spec_compiler.automata.states import State
from spec_compiler.automata.trackers.silent_writes import silent_writes
from spec_compiler.automata.trackers.tracker import MAX_REMEMBERED, Marks, Memory, Seat, Tracker
from spec_compiler.model.formulas import FALSE, TRUE, Formula, Reference, all_of, any_of, atoms
from spec_compiler.model.nets import Marking, Net, Transition
from spec_compiler.model.relations import (
    Concrete,
    conjuncts,
    given,
    holds,
    is_relation,
    kept,
    reading,
    references,
    weakened,
)

Values = tuple[Concrete | None, ...]
Run = tuple[Marking, Values]

_OVERFLOWED: Memory = (None,)
_UNKNOWN: Any = ()
"""The value that a skipped step would have written. Every test of it may pass."""


class NetTracker(Tracker):
    def __init__(self, net: Net, seat: Seat) -> None:
        super().__init__(seat)
        self._net, alphabet = net, seat.alphabet
        read = {each for t in net.transitions for each in references(t.guard) if each.stored}
        self._reads = {each.attribute: each for each in sorted(read, key=repr)}
        self._choices = {
            id(each): silent_writes(each, net, alphabet)
            for each in net.transitions
            if each.activity is None
        }
        self._graph = reachability_graph(net, alphabet)
        subsets = Subsets(self._graph, alphabet)
        self._hopeful = {m for (m, _), n in self._graph.numbers.items() if n in subsets.hopeful}
        self._hopeful_configurations = subsets.hopeful
        self._enabled = lru_cache(maxsize=MAX_CONFIGURATIONS)(self._find_enabled)
        self._settled = lru_cache(maxsize=200)(self._settle)
        self._state = lru_cache(maxsize=200)(self._find_state)
        self._relaxed = lru_cache(maxsize=200)(self._relax)

        self.wakes = self.listens = self.demands = self._labels = subsets.labels
        initial = tuple(kept(net.initial_values.get(name)) for name in self._reads)
        self.fresh = (((net.initial, initial),),)
        self.stopped = ((),)
        self._skipping = Skipping(net, self._hopeful, alphabet, self._forget)
        self.identity = (net.shapes(), self.fresh, sorted(net.finals), sorted(net.kinds.items()))
        first = self._configurations(self._settled(self.fresh[0]))
        relaxed, numbers = subsets.automaton(first)
        linked = self._adopt(relaxed, [*numbers.values()], relaxed.accepting.__getitem__)
        self._known = dict(zip(numbers, linked, strict=True))
        self._unknown = {
            now: self._link(minimise(Dfa([1, 1], [now, True])))[0] for now in (False, True)
        }
        """States that say only whether the net accepts now."""

    def step(self, memory: Memory, event: Occurrence) -> Memory | None:
        if memory == _OVERFLOWED or not self._labels >> event.activity & 1:
            return memory
        reached: dict[Run, None] = {}
        for transition, marking, stored in self._firings(memory, event.activity):
            if holds(_guard(transition, stored), event.beside(stored)):
                reached[marking, self._written(transition, stored, event)] = None
        return self._memory(reached)

    def go_on(self, memory: Memory, event: Occurrence) -> tuple[Memory, Marks | None]:
        after = self.step(memory, event)
        if after and (after == _OVERFLOWED or self._configurations(self._settled(after[0]))):
            return after, None
        reached = dict.fromkeys(memory[0])
        for (index, marking), values in self._skipping.nearest(
            self._settled(memory[0]), event.activity
        ):
            stored = dict(zip(self._reads, values, strict=True))
            run = marking, self._written(self._net.transitions[index], stored, event)
            if not self._configurations([run]):  # its values leave no way on, so they are doubted
                run = marking, (_UNKNOWN,) * len(values)
            reached[run] = None
        return self._memory(reached) or memory, ()

    def is_over(self, memory: Memory, event: Occurrence) -> bool:
        return self.state(memory, 0).accepting

    def _forget(self, index: int, values: Values) -> Values:
        writes = self._net.transitions[index].writes
        return tuple(
            [_UNKNOWN if n in writes else v for n, v in zip(self._reads, values, strict=True)]
        )

    def _written(
        self, transition: Transition, stored: Mapping[str, Concrete | None], event: Occurrence
    ) -> Values:
        writes = transition.writes
        return tuple([event.read(r) if n in writes else stored[n] for n, r in self._reads.items()])

    def _memory(self, reached: Iterable[Run]) -> Memory | None:
        runs, covered = [], set[Run]()
        try:
            for run in reached:
                if run not in covered:
                    runs.append(run)
                    covered.update(self._settle([run]))
            self._settled(tuple(runs))
        except TooLargeError:
            return _OVERFLOWED
        return _OVERFLOWED if len(runs) > MAX_REMEMBERED else (tuple(runs),) if runs else None

    def state(self, memory: Memory, now: int) -> State:
        if memory == _OVERFLOWED:
            return self._unknown[True]
        return self._state(memory[0]) if memory[0] else self.met

    def size(self, memory: Memory) -> int:
        return len(memory[0] or ())

    def overflowed(self, memory: Memory) -> bool:
        return memory == _OVERFLOWED

    def wish(self, memory: Memory, activity: int) -> Formula:
        ways = []
        for transition, _, stored in self._firings(memory, activity):
            read, guard = reading({}, stored), _guard(transition, stored)
            if given(guard, read, _is_written) != FALSE:
                relating = [c for c in conjuncts(guard) if any(map(is_relation, atoms(c)))]
                ways.append(given(all_of(*relating), read, _is_written))
        return any_of(*dict.fromkeys(ways)) if ways and TRUE not in ways else TRUE

    def tests(self, memory: Memory, activity: int) -> Iterator[Formula]:
        """What any guard will make of the values that the event writes."""
        relations = [a for t in self._net.transitions for a in atoms(t.guard) if is_relation(a)]
        firings = self._firings(memory, activity)
        for writes, values in dict.fromkeys((t.writes, tuple(s.items())) for t, _, s in firings):
            for relation in relations if writes else ():
                if all(each.stored for each in references(relation)):
                    yield given(relation, reading({}, dict(values)), partial(_is_among, writes))

    def _firings(
        self, memory: Memory, activity: int
    ) -> Iterator[tuple[Transition, Marking, dict[str, Concrete | None]]]:
        """The transitions of `activity` that have their tokens, with the values that they read."""
        for marking, values in () if memory == _OVERFLOWED else self._settled(memory[0]):
            for transition, target in self._enabled(marking).get(activity, ()):
                yield transition, target, dict(zip(self._reads, values, strict=True))

    def _find_enabled(self, marking: Marking) -> dict[int | None, list[tuple[Transition, Marking]]]:
        enabled: dict[int | None, list[tuple[Transition, Marking]]] = {}
        for each in self._net.transitions:
            if (target := fired(marking, each)) is not None and target in self._hopeful:
                label = None if each.activity is None else self.seat.alphabet.numbers[each.activity]
                enabled.setdefault(label, []).append((each, target))
        return enabled

    def _settle(self, runs: Iterable[Run]) -> list[Run]:
        """`runs`, then all that silent transitions lead to, the nearest first."""
        found = list(runs)
        seen = set(found)
        for marking, values in found:
            for transition, target in self._enabled(marking).get(None, ()):
                for after in self._silently(transition, values):
                    if (target, after) not in seen:
                        seen.add((target, after))
                        found.append((target, after))
            if len(found) > MAX_CONFIGURATIONS:
                raise TooLargeError(
                    f"its silent transitions lead to over {MAX_CONFIGURATIONS:,} runs"
                )
        return found

    def _silently(self, transition: Transition, values: Values) -> Iterator[Values]:
        if transition.guard == TRUE and not transition.writes:
            yield values
            return
        stored, choices = dict(zip(self._reads, values, strict=True)), self._choices[id(transition)]
        guard, otherwise = _guard(transition, stored), [_UNKNOWN] * (_UNKNOWN in values)
        for chosen in product(*(choose(stored) or otherwise for choose in choices.values())):
            written = dict(zip(choices, chosen, strict=True))
            if holds(guard, reading(written, stored)):
                yield tuple(written.get(name, value) for name, value in stored.items())

    def _find_state(self, runs: tuple[Run, ...]) -> State:
        settled = self._settled(runs)
        try:
            configurations = self._configurations(settled)
            return self._known.get(configurations) or self._relaxed(configurations)
        except TooLargeError:
            return self._unknown[any(marking in self._net.finals for marking, _ in settled)]

    def _relax(self, configurations: Runs) -> State:
        """For runs from which the relaxed net could go on silently, but the true one cannot."""
        relaxed, _ = Subsets(self._graph, self.seat.alphabet).automaton(configurations)
        if (life := self.seat.life) is None:
            return self._link(minimise(relaxed))[0]
        # Its first state is not the net's own, so a fresh start is taken to allow anything.
        both, (_, entry) = side_by_side([Dfa([0], [True]), relaxed])
        whole, (entry, _) = life.automaton(both, [entry], both.accepting.__getitem__)
        minimal, (entry,) = minimise_from(whole, [entry])
        return self._link(minimal)[entry]

    def _configurations(self, runs: Iterable[Run]) -> Runs:
        graph, numbers = self._graph, set()
        for marking, values in runs:
            own = graph.numbers.get((marking, graph.facts.of(self._named(values), marking)))
            if own is None or _UNKNOWN in values:  # only after steps were skipped
                numbers.update([n for (other, _), n in graph.numbers.items() if other == marking])
            else:
                numbers.add(own)
        return frozenset(numbers & self._hopeful_configurations)

    def _named(self, values: Values) -> Mapping[str, object]:
        return dict(zip(self._reads, values, strict=True))


def _guard(transition: Transition, stored: Mapping[str, Concrete | None]) -> Formula:
    unknown = {name for name, value in stored.items() if value == _UNKNOWN}
    if not unknown:
        return transition.guard
    return weakened(
        transition.guard,
        lambda atom: any(each.stored and each.attribute in unknown for each in references(atom)),
    )


def _is_written(reference: Reference) -> bool:
    return not reference.stored


def _is_among(names: frozenset[str], reference: Reference) -> bool:
    return reference.attribute in names
