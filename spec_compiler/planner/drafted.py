"""A schedule that is drafted for as long as that works, and searched for from then on."""

from collections.abc import Collection, Iterable, Mapping
from operator import attrgetter

from spec_compiler.automata.states import State
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.demands import UndecidedError
from spec_compiler.planner.drafts import Draft, Drafter
from spec_compiler.planner.leeway import Leeway
from spec_compiler.planner.schedule import Clash, Schedule
from spec_compiler.planner.search import Move, Search

_SLOT, _ACCEPTING = attrgetter("slot"), attrgetter("accepting")


class DraftedSchedule(Schedule):
    __slots__ = ("_draft", "_drafter", "_excused")

    def __init__(
        self, drafter: Drafter, search: Search, states: Mapping[int, State], budget: Budget
    ) -> None:
        super().__init__(search, states, budget)
        self._drafter: Drafter | None = drafter
        self._draft: Draft | None = None
        self._excused: frozenset[int] | None = None
        """All other components accept the draft. `None` if it is from before an event."""

    @property
    def is_tight(self) -> bool:
        """Whether each step is known to be needed by a component that is not ignored."""
        return self._draft is not None and self._draft.is_tight

    def copy(self) -> "DraftedSchedule":
        other = super().copy()
        other._drafter, other._draft, other._excused = self._drafter, self._draft, self._excused
        return other

    def after(self, activity: int, watchers: Iterable[State]) -> "DraftedSchedule":
        other = super().after(activity, watchers)
        other._excused = None
        return other

    def moves(self) -> list[Move]:
        if self._drafter and self._draft:
            return self._drafter.moves(self._draft)
        return super().moves()

    def leeway(self) -> Leeway | None:
        """Of the schedule as it was last repaired."""
        return (
            Leeway(self._drafter, self._draft, self._budget)
            if self._drafter and self._draft
            else None
        )

    def repair(self, ignored: Collection[int]) -> Clash | None:
        if self._drafter is None:
            return super().repair(ignored)
        if self._excused is not None and self._excused.issubset(ignored):
            return None
        try:
            found = self._drafter.draft(self.states.values(), ignored, self._draft, self._budget)
        except UndecidedError:
            self._drafter = self._draft = None
            return super().repair(ignored)
        if isinstance(found, Draft):
            self._draft, self._excused = found, frozenset(ignored)
            return None
        automata = tuple(sorted(found, key=_SLOT))
        # Setting a ban aside hides fewer other conflicts than setting a guideline aside.
        return Clash(automata, max(automata, key=_ACCEPTING).component)
