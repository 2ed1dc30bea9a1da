"""Everything that the planner has to say about one cluster that reads the patient."""

from collections.abc import Collection, Sequence
from contextlib import suppress

from spec_compiler.automata.compiler import Compiled
from spec_compiler.planner.advice import OPTIONS_SHOWN, Advice
from spec_compiler.planner.budget import OutOfStepsError
from spec_compiler.planner.dated import Dated
from spec_compiler.planner.hitting_sets import Choice
from spec_compiler.planner.patient.entries import Entries
from spec_compiler.planner.patient.menus import Menus
from spec_compiler.planner.patient.problem import Options, Problem, UnprovenError
from spec_compiler.planner.patient.world import Course
from spec_compiler.planner.records import PlanStep, ReadOnly
from spec_compiler.planner.solver import ALL_CONFLICTS_UP_TO, Engine

NO_ADVICE = Advice(True, 0, frozenset(), (), (), (), (), (), (), {}, ())


class PatientAdviser:
    def __init__(self, compiled: Compiled, engine: Engine, menus: Menus) -> None:
        self._compiled, self._engine, self._menus = compiled, engine, menus

    def cost(self, problem: Problem) -> int:
        """The best, or a lower bound."""
        options = Options(problem, self._engine.hitting_sets)
        try:
            return options.options(1)[0].cost
        except (OutOfStepsError, UnprovenError):
            return self._engine.hitting_sets.lower_bound(options.conflicts)

    def plan(self, problem: Problem, now: int) -> Dated:
        """For all that the problem counts."""
        with suppress(OutOfStepsError, UnprovenError):  # the cluster's own advice says so
            if (course := problem.solve().course) is not None:
                return self._dated(NO_ADVICE, problem.tidied(course), now)
        return Dated(NO_ADVICE)

    def advise(self, problem: Problem, automata: Collection[int], now: int) -> Dated:
        """`automata` are the cluster's components that read no term."""
        prover, dated = Options(problem, self._engine.hitting_sets), None
        try:
            options = prover.options(OPTIONS_SHOWN)
            if 0 < len(frozenset().union(*prover.conflicts)) <= ALL_CONFLICTS_UP_TO:
                prover.options(2**ALL_CONFLICTS_UP_TO)
            advice = NO_ADVICE._replace(
                exact=False, cost_best=options[0].cost, conflicts=prover.conflicts, options=options
            )
            dated = Dated(advice)
            course = self._course(problem, prover, options)
            dated = self._dated(advice, course, now)
            cheapest = [each.components for each in options if each.cost == options[0].cost]
            entries = Entries(self._compiled, self._engine, problem, prover, cheapest, automata)
            return entries.added_to(dated, course, now)
        except (OutOfStepsError, UnprovenError):
            bound = self._engine.hitting_sets.lower_bound(prover.conflicts)
            return dated or Dated(
                NO_ADVICE._replace(exact=False, cost_best=bound, conflicts=prover.conflicts)
            )

    def worded(self, course: Course) -> list[PlanStep]:
        steps = []
        for (activity, attributes), _ in course:
            found = self._menus.found(activity)
            assumed = ReadOnly({name: value for name, value in attributes if name in found})
            name = self._compiled.alphabet.activities[activity]
            steps.append(PlanStep(name, ReadOnly(attributes), None, assumed or None))
        return steps

    def _course(self, problem: Problem, prover: Options, options: Sequence[Choice]) -> Course:
        """Of the cheapest options, that with the shortest plan."""
        cheapest = [each.components for each in options if each.cost == options[0].cost]
        free = {n for n in problem.owing if not self._engine.hitting_sets.costs[n]}
        courses = [
            problem.without({*each, *free}).tidied(prover.solutions[each].course or ())
            for each in cheapest
        ]
        return min(courses, key=len)

    def _dated(self, advice: Advice, course: Course, now: int) -> Dated:
        times = [now + step.time for step in course] if any(step.time for step in course) else ()
        return Dated(advice._replace(plan=self.worded(course)), times)
