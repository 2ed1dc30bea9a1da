"""Turns regions and moves into the records that people read."""

from collections.abc import Iterable, Mapping
from functools import lru_cache

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.describe import describe
from spec_compiler.automata.diagrams import Region
from spec_compiler.model.values import Value
from spec_compiler.planner.records import Outcome, PlanStep, ReadOnly, Recommendation
from spec_compiler.planner.search import Move


class Wording:
    def __init__(self, compiled: Compiled) -> None:
        self._alphabet = compiled.alphabet
        self._observed = compiled.specification.observed
        self._names = [component.name for component in compiled.components]
        self.events = lru_cache(maxsize=10_000)(self._events)
        self._planned = lru_cache(maxsize=10_000)(self._find_planned)

    def _events(
        self, activity: int, region: Region, because: frozenset[int] = frozenset()
    ) -> Recommendation:
        """`region` tests no observed attribute."""
        example = self.chosen(self._example(activity, region))
        return Recommendation(
            self._alphabet.activities[activity],
            self._when(activity, region),
            example,
            because=tuple([self._names[component] for component in sorted(because)]),
        )

    def outcome(self, activity: int, region: Region, cost: int) -> Outcome:
        """The example holds observed attributes only."""
        return Outcome(
            self._when(activity, region), self._found(self._example(activity, region)), cost
        )

    def step(
        self, activity: int, attributes: Mapping[str, Value], not_before: str | None = None
    ) -> PlanStep:
        name = self._alphabet.activities[activity]
        return PlanStep(name, ReadOnly(attributes), not_before, self._found(attributes) or None)

    def plan(self, moves: Iterable[Move]) -> list[PlanStep]:
        return [self._planned(activity, *values.items()) for activity, values in moves]

    def _find_planned(self, activity: int, *values: tuple[int, int]) -> PlanStep:
        return self.step(activity, self._alphabet.attributes(activity, dict(values)))

    def chosen(self, attributes: Mapping[str, Value]) -> Mapping[str, Value]:
        return ReadOnly({n: value for n, value in attributes.items() if n not in self._observed})

    def _found(self, attributes: Mapping[str, Value]) -> Mapping[str, Value]:
        return ReadOnly({n: value for n, value in attributes.items() if n in self._observed})

    def _example(self, activity: int, region: Region) -> dict[str, Value]:
        return self._alphabet.attributes(activity, diagrams.first_member(region))

    def _when(self, activity: int, region: Region) -> str | None:
        return describe(region, self._alphabet.complete[activity], self._alphabet)
