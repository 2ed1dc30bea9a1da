"""The planner for continuous mode. It searches on the real parts where automata cannot tell."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import lru_cache, partial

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
from spec_compiler.planner.patient.alternatives import Arranger
from spec_compiler.planner.patient.bans import PatientBans
from spec_compiler.planner.patient.clusters import PatientClusters, Proxy
from spec_compiler.planner.patient.menus import Menus
from spec_compiler.planner.patient.problem import Means, Problem, UnprovenError
from spec_compiler.planner.patient.routine import Routine
from spec_compiler.planner.patient.stopping import Stopping, Stops
from spec_compiler.planner.patient.timeless import Timeless, TimelessAdviser
from spec_compiler.planner.patient.unchecked import Unchecked
from spec_compiler.planner.patient.world import Act, Stage, Step
from spec_compiler.planner.records import Ban, PlanStep, ReadOnly, Recommendation
from spec_compiler.planner.survey import Survey

_FEW_RULES = 4


class PatientPlanner(OngoingPlanner):
    """A cluster needs that search if it reads the patient, or if a step that one of its components
    calls for would lift another. Any other is planned for on its automata."""

    def __init__(
        self, compiled: Compiled, triggers: Triggers, stepper: Stepper, steps: int
    ) -> None:
        super().__init__(compiled, triggers, stepper, steps)
        self._steps = steps
        self._stage = Stage(compiled, self.turns)
        self._menus = Menus(compiled, self._stage)
        self._means = Means(self._menus, self._engine)
        self._adviser = PatientAdviser(compiled, self._engine.hitting_sets, self._menus)
        self._stopping = Stopping(compiled, self._stage.terms)
        self._routine = Routine(compiled, self._menus, self.situations, self._price)
        self._patient_bans = PatientBans(compiled, self._menus)
        self._unchecked = Unchecked(compiled, self._means)
        self._arranger = Arranger(compiled, self._means)
        self._timeless = TimelessAdviser(compiled, self._means, self._adviser, steps)
        self._world = lru_cache(maxsize=4)(self._stage.world)
        self._lifters = {
            rule.number: compiled.alphabet.activities_in(rule.life.planned_stop)
            for rule in compiled.rules
            if rule.life.planned_stop and not rule.reach
        }
        """For the components that read no term, the activities by which a plan may stop them."""

    def can_be_met(self, components: Sequence[int], situation: Situation) -> bool:
        if not any(self.turns.rules[n].reach or n in self._lifters for n in components):
            return super().can_be_met(components, situation)
        with suppress(OutOfStepsError, UnprovenError):
            problem = self._problem(situation, self.turns.rules, ()).with_harms()
            return problem.only(components).solve().course is not None
        return False

    def _clusters(self, compiled: Compiled, triggers: Triggers) -> Clusters:
        self._by_reach = PatientClusters(compiled, triggers) if compiled.terms else None
        return self._by_reach or Clusters(compiled, triggers)

    def _while_open(self, situation: Situation) -> Outlook:
        outlook, has_terms = super()._while_open(situation), self._compiled.terms is not None
        if not (has_terms or outlook.recommended[1:]):
            return outlook
        world = self._world(situation)
        if has_terms:
            if bans := self._patient_bans.of(situation, world):
                outlook = _with_bans(outlook, bans)
            outlook = self._routine.added_to(outlook, situation, world)
            plans = [outlook.plan, *[option.plan for option in outlook.options]]
            if any(step.not_before for plan in plans for step in plan):
                outlook = self._maintained(outlook, situation)
            outlook = self._with_last_results(outlook, situation)
        return self._arranger.arranged(outlook, world, situation.now)

    def _surveyed(self, product: Product, situation: Situation) -> Survey:
        """A cluster that has only rules about the patient is split further, by their terms."""
        if self._by_reach is None:
            return super()._surveyed(product, situation)
        idle = self._by_reach.idle(self._stage.terms.truth(situation.patient))
        survey, clusters = self._survey(product, (*situation.excused, *idle)), list[Product]()
        for cluster in survey.clusters:
            is_split = all(isinstance(state, Proxy) for state in cluster)
            left_out = (*situation.excused, *survey.lost.components)
            parts = (
                self._timeless.split(cluster, self._world(situation), left_out)
                if is_split
                else None
            )
            clusters += parts or [cluster]
        return survey._replace(clusters=clusters)

    def _advise(self, cluster: Product, survey: Survey, situation: Situation) -> list[Dated]:
        """Where planning gives up, each component that is left without advice gives its own."""
        if (automata := self._automata(cluster)) is None:
            first, *others = super()._advise(cluster, survey, situation)
        else:
            first, others = self._searched(cluster, automata, survey, situation), []
        if not all(each.advice.exact for each in (first, *others)):
            advised = {n for d in (first, *others) for e in d.advice.recommended for n in e.because}
            owing = dict.fromkeys([s.component for s in cluster if not s.accepting])
            silent = [n for n in owing if self._names[n] not in advised]
            first = first._replace(
                advice=_with_entries(first.advice, self._unchecked.steps(silent, situation))
            )
        return [self._ranked(first, cluster), *others]

    def _ranked(self, dated: Dated, cluster: Product) -> Dated:
        """With the severity of the cluster's standing harms, by which plans are put together."""
        harms = [s.component for s in cluster if dated.urgent and not s.accepting]
        ranks = [self._adviser.severities[n] for n in harms if self._stage.is_harm(n)]
        return dated._replace(severity=max(ranks)) if ranks else dated

    def _searched(
        self, cluster: Product, automata: Collection[int], survey: Survey, situation: Situation
    ) -> Dated:
        stops = self._stops(cluster, situation)
        if stops and stops.is_all and not automata:
            return _after_stops(Dated(NO_ADVICE), stops, situation.now)
        if isinstance(cluster, Timeless) and not stops:
            dated = self._timeless.advise(cluster, self._world(situation), situation.now)
            if dated is not None:
                return dated
        pose = partial(self._problem_of, cluster, survey, situation, stops)
        return _after_stops(
            self._adviser.advise(pose, automata, situation.now), stops, situation.now
        )

    def _automata(self, cluster: Product) -> set[int] | None:
        """Its components that read no term. `None` if their automata are enough to plan on."""
        own = [state.component for state in cluster if not isinstance(state, Proxy)]
        if len(own) == len(cluster) and not (self._lifters and self._lifts(cluster)):
            return None
        return {each for each in own if each >= 0}

    def _lifts(self, cluster: Product) -> bool:
        """Whether one of its components may need an event that stops another."""
        lifters = {
            s.component: self._lifters[s.component] for s in cluster if s.component in self._lifters
        }
        return any(
            (state.demands if state.accepting else state.uses) & activities
            for number, activities in lifters.items()
            for state in cluster
            if state.component != number
        )

    def _without(
        self,
        given_up: Collection[int],
        cluster: Product,
        own: list[Dated],
        survey: Survey,
        situation: Situation,
    ) -> list[Dated]:
        if self._automata(cluster) is None:
            return super()._without(given_up, cluster, own, survey, situation)
        if not (own[0].advice.conflicts or self._has_free):
            return own
        stops = self._stops([s for s in cluster if s.component not in given_up], situation)
        if isinstance(cluster, Timeless) and not stops:
            dated = self._timeless.plan(cluster, self._world(situation), given_up)
        else:
            pose = partial(self._problem_of, cluster, survey, situation, stops)
            dated = self._adviser.plan(pose, given_up, situation.now)
        return [self._ranked(_after_stops(dated, stops, situation.now), cluster)]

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
        if not (self._compiled.terms or self._lifters):
            return super()._risen(cost_best, before, step, effect)
        cost = self._price(before, step)
        return cost if cost > cost_best else None

    def _price(self, before: Situation, step: situations.Step) -> int:
        """The best cost after a supposed event, with the breaches that it would be."""
        patient = self._stage.freeze(before.patient)
        ledger = Ledger(
            before.memories, watched=before.breached, excused=before.excused, patient=patient
        )
        turn = self.turns.after(before, ledger, step, supposed=True)
        breached = [each.component for each in turn.breaches]
        after = turn.situation._replace(excused=(*before.excused, *breached))
        cost = self._engine.hitting_sets.choice(breached).cost
        if turn.is_last:
            return cost + self.at_close(after).cost_best
        survey = self._surveyed(self.situations.product(after), after)
        for cluster in survey.clusters:
            if (automata := self._automata(cluster)) is None:
                cost += self._dispatch.cost(cluster, after)
            elif not ((stops := self._stops(cluster, after)) and stops.is_all and not automata):
                cost += self._adviser.cost(partial(self._problem_of, cluster, survey, after, stops))
        return cost + survey.lost.cost

    def _problem_of(
        self, cluster: Product, survey: Survey, situation: Situation, stops: Stops | None
    ) -> Problem:
        others = [s.component for each in survey.clusters if each is not cluster for s in each]
        own = [state.component for state in cluster if state.component >= 0]
        problem = self._problem(situation, own, {*others, *survey.lost.components})
        return (problem.granting(map(self._act, stops.plan)) if stops else problem).with_harms()

    def _act(self, step: PlanStep) -> Act:
        return Act(self._compiled.alphabet.numbers[step.activity], tuple(step.attributes.items()))

    def _problem(
        self, situation: Situation, members: Collection[int], outside: Collection[int]
    ) -> Problem:
        world, outside = self._world(situation), {*outside, *situation.excused}
        owing = frozenset([each for each in members if self.turns.rules[each].owes(world.memories)])

        def counts(number: int) -> bool:
            return number not in outside

        return Problem(self._means, world, owing, counts, Budget(self._steps), counts)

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
            dated = self._adviser.dated(NO_ADVICE, played.course, 0, situation.now)
            return merged_plan([dated], situation.now)[0]

        options = [replace(o, plan=kept_up(o.plan, o.give_up, o.cost)) for o in outlook.options]
        plan = kept_up(outlook.plan, (), outlook.cost_best)
        return outlook._replace(exact=exact, plan=plan, options=tuple(options))

    def _with_last_results(self, outlook: Outlook, situation: Situation) -> Outlook:
        """A plan's tests are shown with the last results, which it supposes to stay as they are."""
        terms, series = self._stage.terms, dict(situation.patient.series)

        def filled(step: PlanStep) -> PlanStep:
            activity = terms.alphabet.numbers[step.activity]
            last = {
                name: series[number][0][1]
                for name in sorted(self._menus.found(activity) - step.attributes.keys())
                if (number := terms.last.get((activity, name), -1)) in series
            }
            if not last:
                return step
            assumes = ReadOnly({**(step.assumes or {}), **last})
            return replace(step, attributes=ReadOnly({**step.attributes, **last}), assumes=assumes)

        options = [replace(o, plan=tuple(map(filled, o.plan))) for o in outlook.options]
        return outlook._replace(plan=tuple(map(filled, outlook.plan)), options=tuple(options))


def _with_entries(advice: Advice, entries: Sequence[Recommendation]) -> Advice:
    def joined_to(known: Sequence[Recommendation]) -> list[Recommendation]:
        return [*entries, *[each for each in known if each not in entries]]

    return advice._replace(
        recommended=joined_to(advice.recommended),
        recommended_if_first=joined_to(advice.recommended_if_first),
    )


def _after_stops(dated: Dated, stops: Stops | None, now: int) -> Dated:
    if stops is None:
        return dated
    advice = _with_entries(dated.advice, stops.recommended)
    options = advice.options or ([NOTHING] if advice.exact else [])
    return dated._replace(
        advice=advice._replace(options=options, plan=[*stops.plan, *advice.plan]),
        times=[*[now] * len(stops.plan), *dated.times] if dated.times else (),
        urgent=len(stops.plan) + dated.urgent,
    )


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
