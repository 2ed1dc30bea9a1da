"""What a net remembers of its variables: only the answers that its guards can still ask for.

A fact is a largest piece of a guard whose variables are stored and always written together. It is
decided when they are written. So 25 variables that one guard reads cost one bit, not 2^25 states.
A set of facts is a mask. A test that relates values is no fact, and passes here.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import Alphabet, cells_region
from spec_compiler.automata.diagrams import Diagram, Region
from spec_compiler.automata.occurrence import Occurrence
from spec_compiler.model.formulas import And, Formula, Not, Or, comparisons
from spec_compiler.model.nets import Marking, Net
from spec_compiler.model.relations import is_relation, weakened

BLOCKED = -1
"""The leaf for events on which a transition's guard fails."""

Writers = frozenset[int]


class Facts:
    def __init__(self, net: Net, alphabet: Alphabet) -> None:
        self._net = net
        self._alphabet = alphabet
        self._numbers: dict[tuple[Writers, Region], int] = {}
        self._guards = [self._translate(weakened(t.guard, is_relation)) for t in net.transitions]
        self._regions = [region for _, region in self._numbers]
        self._reads = [self._facts_in(guard) for guard in self._guards]
        self._writes = [
            sum(1 << fact for (writers, _), fact in self._numbers.items() if index in writers)
            for index in range(len(net.transitions))
        ]
        self._outcomes = cache(self._decide)
        self.readable = cache(self._readable)

    def of(self, variables: Mapping[str, object], marking: Marking) -> int:
        values = self._alphabet.cells(variables)
        facts = sum(diagrams.evaluate(each, values) << i for i, each in enumerate(self._regions))
        return facts & self.readable(marking)

    def written_by(self, transition: int) -> int:
        return self._writes[transition]

    def at(self, event: Occurrence, wanted: int) -> int:
        """Those of the `wanted` facts that hold of the event's own values."""
        return sum([event.is_in(self._regions[fact]) << fact for fact in diagrams.bits(wanted)])

    def after(self, transition: int, facts: int, target: Marking) -> Diagram[int]:
        """For each event, the facts after it fires `transition` into `target`, or `BLOCKED`."""
        readable, written = self.readable(target), self._writes[transition]
        kept = facts & readable & ~written
        decided = self._outcomes(transition, facts & self._reads[transition], readable & written)
        return diagrams.transform(decided, lambda new: new | kept) if kept else decided

    def _decide(self, index: int, facts: int, wanted: int) -> Diagram[int]:
        first = self._alphabet.first_free_variable
        allowed = diagrams.substitute(
            self._guards[index], lambda v: facts >> (v - first) & 1 if v >= first else None
        )
        transition = self._net.transitions[index]
        if transition.activity is None:  # it writes any value of the right type
            for name in transition.writes & self._alphabet.domains.keys():
                domain = self._alphabet.domains[name]
                kind = self._net.kinds.get(name)
                typed = domain.present(kind if kind in domain.kinds else None)
                allowed = diagrams.both(allowed, cells_region(domain, typed))
        outcomes = diagrams.choose(allowed, 0, BLOCKED)
        for fact in diagrams.bits(wanted):
            bit = diagrams.choose(self._regions[fact], 1 << fact, 0)
            outcomes = diagrams.combine(int.__or__, outcomes, bit)
        return outcomes

    def _readable(self, marking: Marking) -> int:
        """The facts that some run might read before it overwrites them, going by the arcs alone."""
        if not self._regions:
            return 0
        # For each place, the facts that can still be as they are now when a token is on it.
        intact = [-1 if tokens else 0 for tokens in marking]
        readable, changed = 0, True
        while changed:
            changed = False
            for index, transition in enumerate(self._net.transitions):
                facts = -1
                for place, _ in transition.consumes:
                    facts &= intact[place]
                readable |= facts & self._reads[index]
                facts &= ~self._writes[index]
                for place, _ in transition.produces:
                    if facts & ~intact[place]:
                        intact[place] |= facts
                        changed = True
        return readable

    def _translate(self, guard: Formula) -> Region:
        """`guard` as a function of the event's attributes and of one `switch` for each fact."""
        sources = self._sources(guard)
        if sources <= {None}:
            return self._alphabet.region(guard)
        if len(sources) == 1 and (writers := sources.pop()) is not None:
            key = (writers, self._alphabet.region(guard))
            fact = self._numbers.setdefault(key, len(self._numbers))
            return diagrams.switch(self._alphabet.first_free_variable + fact)
        if isinstance(guard, Not):
            return diagrams.complement(self._translate(guard.operands[0]))
        assert isinstance(guard, And | Or)
        alike: dict[object, list[Formula]] = defaultdict(list)
        for operand in guard.operands:
            own = self._sources(operand)
            alike[own.pop() if len(own) == 1 else operand].append(operand)
        pieces = [
            self._translate(group[0] if len(group) == 1 else type(guard)(tuple(group)))
            for group in alike.values()
        ]
        return diagrams.intersection(pieces) if isinstance(guard, And) else diagrams.union(pieces)

    def _sources(self, guard: Formula) -> set[Writers | None]:
        """For each value that `guard` tests, the transitions that write it; `None` is the event."""
        transitions = self._net.transitions
        return {
            frozenset(i for i, each in enumerate(transitions) if attribute in each.writes)
            if stored
            else None
            for attribute, stored in {(t.attribute, t.stored) for t in comparisons(guard)}
        }

    def _facts_in(self, guard: Region) -> int:
        first = self._alphabet.first_free_variable
        return sum(1 << (v - first) for v in diagrams.variables(guard) if v >= first)
