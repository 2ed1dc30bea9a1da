"""Compiles a whole specification."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from itertools import accumulate, chain, pairwise

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.dfa import Dfa, minimise, product
from spec_compiler.automata.diagrams import Diagram, Node, TooLargeError
from spec_compiler.automata.from_formula import formula_to_dfa
from spec_compiler.automata.from_net import net_to_dfa, reachability_graph
from spec_compiler.automata.shapes import by_shape
from spec_compiler.automata.states import CLOSER, State, link
from spec_compiler.automata.trackers.choice import tracker_for
from spec_compiler.automata.trackers.tracker import Seat, Tracker
from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.formulas import FALSE, HasVerdict, atoms
from spec_compiler.model.nets import Net
from spec_compiler.model.specification import Component, Constraint, Specification
from spec_compiler.model.spelling import suggestion


@dataclass(frozen=True, slots=True)
class Compiled:
    specification: Specification
    alphabet: Alphabet
    components: Sequence[Component]
    """Sorted by name. A component's number is its position here."""
    slots: Sequence[range]
    """For each component, the automata of its parts."""
    automata: Sequence[Sequence[State]]
    """For a slot that has a tracker, the relaxed automaton."""
    trackers: Mapping[int, Tracker]
    """By slot. One that tests a component's verdict comes after that component's."""
    closer: State
    """The initial state of an automaton that rejects any event after one that meets `ends_on`."""
    behaviour: bytes
    """A digest of all that gives stored state its meaning, which costs and descriptions do not."""

    def initial(self, slot: int) -> State:
        """For the planner: where a part stands that no event has moved."""
        return self.trackers[slot].asleep if slot in self.trackers else self.automata[slot][0]

    @property
    def plannable(self) -> int:
        """The activities that a continuation may have, as a mask."""
        unplanned = sum(1 << self.alphabet.numbers[name] for name in self.specification.unplanned)
        return self.alphabet.every_activity ^ unplanned


def compile_specification(specification: Specification) -> Compiled:
    components = sorted(specification.components, key=lambda component: component.name)
    ends_on = specification.ends_on or FALSE
    with _within_limits(specification.name, specification.where):
        alphabet = Alphabet(
            [*(atom for component in components for atom in component.atoms()), *atoms(ends_on)],
            [binding for component in components for binding in component.model.bindings],
            [name for component in components for name in component.model.declared_activities],
        )
        closer = minimise(Dfa([alphabet.region(ends_on), 2, 2], [True, True, False]))
    ends = accumulate([len(component.model.parts) for component in components], initial=0)
    slots = [range(*bounds) for bounds in pairwise(ends)]
    parts = _compile_parts(components, slots, alphabet)
    automata = [
        part.states if isinstance(part, Tracker) else link(part, slot, number, alphabet)
        for number, component in enumerate(components)
        for slot, part in zip(slots[number], parts[component.name], strict=True)
    ]
    return Compiled(
        specification,
        alphabet,
        components,
        slots,
        automata,
        {each.seat.slot: each for each in chain(*parts.values()) if isinstance(each, Tracker)},
        link(closer, len(automata), CLOSER, alphabet)[0],
        _digest(alphabet, [("", [closer]), *sorted(parts.items())]),
    )


def _compile_parts(
    components: Sequence[Component], slots: Sequence[range], alphabet: Alphabet
) -> dict[str, list[Dfa | Tracker]]:
    """A component comes after those that it watches."""
    by_name = {component.name: component for component in components}
    watches = {component.name: _watched(component, by_name) for component in components}
    try:
        order = list(TopologicalSorter(watches).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise SpecificationError(
            f"meta-constraints watch each other in a cycle: {' -> '.join(cycle)}",
            by_name[cycle[0]].model.parts[0].where,
        ) from None

    numbers = {component.name: number for number, component in enumerate(components)}
    parts: dict[str, list[Dfa | Tracker]] = {}
    whole: dict[str, Dfa] = {}
    tracked: set[str] = set()

    def compile_part(part: Net | Constraint, slot: int, component: Component) -> Dfa | Tracker:
        with _within_limits(component.name, part.where):
            start = None if component.starts_on is None else alphabet.region(component.starts_on)
            seat = Seat(slot, numbers[component.name], start, alphabet)
            if tracker := tracker_for(part, seat, tracked):
                tracked.add(component.name)
                return tracker
            if isinstance(part, Net):
                return net_to_dfa(reachability_graph(part, alphabet), start, alphabet)
            for name in watches[component.name]:
                if name not in whole and name not in tracked:
                    automata = [each for each in parts[name] if isinstance(each, Dfa)]
                    whole[name] = reduce(lambda a, b: minimise(product(a, b)), automata)
            if start is None and (dfa := by_shape(part.formula, alphabet)):
                return dfa
            return formula_to_dfa(part.formula, start, alphabet, whole)

    for name in order:
        seated = zip(by_name[name].model.parts, slots[numbers[name]], strict=True)
        parts[name] = [compile_part(part, slot, by_name[name]) for part, slot in seated]
    return parts


def _watched(component: Component, known: dict[str, Component]) -> list[str]:
    """The components whose verdicts this one tests."""
    names = []
    for part in component.model.parts:
        for atom in atoms(part.formula) if isinstance(part, Constraint) else ():
            if isinstance(atom, HasVerdict):
                if atom.component not in known:
                    hint = suggestion(atom.component, known)
                    raise SpecificationError(
                        f"there is no component named {atom.component!r}{hint}", part.where
                    )
                names.append(atom.component)
    return names


@contextmanager
def _within_limits(name: str, where: Location) -> Iterator[None]:
    try:
        yield
    except (TooLargeError, RecursionError) as error:
        reason = error if isinstance(error, TooLargeError) else "it makes too many tests at once"
        raise SpecificationError(
            f"the automaton for {name!r} is too large: {reason}; split it into smaller parts", where
        ) from None


def _digest(alphabet: Alphabet, components: list[tuple[str, list[Dfa | Tracker]]]) -> bytes:
    digest = hashlib.blake2b(digest_size=8)

    def add(*values: object) -> None:
        digest.update(ascii(values).encode())

    def add_diagram(diagram: Diagram[int]) -> None:
        order = {part: position for position, part in enumerate(diagrams.parts(diagram))}
        for part in order:
            if isinstance(part, Node):
                add(part.variable, [(hex(mask), order[child]) for mask, child in part.edges])
            else:
                add(part)

    add(alphabet.activities)
    for domain in alphabet.domains.values():
        add(domain.name, sorted(map(str, domain.kinds)), domain.samples)
    for region in alphabet.complete:
        add_diagram(region)
    for name, parts in components:
        for part in parts:
            if isinstance(part, Tracker):
                add(name, part.identity)
                add_diagram(1 if part.seat.start is None else part.seat.start)
            else:
                add(name, list(part.accepting))
                for transition in part.transitions:
                    add_diagram(transition)
    return digest.digest()
