"""What the automata of one product ask of a trace, with their rules taken together."""

from collections.abc import Collection, Iterable

from spec_compiler.automata.states import State
from spec_compiler.planner.rules import Order, Rule, as_rule

_RULES_KEPT = 200_000


class UndecidedError(Exception):
    """It takes a search."""


class Rules(dict[State, Rule | None]):
    def __missing__(self, state: State) -> Rule | None:
        if type(state) is not State:
            raise UndecidedError
        if len(self) >= _RULES_KEPT:  # a net that has been breached makes new states
            self.clear()
        rule = self[state] = as_rule(state)
        return rule


class Demands:
    """Of all but the `ignored` components. Sets of activities are masks."""

    def __init__(
        self, rules: Rules, states: Iterable[State], ignored: Collection[int], banned: int
    ) -> None:
        travellers: list[State] = []
        implies: list[tuple[int, int, State]] = []
        excludes: list[tuple[int, State]] = []
        orders: list[Order] = []
        needers: list[State] = []
        banners: list[State] = []
        needed = seen = shared = 0
        for state in states:
            if state.component in ignored:
                continue
            if (rule := rules[state]) is None:
                travellers.append(state)
                shared |= seen & state.sees
                seen |= state.sees
                continue
            needs, bans, implied, excluded, ordered = rule
            if needs:
                needed |= needs
                needers.append(state)
            if bans:
                banned |= bans
                banners.append(state)
            if implied:
                implies += implied
            if excluded:
                excludes += excluded
            if ordered:
                orders += ordered
        self.travellers = travellers
        """The automata that are no rules, and so need a route."""
        self.shared = shared
        """The activities that several of those see."""
        self.implies, self.excludes, self.orders = implies, excludes, orders
        self.needed, self.needers = needed, needers
        self.banned, self.banners = banned, banners
