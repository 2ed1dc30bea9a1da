"""The planner for a specification that has terms or forms."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

from msgspec.structs import replace

from spec_compiler.automata import situations
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.ledger import Ledger
from spec_compiler.automata.patient.forms import Every
from spec_compiler.automata.situations import Effect, Situation
from spec_compiler.automata.states import Product
from spec_compiler.automata.stepper import Stepper
from spec_compiler.automata.triggers import Triggers
from spec_compiler.model.times import microseconds, parsed, stamp
from spec_compiler.planner.bans import joined
from spec_compiler.planner.budget import Budget, OutOfStepsError
from spec_compiler.planner.clusters import Clusters
from spec_compiler.planner.dated import Dated, merged_plan
from spec_compiler.planner.ongoing import OngoingPlanner
from spec_compiler.planner.outlook import Outlook
from spec_compiler.planner.patient.adviser import NO_ADVICE, PatientAdviser
from spec_compiler.planner.patient.bans import PatientBans
from spec_compiler.planner.patient.clusters import PatientClusters, Proxy
from spec_compiler.planner.patient.menus import Menus
from spec_compiler.planner.patient.problem import Means, Problem, UnprovenError
from spec_compiler.planner.patient.rehearsal import routine_care
from spec_compiler.planner.patient.stopping import Stopping
from spec_compiler.planner.patient.world import Act, Stage, Step
from spec_compiler.planner.records import Ban, PlanStep, Recommendation
from spec_compiler.planner.survey import Survey


class PatientPlanner(OngoingPlanner):
    """A cluster that has none of those is planned for as in any other specification."""

    def __init__(
        self, compiled: Compiled, triggers: Triggers, stepper: Stepper, steps: int
    ) -> None:
        super().__init__(compiled, triggers, stepper, steps)
        self._steps = steps
        self._routines = {
            s: t.seat.component for s, t in compiled.trackers.items() if isinstance(t, Every)
        }
        self._stage = Stage(compiled, self.turns)
        self._menus = Menus(compiled, self._stage)
        self._means = Means(self._menus)
        self._adviser = PatientAdviser(compiled, self._engine, self._menus)
        self._stopping = Stopping(compiled)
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
        if routine := list(self._routine(situation, outlook)):
            outlook = outlook._replace(recommended=_with_routine(outlook.recommended, routine))
        plans = [outlook.plan, *[option.plan for option in outlook.options]]
        if any(step.not_before for plan in plans for step in plan):
            outlook = self._maintained(outlook, situation)
        return outlook

    def _advise(self, cluster: Product, survey: Survey, situation: Situation) -> list[Dated]:
        automata = _automata(cluster)
        if automata is None:
            return super()._advise(cluster, survey, situation)
        owing = [state.component for state in cluster if not state.accepting]
        if not automata and (advice := self._stopping.advise(owing, situation)):
            return [Dated(advice)]
        problem = self._problem_of(cluster, survey, situation)
        return [self._adviser.advise(problem, automata, situation.now)]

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
        if not own[0].advice.conflicts:
            return own
        problem = self._problem_of(cluster, survey, situation).without(given_up)
        return [self._adviser.plan(problem, situation.now)]

    def _risen(
        self, cost_best: int, before: Situation, step: situations.Step, effect: Effect
    ) -> int | None:
        cost = self._price(before, step, cost_best)
        return cost if cost > cost_best else None

    def _price(self, before: Situation, step: situations.Step, cost_best: int) -> int:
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
            else:
                cost += self._adviser.cost(self._problem_of(cluster, survey, after))
        return cost + survey.lost.cost

    def _problem_of(self, cluster: Product, survey: Survey, situation: Situation) -> Problem:
        others = [s.component for each in survey.clusters if each is not cluster for s in each]
        own = [state.component for state in cluster if state.component >= 0]
        return self._problem(situation, own, {*others, *survey.lost.components})

    def _problem(
        self, situation: Situation, members: Collection[int], outside: Collection[int]
    ) -> Problem:
        world, outside = self._stage.world(situation), {*outside, *situation.excused}
        owing = frozenset([each for each in members if self.turns.rules[each].owes(world.memories)])
        return Problem(
            self._means, world, owing, lambda each: each not in outside, Budget(self._steps)
        )

    def _routine(self, situation: Situation, outlook: Outlook) -> Iterator[Recommendation]:
        """What `every` asks for next, although nothing is owed yet."""
        world, now = None, situation.now
        for track in [each for each in situation.tracks if each.slot in self._routines]:
            number, due = self._routines[track.slot], self.situations.deadline(track)
            if due is not None and number not in situation.excused:
                world = world or self._stage.world(situation)
                for menu, cells in routine_care(self._menus, self.turns.rules[number], world):
                    for choice in menu.by_choice(cells):
                        act = menu.act(choice if choice in cells else cells[0])
                        time = self._first_harmless(act, situation, outlook, due)
                        if time is not None:
                            name, wait = (
                                self._compiled.alphabet.activities[act.activity],
                                stamp(time) if time > now else None,
                            )
                            yield Recommendation(
                                name,
                                menu.when([choice]),
                                menu.example(act),
                                stamp(due),
                                wait,
                                because=(self._names[number],),
                            )

    def _first_harmless(
        self, act: Act, situation: Situation, outlook: Outlook, due: int
    ) -> int | None:
        now, stage = situation.now, self._stage
        step = self.situations.step(act.activity, dict(act.attributes), now)
        if self._price(situation, step, outlook.cost_best) <= outlook.cost_best:
            return now
        world = stage.world(situation)

        def offends(time: int) -> bool:
            counts = lambda each: each not in situation.excused  # noqa: E731
            waited = stage.waited(world, time, counts)
            return bool(stage.after(waited, stage.occurrence(Step(act, time)), counts).offended)

        times = [time for time in stage.moments(world) if now + time <= due] if offends(0) else []
        return next((now + time for time in times if not offends(time)), None)

    def _maintained(self, outlook: Outlook, situation: Situation) -> Outlook:
        """While a plan waits, routine care falls due and states run out, whatever its cluster."""
        exact = outlook.exact

        def kept_up(
            plan: tuple[PlanStep, ...], given_up: Collection[str], cost: int
        ) -> tuple[PlanStep, ...]:
            nonlocal exact
            course, time, numbers = [], situation.now, self._compiled.alphabet.numbers
            for step in plan:
                time = microseconds(parsed(step.not_before)) if step.not_before else time
                course.append(
                    Step(
                        Act(numbers[step.activity], tuple(step.attributes.items())),
                        time - situation.now,
                    )
                )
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


def _with_bans(outlook: Outlook, bans: list[Ban]) -> Outlook:
    lifted = {(ban.activity, ban.because): ban.until for ban in bans if ban.until}
    avoid = [
        replace(each, until=lifted.get((each.activity or "", each.because), each.until))
        for each in outlook.avoid
    ]
    if outlook.banned:
        return outlook._replace(banned=joined([*outlook.banned, *bans]), avoid=tuple(avoid))
    return outlook._replace(banned=tuple(bans), avoid=tuple(avoid))


def _with_routine(
    recommended: Sequence[Recommendation], routine: Sequence[Recommendation]
) -> tuple[Recommendation, ...]:
    """One entry for the same events, with the first time by which anybody needs them."""
    events = list(recommended)
    for new in routine:
        alike = [
            i
            for i, e in enumerate(events)
            if (e.activity, e.when, e.not_before) == (new.activity, new.when, new.not_before)
        ]
        if alike:
            old = events[alike[0]]
            due = min(filter(None, (old.due, new.due)), key=parsed)
            events[alike[0]] = replace(
                old, due=due, because=tuple(sorted({*old.because, *new.because}))
            )
        else:
            events.append(new)
    return tuple(sorted(events, key=lambda event: event.activity or ""))
