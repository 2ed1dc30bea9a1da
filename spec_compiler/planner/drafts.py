"""Decides most products without searching them, by which activities occur.

Each automaton that is no `Rule` takes a route of its own, the rules add what those imply, and the
steps are sorted. If some activities cannot all occur, each in turn is banned and the routes are
taken again: backtracking, which jumps over the bans that had no part in a failure. It cannot tell
when two routes have to share an event, or when a route is in the wrong order.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.diagrams import Region
from spec_compiler.automata.states import State
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.demands import Demands, Rules, UndecidedError
from spec_compiler.planner.ordering import find_cycle, interleaved
from spec_compiler.planner.routes import Routes
from spec_compiler.planner.rules import Order
from spec_compiler.planner.search import Move, Word

_MAX_ATTEMPTS = 200


class Draft(NamedTuple):
    """A trace, but for the sorting."""

    demands: Demands
    routes: Mapping[State, Word]
    used: int
    wanted: int
    """Those of the used activities that rules ask for."""
    orders: Sequence[Order]
    """Those between used activities."""
    is_tight: bool
    """Whether leaving out any one step is certain to make an automaton reject it."""


class _Failure(NamedTuple):
    """No trace of these `automata` has all of `activities` and none of `banned`."""

    automata: list[State]
    activities: int
    banned: int
    proven: bool = True


class Drafter:
    """`events` holds, for each activity, the events that a trace may use."""

    def __init__(self, events: Sequence[Region], contested: int) -> None:
        self._rules = Rules()
        self.route = Routes(events, contested).find
        self._unusable = sum(1 << activity for activity, each in enumerate(events) if not each)
        self._plain = [Move(a, diagrams.first_member(each)) for a, each in enumerate(events)]

    def draft(
        self, states: Iterable[State], ignored: Collection[int], like: Draft | None, budget: Budget
    ) -> Draft | set[State]:
        """A trace for all but the `ignored` components, or else automata that have none.

        The routes of `like` are tried first.
        """
        demands = Demands(self._rules, states, ignored, self._unusable)
        return _Problem(self, demands, like.routes if like else {}, budget).solve()

    def moves(self, draft: Draft) -> list[Move]:
        return interleaved(draft.routes.values(), draft.used, draft.orders, self._plain)


class _Problem:
    def __init__(
        self, drafter: Drafter, demands: Demands, hints: Mapping[State, Word], budget: Budget
    ) -> None:
        self._route, self._demands, self._hints = drafter.route, demands, hints
        self._budget = budget
        self._attempts = 0
        links = len(demands.implies) + len(demands.excludes) + len(demands.orders)
        self._size = 1 + len(demands.travellers) + links // 8

    def solve(self) -> Draft | set[State]:
        for state in self._demands.travellers:
            if state.dead:
                return {state}
        found = self._without(0)
        if isinstance(found, Draft):
            return found
        if not found.proven:
            raise UndecidedError
        return set(found.automata)

    def _without(self, chosen: int) -> Draft | _Failure:
        """A failure has no `activities`, and of the bans only `chosen` ones."""
        self._budget.spend(self._size)
        self._attempts += 1
        if self._attempts > _MAX_ATTEMPTS:
            raise UndecidedError
        banned, spread = self._spread(self._demands.banned | chosen)
        found = self._attempt(banned)
        if isinstance(found, Draft):
            return found
        automata, suspects, bans, proven = found
        # Bans that spread come back to those that rules or choices have made.
        for cause, effect, rule in reversed(spread):
            if cause & bans:
                bans = bans ^ cause | effect
                automata.append(rule)
        if given := bans & ~chosen:
            automata += [
                state for state in self._demands.banners if given & state.sees & ~state.tolerates
            ]
        bans &= chosen
        for activity in diagrams.bits(self._optional(suspects, automata)):
            bit = 1 << activity
            found = self._without(chosen | bit)
            if isinstance(found, Draft) or not found.banned & bit:
                return found
            automata += found.automata
            bans |= found.banned ^ bit
            proven = proven and found.proven
        return _Failure(automata, 0, bans, proven)

    def _spread(self, banned: int) -> tuple[int, list[tuple[int, int, State]]]:
        """Bans what implies something banned, and says by which implications."""
        spread = []
        before = 0
        while banned != before:
            before = banned
            for each in self._demands.implies:
                if each[1] & banned and not each[0] & banned:
                    banned |= each[0]
                    spread.append(each)
        return banned, spread

    def _optional(self, suspects: int, automata: list[State]) -> int:
        """Leaves out the activities that an automaton needs, and adds that to `automata`."""
        for state in (*self._demands.needers, *self._demands.travellers):
            if state.needs & suspects:
                suspects &= ~state.needs
                automata.append(state)
        return suspects

    def _attempt(self, banned: int) -> Draft | _Failure:
        demands = self._demands
        if clash := demands.needed & banned:
            return _Failure([], clash & -clash, clash & -clash)
        route, budget, hints = self._route, self._budget, self._hints
        routes = {}
        for state in demands.travellers:
            word = hints.get(state)
            if word is None or word.activities & banned:
                word = route((state, 0, banned & state.named), budget)
                if word is None:
                    return _Failure([state], 0, banned & state.named)
            routes[state] = word

        wanted, settled = demands.needed, False
        while not settled:
            used = wanted
            for word in routes.values():
                used |= word.activities
            before, implied = 0, demands.needed
            while used != before:
                before = used
                for cause, effect, _ in demands.implies:
                    if cause & used:
                        used |= effect
                        implied |= effect
            wanted |= implied
            if used & demands.shared:
                raise UndecidedError
            settled = True
            for state, word in routes.items():
                if (own := wanted & state.sees) and own & ~word.activities:
                    detour = route((state, own, banned & state.named), budget)
                    if detour is None:
                        return _Failure([state], own, banned & state.named)
                    routes[state], settled = detour, False

        for pair, rule in demands.excludes:
            if pair & used == pair:
                return _Failure([rule], pair, 0)
        orders = [order for order in demands.orders if order[0] & used == order[0]]
        if orders and (cycle := find_cycle(routes.values(), orders)):
            activities = 0
            for order in cycle.orders:
                activities |= order.pair
            return _Failure([order.rule for order in cycle.orders], activities, 0, cycle.inevitable)
        # Routes are shortest, but a detour can drop an activity that others were added for.
        is_tight = not hints and wanted == implied and not any(o.early_is_first for o in orders)
        return Draft(demands, routes, used, wanted, orders, is_tight)
