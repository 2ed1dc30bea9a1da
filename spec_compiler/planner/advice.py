"""Everything that the planner has to say about one cluster."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.diagrams import Region, TooLargeError
from spec_compiler.automata.states import Product
from spec_compiler.planner.budget import Budget, OutOfStepsError
from spec_compiler.planner.drafted import DraftedSchedule
from spec_compiler.planner.hitting_sets import Choice, Conflicts
from spec_compiler.planner.next_events import NO_EVENTS, Events, NextEvents
from spec_compiler.planner.plan import in_need_of_first, trimmed
from spec_compiler.planner.records import PlanStep, Recommendation
from spec_compiler.planner.results import Results, Risk
from spec_compiler.planner.schedule import Schedule
from spec_compiler.planner.search import Move, split
from spec_compiler.planner.solver import Engine, Solver
from spec_compiler.planner.wording import Wording

OPTIONS_SHOWN = 5

_LAST_STEPS = 20_000
"""For pricing the conflicts that are known, once the budget is spent."""


class Advice(NamedTuple):
    exact: bool
    cost_best: int
    conflicts: Conflicts
    options: Sequence[Choice]
    plan: Sequence[PlanStep]
    recommended: Sequence[Recommendation]
    """The costs of their outcomes are what these add to the best cost."""
    recommended_if_first: Sequence[Recommendation]
    """With the plan's first step, for the cluster whose plan comes first."""
    avoid: Sequence[tuple[Recommendation, int]]
    """Events, and how much they add to the best cost."""
    risks: Sequence[Risk]
    regions: Mapping[int, Region]
    """The recommended events by activity, without the plan's first step."""
    moves: Sequence[Move]
    """The plan."""


class Adviser:
    def __init__(
        self, engine: Engine, wording: Wording, steps: int, *, plans_only: bool = False
    ) -> None:
        self.plans_only = plans_only
        """Whether to leave out what to recommend and to avoid, which takes most of the time."""
        self._engine = engine
        self._wording = wording
        self._steps = steps
        self._free = {number for number, cost in enumerate(engine.hitting_sets.costs) if not cost}
        self.advise = lru_cache(maxsize=20_000)(self._advise)
        self.moves = lru_cache(maxsize=20_000)(self._moves)
        self.cost = lru_cache(maxsize=20_000)(self._cost)

    def _cost(self, cluster: Product) -> int:
        """The best cost alone, or a lower bound if the budget runs out."""
        engine, budget = self._engine, Budget(self._steps)
        solver = Solver(engine, engine.schedule(cluster, budget), budget)
        try:
            return solver.options(1)[0].cost
        except (OutOfStepsError, TooLargeError):
            return self._bound(self._unproven_options(solver.conflicts), solver.conflicts)

    def _bound(self, options: Sequence[Choice], conflicts: Conflicts) -> int:
        return options[0].cost if options else self._engine.hitting_sets.lower_bound(conflicts)

    def _moves(self, cluster: Product) -> list[Move] | None:
        """A trace that meets the whole cluster, if there is one and the budget finds it."""
        schedule = self._engine.schedule(cluster, Budget(self._steps))
        try:
            return None if schedule.repair(()) else schedule.moves()
        except (OutOfStepsError, TooLargeError):
            return None

    def _advise(self, cluster: Product) -> Advice:
        engine, budget = self._engine, Budget(self._steps)
        solver = Solver(engine, engine.schedule(cluster, budget), budget)
        options: Sequence[Choice] = ()
        moves: list[Move] = []
        events: NextEvents | None = None
        rises: Mapping[int, Mapping[int, Region]] = {}
        risks: Sequence[Risk] = ()
        try:
            options = solver.options(OPTIONS_SHOWN)
            solver.find_all_conflicts()
            best = options[0]
            if solver.conflicts:  # start afresh, without steps for what is given up
                solver.schedule = engine.schedule(cluster, budget)
                solver.schedule.repair(best.components)
            moves = solver.schedule.moves()  # stands as the plan if trimming runs out of steps
            if not self._is_trim(solver.schedule, options):
                moves = self._plan(moves, cluster, best, budget)
            events = NextEvents(engine, solver, best, budget)
            if not self.plans_only:
                events.judge_all()
            if rises := events.results:
                risks = Results(engine, self._wording, cluster, rises).risks(
                    solver.conflicts, budget
                )
            exact = True
        except (OutOfStepsError, TooLargeError):
            exact, options = False, options or self._unproven_options(solver.conflicts)
        recommended = events.recommended if events else {}
        results = Results(engine, self._wording, cluster, rises)
        worded = results.recommended(recommended)
        with_step = recommended if self.plans_only else self._with_step(recommended, moves, cluster)
        return Advice(
            exact=exact,
            cost_best=self._bound(options, solver.conflicts),
            conflicts=solver.conflicts,
            options=options,
            plan=self._wording.plan(moves),
            recommended=worded,
            recommended_if_first=worded
            if with_step is recommended
            else results.recommended(with_step),
            avoid=results.avoid(events.avoid) if events else (),
            risks=risks,
            regions={activity: each.region for activity, each in recommended.items()},
            moves=moves,
        )

    def _is_trim(self, schedule: Schedule, options: Sequence[Choice]) -> bool:
        """Whether a kept component needs each step, and failing any of them raises the cost."""
        return (
            isinstance(schedule, DraftedSchedule)
            and schedule.is_tight
            and not (options[1:] and options[1].cost == options[0].cost)
            and (
                not self._free
                or self._free.isdisjoint(s.component for s in schedule.states.values())
            )
        )

    def _plan(
        self, moves: list[Move], cluster: Product, best: Choice, budget: Budget
    ) -> list[Move]:
        is_best = partial(self._engine.hitting_sets.is_as_good, best=best)
        if is_best({state.component for state in cluster if not state.accepting}):
            return []
        return trimmed(moves, cluster, is_best, budget)

    def _unproven_options(self, conflicts: Conflicts) -> Sequence[Choice]:
        """The ways out of the conflicts that are known, if they are quick to find."""
        try:
            return self._engine.hitting_sets.ranked((conflicts, OPTIONS_SHOWN), Budget(_LAST_STEPS))
        except OutOfStepsError:
            return ()

    def _with_step(
        self, recommended: Mapping[int, Events], plan: list[Move], cluster: Product
    ) -> Mapping[int, Events]:
        """Adds the plan's first step, and all events that the cluster cannot tell from it."""
        if not plan:
            return recommended
        activity, values = plan[0]
        known = recommended.get(activity, NO_EVENTS)
        if diagrams.evaluate(known.region, values):
            return recommended
        region = self._engine.alphabet.complete[activity]
        for state in cluster:
            pieces = dict(split(region, state.on.get(activity, state.otherwise)))
            region = pieces[state.step(activity, values)]
        return {**recommended, activity: known.plus(region, in_need_of_first(plan, cluster))}
