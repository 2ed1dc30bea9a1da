"""Recognises automata that only say which of two activities occur, and in what order.

Response, Precedence, Existence, most bans and many others are of this kind, however they were
written. Such a rule cares only for the first and the last occurrence of each activity, so it can
be met by sorting, without a search. Activities are masks of one bit here.
"""

from collections.abc import Callable
from functools import cache
from itertools import permutations
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.states import State

_FORMS = ("", "a", "b", "ab", "ba", "aba", "bab", "abab", "baba")
"""Traces without repeats. A rule cannot tell a longer one from its last three or four events."""


class Order(NamedTuple):
    """If both of `pair` occur, one occurrence of `early` comes before one of `late`."""

    pair: int
    early: int
    late: int
    early_is_first: bool
    """Otherwise it is the last occurrence that is meant."""
    late_is_first: bool
    rule: State


class Rule(NamedTuple):
    needs: int
    bans: int
    implies: tuple[tuple[int, int, State], ...]
    """If the one occurs, so does the other."""
    excludes: tuple[tuple[int, State], ...]
    """Pairs that do not both occur."""
    orders: tuple[Order, ...]


_MEANINGS: dict[str, Callable[[str, str, str], bool]] = {
    "needs": lambda trace, x, _: x in trace,
    "bans": lambda trace, x, _: x not in trace,
    "implies": lambda trace, x, y: x not in trace or y in trace,
    "excludes": lambda trace, x, y: x not in trace or y not in trace,
    "all before": lambda trace, x, y: y + x not in trace,
    "starts before": lambda trace, x, y: not trace.startswith(y + x),
    "ends before": lambda trace, x, y: not trace.endswith(y + x),
}
_IS_FIRST = {
    "all before": (False, True),
    "starts before": (True, True),
    "ends before": (False, False),
}

Fact = tuple[str, str, str]


def as_rule(state: State) -> Rule | None:
    """A rule that accepts exactly what `state` does, if there is one."""
    if state.sees != state.named or state.named.bit_count() > 2 or state.dead:
        return None
    # An automaton with one activity gets a second that it ignores, and so says nothing about.
    activities = dict(zip("ab", [*diagrams.bits(state.named), -1, -1], strict=False))
    accepted = _accepted_forms(state, activities)
    if accepted is None or (facts := _facts(accepted)) is None:
        return None
    needs = bans = 0
    implies, excludes, orders = [], [], []
    for kind, one, _ in facts:
        x = 1 << activities[one]
        y = state.named ^ x
        if kind == "needs":
            needs |= x
        elif kind == "bans":
            bans |= x
        elif kind == "implies":
            implies.append((x, y, state))
        elif kind == "excludes":
            excludes.append((x | y, state))
        else:
            orders.append(Order(x | y, x, y, *_IS_FIRST[kind], state))
    return Rule(needs, bans, tuple(implies), tuple(excludes), tuple(orders))


def _accepted_forms(start: State, activities: dict[str, int]) -> frozenset[str] | None:
    """`None` if values matter, or if two traces of one form differ in whether they are accepted."""
    walk = [(start, "")]
    accepts = {"": start.accepting}
    for state, form in walk:
        if state.otherwise is not state:
            return None
        for letter, activity in activities.items():
            target = state.on.get(activity, state)
            longer = form if form.endswith(letter) else form + letter
            longer = longer if longer in _FORMS else longer[2:]
            if not isinstance(target, State):
                return None
            if accepts.setdefault(longer, target.accepting) != target.accepting:
                return None
            if (target, longer) not in walk:
                walk.append((target, longer))
    return frozenset([form for form in _FORMS if accepts[form]])


@cache  # there are only 512 sets of forms
def _facts(accepted: frozenset[str]) -> list[Fact] | None:
    """Statements that together allow just these forms, each ruling out some more."""
    facts = []
    allowed = set(_FORMS)
    for kind, holds in _MEANINGS.items():
        for x, y in permutations("ab"):
            meeting = {form for form in allowed if holds(form, x, y)}
            if accepted <= meeting < allowed:
                facts.append((kind, x, y))
                allowed = meeting
    return facts if allowed == accepted else None
