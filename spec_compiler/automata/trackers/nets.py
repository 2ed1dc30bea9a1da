"""The tracker for a net whose guards relate values: the token game on concrete values.

Its memory is `(runs,)`, or `(None,)` once there were too many. A run is a marking with the values
of the variables that guards read. Runs that silent transitions lead to are not stored.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache, partial
from itertools import product

from spec_compiler.automata.dfa import Dfa, minimise
from spec_compiler.automata.diagrams import TooLargeError
from spec_compiler.automata.from_net import (
    MAX_CONFIGURATIONS,
    Runs,
    Subsets,
    fired,
    reachability_graph,
)
from spec_compiler.automata.states import State
from spec_compiler.automata.trackers.silent_writes import silent_writes
from spec_compiler.automata.trackers.tracker import (
    MAX_REMEMBERED,
    Memory,
    Occurrence,
    Seat,
    Tracker,
)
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
)

Values = tuple[Concrete | None, ...]
Run = tuple[Marking, Values]

_OVERFLOWED: Memory = (None,)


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

        self.wakes = self.listens = self.demands = subsets.labels
        initial = tuple(kept(net.initial_values.get(name)) for name in self._reads)
        self.fresh = (((net.initial, initial),),)
        shapes = [
            (t.activity, t.consumes, t.produces, t.guard, sorted(t.writes)) for t in net.transitions
        ]
        self.identity = (shapes, self.fresh, sorted(net.finals), sorted(net.kinds.items()))
        first = self._configurations(self._settled(self.fresh[0]))
        relaxed, numbers = subsets.automaton(first)
        self._known = dict(zip(numbers, self._adopt(relaxed, [*numbers.values()]), strict=True))
        self._unknown = {
            now: self._link(minimise(Dfa([1, 1], [now, True])))[0] for now in (False, True)
        }
        """States that say only whether the net accepts now."""

    def step(self, memory: Memory, event: Occurrence) -> Memory | None:
        if memory == _OVERFLOWED or not self.listens >> event.activity & 1:
            return memory
        reached: dict[Run, None] = {}
        for transition, marking, stored in self._firings(memory, event.activity):
            if holds(transition.guard, event.beside(stored)):
                written = {
                    n: event.read(r) for n, r in self._reads.items() if n in transition.writes
                }
                reached[marking, tuple((stored | written).values())] = None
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
        return self._unknown[True] if memory == _OVERFLOWED else self._state(memory[0])

    def size(self, memory: Memory) -> int:
        return len(memory[0] or ())

    def overflowed(self, memory: Memory) -> bool:
        return memory == _OVERFLOWED

    def wish(self, memory: Memory, activity: int) -> Formula:
        ways = []
        for transition, _, stored in self._firings(memory, activity):
            read, guard = reading({}, stored), transition.guard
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
        for chosen in product(*(choose(stored) for choose in choices.values())):
            written = dict(zip(choices, chosen, strict=True))
            if holds(transition.guard, reading(written, stored)):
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
        return self._link(minimise(relaxed))[0]

    def _configurations(self, runs: Iterable[Run]) -> Runs:
        graph = self._graph
        numbers = {graph.numbers[m, graph.facts.of(self._named(values), m)] for m, values in runs}
        return frozenset(numbers & self._hopeful_configurations)

    def _named(self, values: Values) -> Mapping[str, object]:
        return dict(zip(self._reads, values, strict=True))


def _is_written(reference: Reference) -> bool:
    return not reference.stored


def _is_among(names: frozenset[str], reference: Reference) -> bool:
    return reference.attribute in names
