"""The events after which a draft plainly still works, so that they need no draft of their own."""

from spec_compiler.automata.diagrams import Node
from spec_compiler.automata.states import State
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.drafts import Draft, Drafter


class Leeway:
    def __init__(self, drafter: Drafter, draft: Draft, budget: Budget) -> None:
        self._route, self._draft, self._budget = drafter.route, draft, budget
        used, demands = draft.used, draft.demands
        waiting = paired = 0
        delicate = demands.banned | demands.shared
        for order in draft.orders:
            waiting |= order.late
        for cause, _, _ in demands.implies:
            delicate |= cause & ~used
        for pair in [pair for pair, _ in demands.excludes] + [each.pair for each in demands.orders]:
            paired |= pair
            if pair & used:
                delicate |= pair & ~used or pair
        self._ready = used & ~waiting
        self._delicate = delicate
        """Activities that cannot join the draft, or move in it, without a look at the rules."""
        self._paired = paired
        """Of these, two that join at once might clash with each other."""

    def allows(self, state: State, activity: int, target: State) -> bool:
        """Whether the same automata can be met after any event that takes `state` to `target`."""
        bit = 1 << activity
        for start, word in self._draft.routes.items():
            if start.sees & bit:
                after = target if start is state else start.on.get(activity, start.otherwise)
                if isinstance(after, Node):
                    return False
                is_next = bit & self._ready and word.moves[0].activity == activity
                if is_next and word.without(activity)[after].accepting:
                    return True
                return self._has_other_route(after, bit)
        return bool(bit & self._ready)

    def _has_other_route(self, after: State, bit: int) -> bool:
        if bit & self._delicate or after.dead:
            return False
        wanted = self._draft.wanted & after.sees & ~bit
        word = self._route((after, wanted, self._delicate & after.named), self._budget)
        return (
            word is not None
            and not word.activities & self._delicate
            and ((word.activities | bit) & self._paired).bit_count() < 2
        )
