"""Sorts the events that are called for into those to recommend and those to avoid."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

from spec_compiler.automata import diagrams
from spec_compiler.automata.diagrams import Region
from spec_compiler.automata.states import State
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.drafted import DraftedSchedule
from spec_compiler.planner.effects import Effect, Effects, Fine, Harm
from spec_compiler.planner.hitting_sets import Choice
from spec_compiler.planner.search import either
from spec_compiler.planner.solver import Engine, Solver

K = TypeVar("K")


class Events(NamedTuple):
    """Events of one activity, and the components that are the reason to speak of them."""

    region: Region = 0
    because: frozenset[int] = frozenset()

    def plus(self, region: Region, because: frozenset[int]) -> "Events":
        return Events(either(self.region, region), self.because | because)


NO_EVENTS = Events()


class NextEvents:
    """`solver` must hold a schedule for `best`, a cheapest option."""

    def __init__(self, engine: Engine, solver: Solver, best: Choice, budget: Budget) -> None:
        self.recommended: dict[int, Events] = {}
        self.avoid: dict[tuple[int, int], Events] = {}
        """By activity, and by how much the event raises the best cost."""
        self.results: dict[int, dict[int, Region]] = {}
        """For each observation that is called for, its events by how much they raise it."""
        self._engine = engine
        self._given_up = best.components
        self._product = tuple(solver.schedule.states.values())
        self._judge = Effects(engine, solver, best, budget).judge
        schedule = solver.schedule
        self._leeway = schedule.leeway() if isinstance(schedule, DraftedSchedule) else None

    def judge_all(self) -> None:
        violated = {state.component for state in self._product if not state.accepting}
        for state in self._product:
            if state.component in violated:
                for activity, pieces in self._engine.calls(state):
                    for target, region in pieces:
                        if target is not state:
                            self._sort(state, target, activity, region)
                    if self._engine.observed and self._is_observation(activity):
                        self._weigh(state, activity, pieces)

    def _sort(self, state: State, target: State, activity: int, called_for: Region) -> None:
        caller, leeway = state.component, self._leeway
        effects: Iterable[tuple[Effect, Region]]
        if leeway and caller not in self._given_up and leeway.allows(state, activity, target):
            effects = ((Fine.SERVES, called_for),)
        else:
            effects = self._judge(caller, activity, called_for)
        for effect, region in effects:
            if isinstance(effect, Harm):
                _add(self.avoid, (activity, effect.rise), region, effect.victims)
            elif (
                effect is Fine.SERVES and not state.accepting and self._engine.helps(state, target)
            ):
                _add(self.recommended, activity, region, frozenset([caller]))

    def _is_observation(self, activity: int) -> bool:
        observed = self._engine.observed
        return any(
            observed & diagrams.variables(state.on.get(activity, state.otherwise))
            for state in self._product
        )

    def _weigh(self, caller: State, activity: int, pieces: Sequence[tuple[State, Region]]) -> None:
        """Prices every result that `caller` admits, even one that leaves it where it is."""
        moving = diagrams.union([region for target, region in pieces if target is not caller])
        called_for = diagrams.whatever(moving, self._engine.observed)
        for _, piece in pieces:
            if admitted := diagrams.both(piece, called_for):
                for effect, region in self._judge(caller.component, activity, admitted):
                    if effect is not Fine.RUINS_CALLER:
                        rises = self.results.setdefault(activity, {})
                        rise = effect.rise if isinstance(effect, Harm) else 0
                        rises[rise] = either(rises.get(rise, 0), region)


def _add(events: dict[K, Events], key: K, region: Region, because: frozenset[int]) -> None:
    events[key] = events[key].plus(region, because) if key in events else Events(region, because)
