"""Finds a trace for many automata by planning for them apart until they clash.

This is independence detection, from multi-agent path finding. Each group of automata has its own
word, and the schedule is those words end to end. An automaton that rejects the schedule joins the
groups whose words moved it, and only that small product is searched.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple, Self

from spec_compiler.automata.states import Product, State
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.search import Move, Search, Word

_SMALL_GROUP = 4


class _Group:
    __slots__ = ("slots", "word")

    def __init__(self, slots: list[int], word: Word) -> None:
        self.slots = slots
        self.word = word


class Clash(NamedTuple):
    """No trace satisfies all of `automata`. `newcomer` is the component whose joining showed it."""

    automata: Product
    newcomer: int


class Schedule:
    __slots__ = ("_budget", "_groups", "_search", "_suspects", "states")

    def __init__(self, search: Search, states: Mapping[int, State], budget: Budget) -> None:
        self.states = states
        """By slot, in order."""
        self._search = search
        self._budget = budget
        self._groups: list[_Group] = []
        self._suspects = {slot for slot, state in states.items() if not state.accepting}
        """The automata that may reject the schedule. All others accept it."""

    def copy(self) -> Self:
        other = object.__new__(type(self))
        other.states, other._search, other._budget = self.states, self._search, self._budget
        other._groups, other._suspects = self._groups.copy(), self._suspects.copy()
        return other

    def after(self, activity: int, watchers: Iterable[State]) -> Self:
        """A copy for after an event, given the new state of each automaton that sees it."""
        moved = {state.slot: state for state in watchers}
        other = self.copy()
        other.states = {**self.states, **moved}
        other._suspects.update(moved)
        # Most often the event is one of the schedule's own, and the rest still works.
        for position, group in enumerate(self._groups):
            if group.word.activities >> activity & 1:
                other._groups[position] = _Group(group.slots, group.word.without(activity))
                break
        return other

    def moves(self) -> list[Move]:
        return [move for group in self._groups for move in group.word.moves]

    def repair(self, ignored: Collection[int]) -> Clash | None:
        """Makes all automata but those of the `ignored` components accept, if that is possible."""
        while objections := self._objections(ignored):
            replaced: set[_Group] = set()
            # Small groups first: if the budget runs out, the easy conflicts have been found.
            for groups, slots in sorted(objections, key=_size) if objections[1:] else objections:
                if replaced.isdisjoint(groups):
                    if clash := self._merge(groups, slots, ignored):
                        return clash
                    replaced.update(groups)
        return None

    def _objections(self, ignored: Collection[int]) -> list[tuple[tuple[_Group, ...], list[int]]]:
        """The automata that reject the schedule, gathered by the groups that moved them."""
        blamed: dict[tuple[_Group, ...], list[int]] = {}
        unserved: list[tuple[tuple[_Group, ...], list[int]]] = []
        self._budget.spend(1 + len(self._suspects) * len(self._groups) // 16)
        for slot in sorted(self._suspects):
            state = self.states[slot]
            if state.component in ignored:
                continue
            sees = state.sees
            movers: tuple[_Group, ...] = ()
            for group in self._groups:
                if group.word.activities & sees and (after := group.word[state]) is not state:
                    state = after
                    movers += (group,)
            if state.accepting:
                self._suspects.remove(slot)
            elif movers:
                blamed.setdefault(movers, []).append(slot)
            else:
                unserved.append(((), [slot]))
        return [*unserved, *blamed.items()]

    def _merge(
        self, groups: tuple[_Group, ...], newcomers: list[int], ignored: Collection[int]
    ) -> Clash | None:
        states = self.states
        joined = set(newcomers)
        for group in groups:
            joined.update(group.slots)
        slots = sorted([slot for slot in joined if states[slot].component not in ignored])
        product = tuple([states[slot] for slot in slots])
        first = states[newcomers[0]]
        # Proving a clash takes the whole product, but most show up close to the newcomer.
        for near in _neighbourhoods(first, product) if len(product) > _SMALL_GROUP else ():
            if self._search.find(near, self._budget) is None:
                return Clash(near, first.component)
        word = self._search.find(product, self._budget)
        if word is None:
            return Clash(product, first.component)

        changed = word.activities
        position = self._groups.index(groups[0]) if groups else len(self._groups)
        for group in groups:
            changed |= group.word.activities
            self._groups.remove(group)
        self._groups.insert(position, _Group(slots, word))
        self._suspects.update([slot for slot, state in states.items() if state.sees & changed])
        return None


def _size(objection: tuple[tuple[_Group, ...], list[int]]) -> int:
    groups, slots = objection
    return len(slots) + sum([len(group.slots) for group in groups])


def _neighbourhoods(centre: State, product: Product) -> Iterable[Product]:
    """The automata within 1, 3, 7, ... shared activities of `centre`, while they are few."""
    near: Product = (centre,)
    for radius in range(1, len(product)):
        reach = 0
        for state in near:
            reach |= state.sees
        wider = tuple([state for state in product if state is centre or state.sees & reach])
        if len(wider) == len(near) or len(wider) > max(_SMALL_GROUP, len(product) // 2):
            return
        near = wider
        if radius & (radius + 1) == 0:
            yield near
