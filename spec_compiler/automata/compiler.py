"""Compiles a whole specification."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from graphlib import CycleError, TopologicalSorter

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.dfa import Dfa, minimise, product
from spec_compiler.automata.diagrams import Diagram, Node, TooLargeError
from spec_compiler.automata.from_formula import formula_to_dfa
from spec_compiler.automata.from_net import net_to_dfa, reachability_graph
from spec_compiler.automata.states import CLOSER, State, link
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
    closer: State
    """The initial state of an automaton that rejects any event after one that meets `ends_on`."""
    behaviour: bytes
    """A digest of all that gives stored state its meaning, which costs and descriptions do not."""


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
    parts = _compile_parts(components, alphabet)

    slots: list[range] = []
    automata: list[Sequence[State]] = []
    for number, component in enumerate(components):
        slots.append(range(len(automata), len(automata) + len(parts[component.name])))
        for slot, dfa in zip(slots[-1], parts[component.name], strict=True):
            automata.append(link(dfa, slot, number, alphabet))
    return Compiled(
        specification,
        alphabet,
        components,
        slots,
        automata,
        link(closer, len(automata), CLOSER, alphabet)[0],
        _digest(alphabet, [("", [closer]), *sorted(parts.items())]),
    )


def _compile_parts(components: Sequence[Component], alphabet: Alphabet) -> dict[str, list[Dfa]]:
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

    parts: dict[str, list[Dfa]] = {}
    whole: dict[str, Dfa] = {}

    def compile_part(part: Net | Constraint, component: Component) -> Dfa:
        with _within_limits(component.name, part.where):
            start = None if component.starts_on is None else alphabet.region(component.starts_on)
            if isinstance(part, Net):
                return net_to_dfa(reachability_graph(part, alphabet), start, alphabet)
            for name in watches[component.name]:
                if name not in whole:
                    whole[name] = reduce(lambda a, b: minimise(product(a, b)), parts[name])
            return formula_to_dfa(part.formula, start, alphabet, whole)

    for name in order:
        parts[name] = [compile_part(part, by_name[name]) for part in by_name[name].model.parts]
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


def _digest(alphabet: Alphabet, components: list[tuple[str, list[Dfa]]]) -> bytes:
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
        for dfa in parts:
            add(name, list(dfa.accepting))
            for transition in dfa.transitions:
                add_diagram(transition)
    return digest.digest()
