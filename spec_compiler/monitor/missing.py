"""Warns when an event lacks a value on which a component's next state depends."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.dfa import closure
from spec_compiler.automata.diagrams import Diagram, Node
from spec_compiler.automata.domains import ABSENT, Spread
from spec_compiler.automata.states import State
from spec_compiler.model.formulas import Comparison, HasVerdict
from spec_compiler.model.ranges import as_range
from spec_compiler.model.values import Kind


class MissingValues:
    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        domains = compiled.alphabet.domains
        self._readable: dict[tuple[int, int], int] = defaultdict(int)
        """By component and variable, the cells that have a type that the component can use."""
        self._kinds: dict[tuple[int, int], Kind] = {}
        atoms = {component.name: list(component.atoms()) for component in compiled.components}

        def watched(name: str) -> list[str]:
            return [atom.component for atom in atoms[name] if isinstance(atom, HasVerdict)]

        for number, component in enumerate(compiled.components):
            names = sorted(closure([component.name], watched))
            for test in (atom for name in names for atom in atoms[name]):
                if isinstance(test, Comparison) and test.attribute in domains:
                    domain = domains[test.attribute]
                    self._readable[number, domain.variable] |= domain.present(test.kind)
                    self._kinds[number, domain.variable] = test.kind

    def warnings(
        self, states: Iterable[State], activity: int, values: Mapping[int, int]
    ) -> tuple[str, ...]:
        """`values` has an entry for each attribute that the event has, of whatever type."""
        needed_by: dict[tuple[int, Kind | None], set[str]] = defaultdict(set)
        ranges = {name: cell for name, cell in values.items() if isinstance(cell, Spread)}
        for state in states:
            branch = state.on.get(activity, state.otherwise)
            if not isinstance(branch, Node):
                continue
            for variable, spread in ranges.items():
                cell, is_decided = self._compiled.alphabet.choice(spread, state.slot)
                values = {**values, variable: cell if is_decided else ABSENT}
            # A formula such as `F x > 5` looks at every event; most have no reason to carry `x`.
            in_passing = activity not in state.on and state.step(activity, values) is state
            for variable in diagrams.variables(self._undecided(branch, state, values, {})):
                if variable in values or not in_passing:
                    kind = self._kinds[state.component, variable] if variable in values else None
                    needed_by[variable, kind].add(self._compiled.components[state.component].name)
        by_variable = self._compiled.alphabet.by_variable
        return tuple(
            sorted(
                lack_of(by_variable[v].name, kind, names, ranges[v].range if v in ranges else None)
                for (v, kind), names in needed_by.items()
            )
        )

    def _undecided(
        self,
        branch: Diagram[State],
        state: State,
        values: Mapping[int, int],
        done: dict[Node[State], Diagram[State]],
    ) -> Diagram[State]:
        """`branch` with every test taken that the event's usable values settle."""
        if not isinstance(branch, Node):
            return branch
        if branch not in done:
            bit = values.get(branch.variable, ABSENT)
            if bit & self._readable[state.component, branch.variable]:
                done[branch] = self._undecided(diagrams.follow(branch, bit), state, values, done)
            else:
                edges = [
                    (m, self._undecided(child, state, values, done)) for m, child in branch.edges
                ]
                done[branch] = diagrams.node(branch.variable, edges)
        return done[branch]


def lack_of(
    attribute: str, expected: Kind | None, components: Iterable[str], value: object = None
) -> str:
    """`expected` is given if the value is there, but of another type."""
    problem = f"is not of type {expected}, so it counts as absent" if expected else "is absent"
    if (spread := as_range(value)) and (expected is None or expected.numeric):
        problem = f"is the range {spread}, so a comparison that only some of it meets is false"
    return f"the attribute {attribute!r}, needed by {', '.join(sorted(components))}, {problem}"
