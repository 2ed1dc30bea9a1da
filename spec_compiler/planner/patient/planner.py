"""The planner for a specification that has terms or forms."""

from collections.abc import Collection, Sequence
from contextlib import suppress

from msgspec.structs import replace

from spec_compiler.automata import situations
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.ledger import Ledger
from spec_compiler.automata.situations import Effect, Situation
from spec_compiler.automata.states import Product, State
from spec_compiler.automata.stepper import Stepper
from spec_compiler.automata.triggers import Triggers
from spec_compiler.model.times import microseconds, parsed
from spec_compiler.planner.advice import Advice
from spec_compiler.planner.bans import joined
from spec_compiler.planner.budget import Budget, OutOfStepsError
from spec_compiler.planner.clusters import Clusters
from spec_compiler.planner.dated import Dated, merged_plan
from spec_compiler.planner.hitting_sets import NOTHING
from spec_compiler.planner.ongoing import OngoingPlanner
from spec_compiler.planner.outlook import Outlook
from spec_compiler.planner.patient.adviser import NO_ADVICE, PatientAdviser
from spec_compiler.planner.patient.bans import PatientBans
from spec_compiler.planner.patient.clusters import PatientClusters, Proxy
from spec_compiler.planner.patient.menus import Menus
from spec_compiler.planner.patient.problem import Means, Problem, UnprovenError
from spec_compiler.planner.patient.routine import Routine
from spec_compiler.planner.patient.stopping import Stopping, Stops
from spec_compiler.planner.patient.world import Act, Stage, Step
from spec_compiler.planner.records import Ban, PlanStep
from spec_compiler.planner.survey import Survey

_FEW_RULES = 4


class PatientPlanner(OngoingPlanner):
    """A cluster that has none of those is planned for as in any other specification."""

    def __init__(
        self, compiled: Compiled, triggers: Triggers, stepper: Stepper, steps: int
    ) -> None:
        super().__init__(compiled, triggers, stepper, steps)
        self._steps = steps
        self._stage = Stage(compiled, self.turns)
        self._menus = Menus(compiled, self._stage)
        self._means = Means(self._menus)
        self._adviser = PatientAdviser(compiled, self._engine, self._menus)
        self._stopping = Stopping(compiled)
        self._routine = Routine(compiled, self._menus, self.situations, self._price)
        self._patient_bans = PatientBans(compiled, self._menus)

    def can_be_met(self, components: Sequence[int], situation: Situation) -> bool:
        if not any(self.turns.rules[each].reach for each in components):
            return super().can_be_met(components, situation)
        with suppress(OutOfStepsError, UnprovenError):
            return (
                self._problem(situation, components, ()).only(components).solve().course is not None
            )
        return False

    def _clusters(self, compiled: Compiled, triggers: Triggers) -> Clusters:
        return PatientClusters(compiled, triggers)

    def _while_open(self, situation: Situation) -> Outlook:
        outlook = super()._while_open(situation)
        if bans := self._patient_bans.of(situation):
            outlook = _with_bans(outlook, bans)
        outlook = self._routine.added_to(outlook, situation)
        plans = [outlook.plan, *[option.plan for option in outlook.options]]
        if any(step.not_before for plan in plans for step in plan):
            outlook = self._maintained(outlook, situation)
        return outlook

    def _advise(self, cluster: Product, survey: Survey, situation: Situation) -> list[Dated]:
        automata = _automata(cluster)
        if automata is None:
            return super()._advise(cluster, survey, situation)
        stops = self._stops(cluster, situation)
        if stops and stops.is_all and not automata:
            return [Dated(_with_stops(NO_ADVICE, stops))]
        problem = self._problem_of(cluster, survey, situation, stops)
        return [
            _after_stops(
                self._adviser.advise(problem, automata, situation.now), stops, situation.now
            )
        ]

    def _without(
        self,
        given_up: Collection[int],
        cluster: Product,
        own: list[Dated],
        survey: Survey,
        situation: Situation,
    ) -> list[Dated]:
        if _automata(cluster) is None:
            return super()._without(given_up, cluster, own, survey, situation)
        if not (own[0].advice.conflicts or self._has_free):
            return own
        stops = self._stops([s for s in cluster if s.component not in given_up], situation)
        problem = self._problem_of(cluster, survey, situation, stops).without(given_up)
        return [_after_stops(self._adviser.plan(problem, situation.now), stops, situation.now)]

    def _stops(self, cluster: Sequence[State], situation: Situation) -> Stops | None:
        """What needs no search. Among few rules, one is worth making for the other ways out."""
        if any(s.sees & self._stopping.activities for s in cluster if not isinstance(s, Proxy)):
            return None
        owing = [s.component for s in cluster if isinstance(s, Proxy) and not s.accepting]
        stops = self._stopping.advise(list(dict.fromkeys(owing)), situation)
        if stops is None or stops.rules > _FEW_RULES:
            return stops
        is_alone = all(isinstance(state, Proxy) for state in cluster)
        return stops if stops.is_all and is_alone and not stops.has_alternatives else None

    def _risen(
        self, cost_best: int, before: Situation, step: situations.Step, effect: Effect
    ) -> int | None:
        cost = self._price(before, step)
        return cost if cost > cost_best else None

    def _price(self, before: Situation, step: situations.Step) -> int:
        """The best cost after a supposed event, with the breaches that it would be."""
        ledger = Ledger(
            before.memories, watched=before.breached, excused=before.excused, patient=before.patient
        )
        turn = self.turns.after(before, ledger, step, supposed=True)
        breached = [each.component for each in turn.breaches]
        after = turn.situation._replace(excused=(*before.excused, *breached))
        cost = self._engine.hitting_sets.choice(breached).cost
        if turn.is_last:
            return cost + self.at_close(after).cost_best
        survey = self._survey(self.situations.product(after), after.excused)
        for cluster in survey.clusters:
            if _automata(cluster) is None:
                cost += self._dispatch.cost(cluster, after)
            elif not (
                (stops := self._stops(cluster, after)) and stops.is_all and not _automata(cluster)
            ):
                cost += self._adviser.cost(self._problem_of(cluster, survey, after, stops))
        return cost + survey.lost.cost

    def _problem_of(
        self, cluster: Product, survey: Survey, situation: Situation, stops: Stops | None
    ) -> Problem:
        others = [s.component for each in survey.clusters if each is not cluster for s in each]
        own = [state.component for state in cluster if state.component >= 0]
        problem = self._problem(situation, own, {*others, *survey.lost.components})
        return problem.granting(map(self._act, stops.plan)) if stops else problem

    def _act(self, step: PlanStep) -> Act:
        return Act(self._compiled.alphabet.numbers[step.activity], tuple(step.attributes.items()))

    def _problem(
        self, situation: Situation, members: Collection[int], outside: Collection[int]
    ) -> Problem:
        world, outside = self._stage.supposed(situation), {*outside, *situation.excused}
        owing = frozenset([each for each in members if self.turns.rules[each].owes(world.memories)])
        return Problem(
            self._means, world, owing, lambda each: each not in outside, Budget(self._steps)
        )

    def _maintained(self, outlook: Outlook, situation: Situation) -> Outlook:
        """While a plan waits, routine care falls due and states run out, whatever its cluster."""
        exact = outlook.exact

        def kept_up(
            plan: tuple[PlanStep, ...], given_up: Collection[str], cost: int
        ) -> tuple[PlanStep, ...]:
            nonlocal exact
            course, time = [], situation.now
            for step in plan:
                time = microseconds(parsed(step.not_before)) if step.not_before else time
                course.append(Step(self._act(step), time - situation.now))
            outside = [self._numbers[name] for name in given_up]
            try:
                played = self._problem(situation, (), outside).play(course)
            except OutOfStepsError:
                exact = False
                return plan
            allowed = cost - self._engine.hitting_sets.choice(outside).cost
            exact &= (
                self._engine.hitting_sets.choice([n for n in played.offended if n >= 0]).cost
                <= allowed
            )
            if len(played.course) == len(plan):
                return plan
            advice = NO_ADVICE._replace(plan=self._adviser.worded(played.course))
            times = [situation.now + step.time for step in played.course]
            return merged_plan([Dated(advice, times)], situation.now)[0]

        options = [replace(o, plan=kept_up(o.plan, o.give_up, o.cost)) for o in outlook.options]
        plan = kept_up(outlook.plan, (), outlook.cost_best)
        return outlook._replace(exact=exact, plan=plan, options=tuple(options))


def _automata(cluster: Product) -> set[int] | None:
    """Its components that read no term. `None` if it has no others."""
    own = [state.component for state in cluster if not isinstance(state, Proxy)]
    return {each for each in own if each >= 0} if len(own) < len(cluster) else None


def _with_stops(advice: Advice, stops: Stops) -> Advice:
    events = [
        *stops.recommended,
        *[each for each in advice.recommended if each not in stops.recommended],
    ]
    plan, options = [*stops.plan, *advice.plan], advice.options or [NOTHING] * advice.exact
    return advice._replace(
        options=options, plan=plan, recommended=events, recommended_if_first=events
    )


def _after_stops(dated: Dated, stops: Stops | None, now: int) -> Dated:
    if stops is None:
        return dated
    times = [*[now] * len(stops.plan), *dated.times] if dated.times else ()
    return dated._replace(advice=_with_stops(dated.advice, stops), times=times)


def _with_bans(outlook: Outlook, bans: list[Ban]) -> Outlook:
    avoid = []
    for event in outlook.avoid:
        same = [
            ban for ban in bans if (ban.activity, ban.because) == (event.activity, event.because)
        ]
        ends = {ban.until for ban in [ban for ban in same if ban.when == event.when] or same}
        avoid.append(replace(event, until=ends.pop()) if len(ends) == 1 else event)
    if outlook.banned:
        return outlook._replace(banned=joined([*outlook.banned, *bans]), avoid=tuple(avoid))
    return outlook._replace(banned=tuple(bans), avoid=tuple(avoid))
