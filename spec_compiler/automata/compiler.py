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
from spec_compiler.automata.continuous.lives import (
    breach_activities,
    lifecycles,
    plannable_activities,
)
from spec_compiler.automata.continuous.nets import NetPart
from spec_compiler.automata.continuous.parts import ConstraintPart, FinitePart
from spec_compiler.automata.continuous.rules import Part, Rule
from spec_compiler.automata.dfa import Dfa, minimise, product
from spec_compiler.automata.diagrams import Diagram, Node, TooLargeError
from spec_compiler.automata.from_formula import formula_to_dfa
from spec_compiler.automata.from_net import net_to_dfa, reachability_graph
from spec_compiler.automata.lifecycle import Lifecycle
from spec_compiler.automata.patient.forms import form_tracker
from spec_compiler.automata.patient.reach import Reaching
from spec_compiler.automata.patient.terms import Terms
from spec_compiler.automata.ranged import Ranged
from spec_compiler.automata.shapes import by_shape
from spec_compiler.automata.states import CLOSER, State, link
from spec_compiler.automata.trackers.choice import tracker_for
from spec_compiler.automata.trackers.tracker import Seat, Tracker
from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.formulas import (
    FALSE,
    Activity,
    Atom,
    Breached,
    HasVerdict,
    atoms,
    breached_in,
)
from spec_compiler.model.nets import Net
from spec_compiler.model.relations import weakened
from spec_compiler.model.specification import Component, Constraint, Form, Specification
from spec_compiler.model.spelling import suggestion
from spec_compiler.model.terms import grounds, terms_in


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
    plannable: int
    """The activities that a continuation may have, as a mask."""
    breach_activities: int = 0
    """Those that stand for breaches, and that no event can have."""
    rules: Sequence[Rule] = ()
    """In continuous mode, the components. One that watches another comes after it."""
    terms: Terms | None = None
    """Given if there is a term or a form."""
    patient_slots: frozenset[int] = frozenset()
    """Of the components that have a `reach`. Their automata do not tell the planner enough."""

    def initial(self, slot: int) -> State:
        """For the planner: where a part stands that no event has moved."""
        return self.trackers[slot].asleep if slot in self.trackers else self.automata[slot][0]


def compile_specification(specification: Specification, *, verbatim: bool = False) -> Compiled:
    components = sorted(specification.components, key=lambda component: component.name)
    ends_on = specification.ends_on or FALSE
    with _within_limits(specification.name, specification.where):
        alphabet = Alphabet(
            _alphabet_tests(specification, components),
            [binding for component in components for binding in component.model.bindings],
            [name for component in components for name in component.model.declared_activities],
            verbatim=verbatim,
            ranged=Ranged(specification, components),
        )
        # An automaton cannot tell what a term will be, so it supposes that the case may end.
        last = alphabet.region(weakened(ends_on, lambda atom: bool(terms_in([atom]))))
        closer = minimise(Dfa([last, 2, 2], [True, True, False]))
    has_forms = any(isinstance(each.model.parts[0], Form) for each in components)
    terms = Terms(specification, alphabet) if has_forms or specification.terms() else None
    ends = accumulate([len(component.model.parts) for component in components], initial=0)
    slots = [range(*bounds) for bounds in pairwise(ends)]
    breaches = breach_activities(specification, alphabet)
    plannable = plannable_activities(specification, alphabet) & ~breaches
    lives = lifecycles(specification, alphabet, plannable) if specification.continuous else {}
    parts = _compile_parts(components, slots, alphabet, lives, terms)
    automata = [
        link(part, slot, number, alphabet) if isinstance(part, Dfa) else part.states
        for number, component in enumerate(components)
        for slot, part in zip(slots[number], parts[component.name], strict=True)
    ]
    rules = list(_rules(specification, components, parts, lives, terms)) if lives else []
    return Compiled(
        specification,
        alphabet,
        components,
        slots,
        automata,
        {each.seat.slot: each for each in chain(*parts.values()) if isinstance(each, Tracker)},
        link(closer, len(automata), CLOSER, alphabet)[0],
        _digest(alphabet, [("", [closer]), *sorted(parts.items())], terms),
        plannable,
        breaches,
        rules,
        terms,
        frozenset([part.seat.slot for rule in rules if rule.reach for part in rule.parts]),
    )


def _alphabet_tests(specification: Specification, components: Sequence[Component]) -> list[Atom]:
    """A form evaluates its own terms, so there need be no cells for those."""
    tests: list[Atom] = []
    for component in components:
        if isinstance(component.model.parts[0], Form):
            tests += [*atoms(component.starts_on or FALSE), *atoms(component.stops_on or FALSE)]
        else:
            tests += component.atoms()
    tests += [*atoms(specification.ends_on or FALSE), *atoms(specification.stops_on or FALSE)]
    return [*tests, *grounds(specification.tests())] if specification.continuous else tests


def _rules(
    specification: Specification,
    components: Sequence[Component],
    parts: Mapping[str, list[Dfa | Part]],
    lives: Mapping[str, Lifecycle],
    terms: Terms | None,
) -> Iterator[Rule]:
    numbers = {component.name: number for number, component in enumerate(components)}
    reaching, stop = terms and Reaching(terms), specification.stops_on or FALSE
    for rank, name in enumerate(parts):
        component, reach = components[numbers[name]], None
        own = [part for part in parts[name] if not isinstance(part, Dfa)]
        if (terms and reaching) and (
            isinstance(component.model.parts[0], Form)
            or terms_in([*component.tests(), stop])
            or terms.results.are_tested_by(component)
        ):
            reach = reaching.of(component, own, stop)
        yield Rule(numbers[name], lives[name], own, rank, reach)


def _compile_parts(
    components: Sequence[Component],
    slots: Sequence[range],
    alphabet: Alphabet,
    lives: Mapping[str, Lifecycle],
    terms: Terms | None,
) -> dict[str, list[Dfa | Part]]:
    """A component comes after those that it watches. There are `lives` in continuous mode."""
    by_name = {component.name: component for component in components}
    watches = {
        component.name: _watched(component, by_name, bool(lives)) for component in components
    }
    try:
        order = list(TopologicalSorter(watches).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise SpecificationError(
            f"meta-constraints watch each other in a cycle: {' -> '.join(cycle)}",
            by_name[cycle[0]].model.parts[0].where,
        ) from None

    numbers = {component.name: number for number, component in enumerate(components)}
    parts: dict[str, list[Dfa | Part]] = {}
    whole: dict[str, Dfa] = {}
    tracked: set[str] = set()

    def compile_part(part: Net | Constraint, slot: int, component: Component) -> Dfa | Part:
        with _within_limits(component.name, part.where):
            start = None if component.starts_on is None else alphabet.region(component.starts_on)
            seat = Seat(slot, numbers[component.name], start, alphabet, lives.get(component.name))
            if isinstance(part, Form) and terms is not None:
                return form_tracker(part, seat, terms)
            if tracker := tracker_for(part, seat, tracked):
                tracked.add(component.name)
                return tracker
            if seat.life is not None:
                return NetPart(part, seat) if isinstance(part, Net) else ConstraintPart(part, seat)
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


def _watched(component: Component, known: dict[str, Component], continuous: bool) -> list[str]:
    """The components whose verdicts or breaches this one tests."""
    names = []
    tests = [(each, component.where) for each in (component.starts_on, component.stops_on) if each]
    tests += [(p.formula, p.where) for p in component.model.parts if isinstance(p, Constraint)]
    for formula, where in tests:
        for atom in atoms(formula):
            if isinstance(atom, Breached) and not continuous:
                raise SpecificationError(
                    f'{atom.name} needs mode = "continuous" at the top of the manifest', where
                )
            name = atom.component if isinstance(atom, HasVerdict) else None
            if continuous and isinstance(atom, Activity):
                name = breached_in(atom.name)
            if name is not None and name not in known:
                hint = suggestion(name, known)
                raise SpecificationError(f"there is no component named {name!r}{hint}", where)
            names += [] if name is None else [name]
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


def _digest(
    alphabet: Alphabet, components: list[tuple[str, list[Dfa | Part]]], terms: Terms | None
) -> bytes:
    digest = hashlib.blake2b(digest_size=8)

    def add(*values: object) -> None:
        digest.update(ascii(values).encode())

    def add_diagram(diagram: Diagram[object]) -> None:
        order = {part: position for position, part in enumerate(diagrams.parts(diagram))}
        for part in order:
            if isinstance(part, Node):
                add(part.variable, [(hex(mask), order[child]) for mask, child in part.edges])
            else:
                add(part)

    add(alphabet.activities)
    if terms is not None:
        add(terms.identity())
    for domain in alphabet.domains.values():
        add(domain.name, sorted(map(str, domain.kinds)), domain.samples)
    for region in alphabet.complete:
        add_diagram(region)
    for name, parts in components:
        for part in parts:
            if not isinstance(part, Dfa):
                add(name, part.identity)
                add_diagram(1 if part.seat.start is None else part.seat.start)
                if (life := part.seat.life) is not None:
                    add("continuous", life.start is None, life.keeps_overdue)
                    for each in (life.stop, *(part.steps if isinstance(part, FinitePart) else ())):
                        add_diagram(each)
            else:
                add(name, list(part.accepting))
                for transition in part.transitions:
                    add_diagram(transition)
    return digest.digest()
