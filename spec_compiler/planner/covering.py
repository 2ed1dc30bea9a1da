"""The cheapest hitting set of some connected conflicts, by branch and bound.

Conflicts are bits here, and a candidate is a component's weight with the conflicts that it is in.
Weights add up to a number that ranks sets by cost, then size, then components, and from which the
set can be read back. So no two sets tie, and the search passes only numbers around.
"""

from collections.abc import Collection, Sequence

from spec_compiler.planner.budget import Budget

_MAX_DEPTH = 200

_Candidates = Sequence[tuple[int, int]]
"""Lightest first."""


def cheapest_cover(
    conflicts: Collection[frozenset[int]], costs: Sequence[int], budget: Budget
) -> list[int]:
    hits: dict[int, int] = {}
    for position, conflict in enumerate(sorted(sorted(map(sorted, conflicts)), key=len)):
        for component in conflict:
            hits[component] = hits.get(component, 0) | 1 << position
    components = sorted(hits, reverse=True)
    count = len(components)
    candidates = sorted(
        (((costs[each] * (count + 1) + 1) << count) - (1 << place), hits[each])
        for place, each in enumerate(components)
    )
    ceiling = sum([weight for weight, _ in candidates]) + 1
    search = _Search(1 << count, budget)
    chosen = -search.lightest((1 << len(conflicts)) - 1, candidates, ceiling, 0)
    return [each for place, each in enumerate(components) if chosen >> place & 1]


class _Search:
    def __init__(self, negligible: int, budget: Budget) -> None:
        self._negligible = negligible
        """Differences of weight below this only break ties."""
        self._budget = budget
        self._known: dict[_Candidates, tuple[int, bool]] = {}
        """A weight, and whether it is exact rather than a lower bound."""

    def lightest(self, unhit: int, candidates: _Candidates, ceiling: int, depth: int) -> int:
        """The least weight that hits them all. From `ceiling` up it is only a lower bound."""
        if depth > _MAX_DEPTH:
            self._budget.give_up()
        total = 0
        while unhit:
            self._budget.spend(1 + len(candidates))
            candidates = _undominated(candidates, unhit)
            once = twice = 0
            for _, hit in candidates:
                twice |= once & hit
                once |= hit
            if once != unhit:
                return ceiling
            if once == twice:
                for part in _connected(candidates, unhit):
                    own = tuple([each for each in candidates if each[1] & part])
                    total += self._branch(part, own, ceiling - total, depth + 1)
                    if total >= ceiling:
                        break
                break
            for weight, hit in candidates:
                if hit & ~twice:  # some conflict has no other way out
                    total += weight
                    unhit &= ~hit
        return total

    def _branch(self, unhit: int, candidates: _Candidates, ceiling: int, depth: int) -> int:
        """Gives up the busiest component, or keeps it; either way the rest tends to fall apart."""
        best, exact = self._known.get(candidates) or (self._bound(unhit, candidates), False)
        if not exact and best < ceiling:
            most = max([hit.bit_count() for _, hit in candidates])
            busiest = [each for each in candidates if each[1].bit_count() == most]
            pivot = weight, hit = sorted(busiest, key=lambda each: each[1])[len(busiest) // 2]
            rest = [each for each in candidates if each is not pivot]
            best = weight + self.lightest(unhit & ~hit, rest, ceiling - weight, depth)
            best = min(best, self.lightest(unhit, rest, min(best, ceiling), depth))
            exact = best < ceiling
        self._known[candidates] = best, exact
        return best

    def _bound(self, unhit: int, candidates: _Candidates) -> int:
        """Each conflict, the smallest first, uses up what it can of its components' weights."""
        left = [weight for weight, _ in candidates]
        bound = 0
        while unhit:
            self._budget.spend(1 + len(left) // 8)
            conflict = unhit & -unhit
            members = [n for n, (_, hit) in enumerate(candidates) if hit & conflict]
            share = min([left[n] for n in members])
            bound += share
            for n in members:
                left[n] -= share
                if left[n] < self._negligible:
                    unhit &= ~candidates[n][1]
        return bound


def _undominated(candidates: _Candidates, unhit: int) -> _Candidates:
    """Leaves out each one that hits no more than a lighter one does."""
    kept: list[tuple[int, int]] = []
    for weight, conflicts in candidates:
        if hit := conflicts & unhit:
            for _, other in kept:
                if hit & other == hit:
                    break
            else:
                kept.append((weight, hit))
    return kept


def _connected(candidates: _Candidates, unhit: int) -> list[int]:
    parts = []
    while unhit:
        part, before = unhit & -unhit, 0
        while part != before:
            before = part
            for _, hit in candidates:
                if hit & part:
                    part |= hit
        parts.append(part)
        unhit ^= part
    return parts
