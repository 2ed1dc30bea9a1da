"""The cheapest ways to give up at least one component of every conflict."""

from collections.abc import Collection, Iterable, Sequence
from heapq import heappop, heappush
from typing import NamedTuple

from spec_compiler.planner.budget import Budget, Memo
from spec_compiler.planner.covering import cheapest_cover

Conflicts = frozenset[frozenset[int]]


class Choice(NamedTuple):
    """Components to give up. Choices sort by cost, and a set sorts before its supersets."""

    cost: int
    gravity: int
    """Ranks sets by their number of critical components, and then of warnings."""
    size: int
    components: tuple[int, ...]

    def plus(self, other: "Choice") -> "Choice":
        """The union with a choice that shares no component."""
        components = tuple(sorted(self.components + other.components))
        cost, gravity = self.cost + other.cost, self.gravity + other.gravity
        return Choice(cost, gravity, len(components), components)


NOTHING = Choice(0, 0, 0, ())


class HittingSets:
    def __init__(self, costs: Sequence[int], severities: Sequence[int] = ()) -> None:
        """Among sets of equal cost, `severities` (0 to 2) prefer to give up milder components."""
        self.costs, more = costs, len(costs) + 1
        self._gravities = [(0, 1, more)[each] for each in severities] or [0] * len(costs)
        self._weights = [c * more**2 + g for c, g in zip(costs, self._gravities, strict=True)]
        self.ranked = Memo(self._ranked, size=10_000)
        self._cheapest_connected = Memo(self._solve, size=20_000)

    def choice(self, components: Iterable[int]) -> Choice:
        ordered = tuple(sorted(components))
        cost = sum([self.costs[each] for each in ordered])
        return Choice(cost, sum([self._gravities[each] for each in ordered]), len(ordered), ordered)

    def is_as_good(self, given_up: Collection[int], best: Choice) -> bool:
        """Whether to give these up costs no more, and spares nothing milder at their expense."""
        if (cost := sum([self.costs[each] for each in given_up])) != best.cost:
            return cost < best.cost
        ours, theirs = (
            max([self._gravities[n] for n in a if n not in b and self.costs[n]], default=0)
            for a, b in ((given_up, best.components), (best.components, given_up))
        )
        return ours <= theirs

    def cheapest(self, options: Sequence[Choice]) -> list[tuple[int, ...]]:
        """What is given up by each of the ranked options that is as good as the first."""
        return [each.components for each in options if self.is_as_good(each.components, options[0])]

    def cheapest_of(self, conflict: frozenset[int]) -> int:
        return min(sorted(conflict), key=self._weights.__getitem__)

    def lower_bound(self, conflicts: Conflicts) -> int:
        """No hitting set costs less. Takes no search: each conflict uses up what it can."""
        left: dict[int, int] = {}
        bound = 0
        for conflict in sorted(map(sorted, conflicts)):
            share = min(left.setdefault(each, self.costs[each]) for each in conflict)
            left.update({each: left[each] - share for each in conflict})
            bound += share
        return bound

    def _ranked(self, key: tuple[Conflicts, int], budget: Budget) -> tuple[Choice, ...]:
        """The first `limit` minimal hitting sets, by Lawler's method.

        Any other set lacks a component of the cheapest. For each of those, one subproblem has the
        sets that lack it and have all before it, so no set is met twice.
        """
        conflicts, limit = key
        if limit == 1 and all(conflicts):
            budget.spend(1 + len(conflicts))
            return (self._cheapest(NOTHING, conflicts, budget),)
        found: list[Choice] = []
        queue: list[tuple[Choice, Choice, Conflicts]] = []

        def consider(fixed: Choice, rest: Conflicts) -> None:
            budget.spend(1 + len(rest))
            if all(rest) and _each_is_needed(fixed, conflicts):
                heappush(queue, (self._cheapest(fixed, rest, budget), fixed, rest))

        consider(NOTHING, conflicts)
        while queue:
            best, fixed, rest = heappop(queue)
            if _each_is_needed(best, conflicts):
                found.append(best)
                if len(found) == limit:
                    break
            for component in sorted(set(best.components).difference(fixed.components)):
                consider(fixed, without(rest, component))
                fixed, rest = fixed.plus(self.choice([component])), _unhit(rest, component)
        return tuple(found)

    def _cheapest(self, fixed: Choice, rest: Conflicts, budget: Budget) -> Choice:
        components = list(fixed.components)
        for part in _connected(rest):
            components += self._cheapest_connected(part, budget)
        return self.choice(components)

    def _solve(self, conflicts: Conflicts, budget: Budget) -> Sequence[int]:
        if len(conflicts) == 1:
            return [self.cheapest_of(*conflicts)]
        return cheapest_cover(conflicts, self._weights, budget)


def without(conflicts: Conflicts, component: int) -> Conflicts:
    """The conflicts when `component` may not be given up."""
    return frozenset([each - {component} if component in each else each for each in conflicts])


def _unhit(conflicts: Conflicts, component: int) -> Conflicts:
    """The conflicts that are left when `component` is given up."""
    return frozenset([conflict for conflict in conflicts if component not in conflict])


def _each_is_needed(choice: Choice, conflicts: Conflicts) -> bool:
    """Whether each component is the only one of the choice in some conflict."""
    hits = [conflict.intersection(choice.components) for conflict in conflicts]
    return len({hit for hit in hits if len(hit) == 1}) == choice.size


def _connected(conflicts: Conflicts) -> list[Conflicts]:
    """Splits the conflicts into sets that share no component, in an order that is always one."""
    if len(conflicts) < 2:
        return [conflicts] if conflicts else []
    parts: list[tuple[frozenset[int], list[frozenset[int]]]] = []
    for conflict in conflicts:
        components, members = conflict, [conflict]
        apart = []
        for part in parts:
            if conflict.isdisjoint(part[0]):
                apart.append(part)
            else:
                components |= part[0]
                members += part[1]
        parts = [*apart, (components, members)]
    return [frozenset(members) for _, members in sorted(parts, key=lambda part: min(part[0]))]
