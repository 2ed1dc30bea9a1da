"""Rules out a product state by which activities must and must not occur, whatever their order.

A footprint is the set of an automaton's activities that an accepted trace uses. If one automaton
needs `a`, a second has no footprint with `a` but without `b`, and a third tolerates no `b`, there
is no need to search. This is unit propagation, with footprints for clauses.
"""

from functools import lru_cache

from spec_compiler.automata import diagrams
from spec_compiler.automata.states import State
from spec_compiler.planner.budget import Budget

_MAX_WALK = 300


class Footprints:
    def __init__(self) -> None:
        self._of = lru_cache(maxsize=20_000)(_footprints)
        self._narrow = lru_cache(maxsize=50_000)(self._narrowed)

    def tolerated(self, product: tuple[State, ...], allowed: int, budget: Budget) -> int | None:
        """Those of the `allowed` activities that a common trace might use; `None` if none can."""
        needed = 0
        for state in product:
            needed |= state.needs
            allowed &= state.tolerates
        changed = needed | ~allowed
        while changed and not needed & ~allowed:
            budget.spend(len(product) // 8)
            before = needed | ~allowed
            for state in product:
                if (named := state.named) & changed:
                    needs, bans = self._narrow(state, needed & named, named & ~allowed)
                    needed |= needs
                    allowed &= ~bans
            changed = (needed | ~allowed) ^ before
        return None if needed & ~allowed else allowed

    def _narrowed(self, state: State, needed: int, banned: int) -> tuple[int, int]:
        """What is needed and what is banned in turn. With no footprint left, everything is both."""
        footprints = self._of(state)
        if footprints is None:
            return 0, 0
        needs = bans = state.named
        for used in footprints:
            if not (needed & ~used or banned & used):
                needs &= used
                bans &= ~used
        return needs, bans


def _footprints(start: State) -> set[int] | None:
    """`None` if there are too many to list."""
    walk = [(start, 0)]
    seen = set(walk)
    named = [*diagrams.bits(start.named)]
    for state, used in walk:
        steps = [(state.on.get(each, state.otherwise), used | 1 << each) for each in named]
        for branch, after in ((state.otherwise, used), *steps):
            for target in diagrams.leaves(branch):
                if not target.dead and (target, after) not in seen:
                    seen.add((target, after))
                    walk.append((target, after))
        if len(walk) > _MAX_WALK:
            return None
    return {used for state, used in walk if state.accepting}
