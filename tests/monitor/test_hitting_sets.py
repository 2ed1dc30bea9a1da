import random
from itertools import combinations

from hypothesis import given
from hypothesis import strategies as st

from spec_compiler.planner.budget import Budget
from spec_compiler.planner.hitting_sets import HittingSets

COMPONENTS = range(9)


@given(
    st.frozensets(st.frozensets(st.sampled_from(COMPONENTS), min_size=1, max_size=4), max_size=9),
    st.lists(st.integers(0, 4), min_size=9, max_size=9),
    st.just([0] * 9) | st.lists(st.integers(0, 2), min_size=9, max_size=9),
    st.sampled_from([1, 5, 1_000]),
)
def test_against_all_subsets(conflicts, costs, severities, limit):
    def rank(subset):
        grades = [severities[each] for each in subset]
        return sum(costs[each] for each in subset), grades.count(2), grades.count(1), len(subset)

    def hits(subset):
        return all(conflict.intersection(subset) for conflict in conflicts)

    minimal = sorted(
        (*rank(subset), subset)
        for size in range(10)
        for subset in combinations(COMPONENTS, size)
        if hits(subset) and not any(hits(set(subset) - {each}) for each in subset)
    )
    sets = HittingSets(costs, severities)
    found = sets.ranked((conflicts, limit), Budget(10**6))
    assert [(each.cost, each.components) for each in found] == [
        (m[0], m[-1]) for m in minimal[:limit]
    ]
    assert sets.lower_bound(conflicts) <= minimal[0][0]


def test_tangled_conflicts_against_all_subsets():
    chance = random.Random(1)
    subsets = [frozenset(each) for size in range(12) for each in combinations(range(11), size)]
    for _ in range(100):
        costs = [chance.randint(0, chance.choice([1, 20])) for _ in range(11)]
        conflicts = frozenset(
            frozenset(chance.sample(range(11), chance.randint(2, 4))) for _ in range(25)
        )
        sets = HittingSets(costs)
        best = min(
            sets.choice(each) for each in subsets if not any(map(each.isdisjoint, conflicts))
        )
        assert sets.ranked((conflicts, 1), Budget(10**6)) == (best,)
