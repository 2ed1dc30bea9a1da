"""The variables that diagrams test: the activity first, then each tested attribute."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import reduce

from spec_compiler.automata import diagrams
from spec_compiler.automata.diagrams import Diagram, Node, Region, T
from spec_compiler.automata.domains import Domain, Spread
from spec_compiler.automata.ranged import Choice, Ranged
from spec_compiler.model.formulas import Activity, And, Atom, Comparison, Formula, Iff, Not, Or
from spec_compiler.model.specification import Binding
from spec_compiler.model.spelling import canonical
from spec_compiler.model.values import Kind, Value

ACTIVITY = 0
"""The variable whose values are the activities."""

UNNAMED = 0
"""The number of the activity that stands for all those that no component names."""

_ANY_VALUE: dict[Kind | None, Value] = {Kind.BOOLEAN: False, Kind.INTEGER: 0, Kind.NUMBER: 0}


class Alphabet:
    def __init__(
        self,
        atoms: Iterable[Atom],
        bindings: Iterable[Binding],
        declared: Iterable[str],
        *,
        verbatim: bool = False,
        ranged: Ranged | None = None,
    ) -> None:
        self._ranged = ranged
        """Given for a whole specification, as only that meets real events."""
        names = set(declared)
        tests: dict[str, list[Comparison]] = defaultdict(list)
        for atom in atoms:
            if isinstance(atom, Activity):
                names.add(atom.name)
            elif isinstance(atom, Comparison):
                tests[atom.attribute].append(atom)
        self._carried: dict[str | None, dict[str, list[Kind | None]]] = defaultdict(dict)
        kinds: dict[str, set[Kind]] = defaultdict(set)
        for activity, attribute, kind in bindings:
            names.add(activity)
            self._carried[canonical(activity)].setdefault(attribute, []).append(kind)
            kinds[attribute].update([kind] if kind else [])

        self.activities: tuple[str | None, ...] = (None, *sorted(set(map(canonical, names))))
        self.numbers = {name: number for number, name in enumerate(self.activities)}
        self.numbers |= {name: self.numbers[canonical(name)] for name in names}
        self.every_activity = (1 << len(self.activities)) - 1
        # Attributes that are written side by side stay so in order, which keeps diagrams small.
        self.domains = {
            name: Domain(name, variable, tests[name], kinds[name], verbatim=verbatim)
            for variable, name in enumerate(tests, start=1)
        }
        self.by_variable = {domain.variable: domain for domain in self.domains.values()}
        self.first_free_variable = len(self.domains) + 1
        self.complete = [self._complete(activity) for activity in self.activities]
        """For each activity, its events that carry every attribute they should."""

    def region(
        self, condition: Formula, other: Callable[[Formula], Region] | None = None
    ) -> Region:
        """The events that meet `condition`. `other` may give a meaning to what is no condition."""
        match condition:
            case Activity(name):
                return self.activity_region(1 << self.numbers[name])
            case Comparison(attribute):
                domain = self.domains[attribute]
                return cells_region(domain, domain.satisfying(condition))
            case Not((operand,)):
                return diagrams.complement(self.region(operand, other))
            case And(operands):
                return diagrams.intersection([self.region(each, other) for each in operands])
            case Or(operands):
                return diagrams.union([self.region(each, other) for each in operands])
            case Iff(operands):
                left, right = (self.region(each, other) for each in operands)
                return diagrams.choose(left, right, diagrams.complement(right))
        assert other is not None, f"{condition} is no condition"
        return other(condition)

    def activity_region(self, activities: int) -> Region:
        return diagrams.node(ACTIVITY, ((activities, 1), (self.every_activity ^ activities, 0)))

    def activities_in(self, region: Region) -> int:
        return sum([activities for activities, rest in self.by_activity(region) if rest])

    def by_activity(self, diagram: Diagram[T]) -> tuple[tuple[int, Diagram[T]], ...]:
        """Masks of activities, each with what is left to test. The first holds `UNNAMED`."""
        if isinstance(diagram, Node) and diagram.variable == ACTIVITY:
            return diagram.edges
        return ((self.every_activity, diagram),)

    def cells(self, attributes: Mapping[str, object]) -> dict[int, int]:
        """The cell of each tested attribute, by variable."""
        return {
            domain.variable: domain.classify(value)
            for name, value in attributes.items()
            if (domain := self.domains.get(name))
        }

    def choice(self, spread: Spread, slot: int | None) -> Choice:
        assert self._ranged is not None, "a range is the value of a real event"
        return self._ranged.choice(spread, slot)

    def cells_for(self, values: Mapping[int, int], slot: int) -> dict[int, int]:
        """With each range as the cell that it is to this part."""
        return {
            variable: self.choice(cell, slot).cell if isinstance(cell, Spread) else cell
            for variable, cell in values.items()
        }

    def attributes(self, activity: int, values: Mapping[int, int]) -> dict[str, Value]:
        """The attributes of a complete event with these `values`, as `first_member` gives them."""
        attributes = {
            name: _ANY_VALUE.get(next(filter(None, kinds), None), "other")
            for name, kinds in self._carried.get(self.activities[activity], {}).items()
        }
        for variable, bit in values.items():
            domain = self.by_variable[variable]
            if (sample := domain.sample(bit)) is not None:
                attributes[domain.name] = sample
        return attributes

    def _complete(self, activity: str | None) -> Region:
        regions = []
        for name, kinds in self._carried.get(activity, {}).items():
            if domain := self.domains.get(name):
                typed = [domain.present(kind) for kind in kinds if kind]
                cells = reduce(int.__or__, typed) if typed else domain.present(None)
                regions.append(cells_region(domain, cells))
        return diagrams.intersection(regions)


def cells_region(domain: Domain, cells: int) -> Region:
    return diagrams.node(domain.variable, ((cells, 1), (domain.everything ^ cells, 0)))
