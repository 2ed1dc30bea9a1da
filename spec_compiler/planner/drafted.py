"""A schedule that is drafted for as long as that works, and searched for from then on."""

from collections.abc import Collection, Iterable, Mapping
from operator import attrgetter

from spec_compiler.automata.states import State
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.drafts import Draft, Drafter, UndecidedError
from spec_compiler.planner.schedule import Clash, Schedule
from spec_compiler.planner.search import Move, Search

_SLOT, _ACCEPTING = attrgetter("slot"), attrgetter("accepting")


class DraftedSchedule(Schedule):
    __slots__ = ("_done", "_draft", "_drafter", "_excused")

    def __init__(
        self, drafter: Drafter, search: Search, states: Mapping[int, State], budget: Budget
    ) -> None:
        super().__init__(search, states, budget)
        self._drafter: Drafter | None = drafter
        self._draft: Draft | None = None
        self._excused: frozenset[int] | None = None
        """All other components accept the draft. `None` if an event has put it in doubt."""
        self._done: int | None = None
        """The activity of the draft's first step, if that has happened."""

    def copy(self) -> "DraftedSchedule":
        other = super().copy()
        other._drafter, other._draft = self._drafter, self._draft
        other._excused, other._done = self._excused, self._done
        return other

    def after(self, activity: int, watchers: Iterable[State]) -> "DraftedSchedule":
        moved = tuple(watchers)
        other = super().after(activity, moved)
        drafter, draft = self._drafter, self._draft
        if drafter and draft and self._done is None and drafter.can_start(draft, activity, moved):
            other._done = activity
        else:
            other._excused = None
        return other

    def moves(self) -> list[Move]:
        if not (self._drafter and self._draft):
            return super().moves()
        moves = self._drafter.moves(self._draft)
        if self._done is not None:
            del moves[[move.activity for move in moves].index(self._done)]
        return moves

    def repair(self, ignored: Collection[int]) -> Clash | None:
        if self._drafter is None:
            return super().repair(ignored)
        if self._excused is not None and self._excused.issubset(ignored):
            return None
        try:
            found = self._drafter.draft(self.states.values(), ignored, self._draft, self._budget)
        except UndecidedError:
            self._drafter = None
            return super().repair(ignored)
        if isinstance(found, Draft):
            self._draft, self._excused, self._done = found, frozenset(ignored), None
            return None
        automata = tuple(sorted(found, key=_SLOT))
        # Setting a ban aside hides fewer other conflicts than setting a guideline aside.
        return Clash(automata, max(automata, key=_ACCEPTING).component)
