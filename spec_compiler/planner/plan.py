"""Trims a trace that reaches the best cost until no step can be left out."""

from collections.abc import Callable, Sequence

from spec_compiler.automata.states import CLOSER, Product, State
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.search import Move


def trimmed(
    moves: list[Move], product: Product, is_best: Callable[[set[int]], bool], budget: Budget
) -> list[Move]:
    """`is_best` says whether a plan may leave these components unmet."""
    kept = dict(enumerate(moves))
    watchers: list[list[State]] = [[] for _ in moves]
    steps_seen: dict[State, list[int]] = {}
    bits = [1 << move.activity for move in moves]
    for state in product:
        # Leaving steps out cannot put a step after the case's last event.
        if state.component != CLOSER:
            steps_seen[state] = [step for step, bit in enumerate(bits) if state.sees & bit]
            for step in steps_seen[state]:
                watchers[step].append(state)

    def rejects(start: State, left_out: int | None) -> bool:
        steps = steps_seen[start]
        if len(steps) - (left_out is not None) < start.distance:
            return True
        budget.spend(1 + len(steps) // 8)
        state = start
        for step in steps:
            if step != left_out:
                state = state.step(*moves[step])
        return not state.accepting

    rejecting = {state for state in steps_seen if rejects(state, None)}
    shortened = True
    while shortened:
        shortened = False
        for step in reversed(list(kept)):
            without = rejecting.difference(watchers[step])
            without.update([state for state in watchers[step] if rejects(state, step)])
            if is_best({state.component for state in without}):
                del kept[step]
                for state in watchers[step]:
                    steps_seen[state].remove(step)
                rejecting, shortened = without, True
    return list(kept.values())


def in_need_of_first(plan: Sequence[Move], product: Product) -> frozenset[int]:
    """The components that the plan meets, and would not without its first step.

    A plan that the budget left untrimmed may have none. It is there for those that are unsatisfied.
    """
    bit = 1 << plan[0].activity
    watching = {state.component for state in product if state.sees & bit} - {CLOSER}
    parts = [state for state in product if state.component in watching]
    needy = _rejecting(plan[1:], parts) - _rejecting(plan, parts)
    return frozenset(needy or _rejecting((), product))


def _rejecting(moves: Sequence[Move], states: Sequence[State]) -> set[int]:
    components = set()
    for start in states:
        state = start
        for activity, values in moves:
            if state.sees >> activity & 1:
                state = state.step(activity, values)
        if not state.accepting:
            components.add(state.component)
    return components
