"""Everything that the planner has to say about one cluster that reads the patient."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

from spec_compiler.automata.compiler import Compiled
from spec_compiler.model.specification import SEVERITIES
from spec_compiler.planner.advice import OPTIONS_SHOWN, Advice
from spec_compiler.planner.budget import OutOfStepsError
from spec_compiler.planner.dated import Dated
from spec_compiler.planner.hitting_sets import HittingSets
from spec_compiler.planner.patient.entries import Entries
from spec_compiler.planner.patient.menus import Menus
from spec_compiler.planner.patient.ordering import tidied
from spec_compiler.planner.patient.problem import Options, Problem, UnprovenError
from spec_compiler.planner.patient.times import Times
from spec_compiler.planner.patient.world import Course
from spec_compiler.planner.records import PlanStep, ReadOnly
from spec_compiler.planner.solver import ALL_CONFLICTS_UP_TO

NO_ADVICE = Advice(True, 0, frozenset(), (), (), (), (), (), (), {}, ())

Pose = Callable[[], Problem]
"""Sets a problem up, which spends some of its budget."""


class PatientAdviser:
    def __init__(self, compiled: Compiled, hitting_sets: HittingSets, menus: Menus) -> None:
        self._compiled, self._hitting_sets, self._menus = compiled, hitting_sets, menus
        self.severities = [SEVERITIES.index(each.severity) for each in compiled.components]

    def cost(self, pose: Pose) -> int:
        """The best, or a lower bound."""
        prover = None
        try:
            prover = Options(pose(), self._hitting_sets)
            return prover.options(1)[0].cost
        except (OutOfStepsError, UnprovenError):
            return self._hitting_sets.lower_bound(prover.conflicts) if prover else 0

    def plan(self, pose: Pose, given_up: Collection[int], now: int) -> Dated:
        """For all components but those that are given up."""
        with suppress(OutOfStepsError, UnprovenError):  # the cluster's own advice says so
            problem = pose().without(given_up)
            if (course := problem.solve().course) is not None:
                course = tidied(problem, course, self.severities)
                return self.dated(NO_ADVICE, course, problem.play(course).urgent, now)
        return Dated(NO_ADVICE)

    def advise(
        self, pose: Pose, automata: Collection[int], now: int, timing: type[Times] = Times
    ) -> Dated:
        """`automata` are the cluster's components that read no term."""
        prover, dated = None, None
        try:
            prover = Options(problem := pose(), self._hitting_sets)
            options = prover.options(OPTIONS_SHOWN)
            if 0 < len(frozenset().union(*prover.conflicts)) <= ALL_CONFLICTS_UP_TO:
                prover.options(2**ALL_CONFLICTS_UP_TO)
            advice = NO_ADVICE._replace(
                exact=False, cost_best=options[0].cost, conflicts=prover.conflicts, options=options
            )
            dated, cheapest = Dated(advice), self._hitting_sets.cheapest(options)
            course, urgent = self._course(problem, prover, cheapest)
            dated = self.dated(advice, course, urgent, now)
            entries = Entries(
                self._compiled, self._hitting_sets, problem, prover, cheapest, automata
            )
            return entries.added_to(dated, course, now, timing)
        except (OutOfStepsError, UnprovenError):
            conflicts = prover.conflicts if prover else frozenset()
            bound = self._hitting_sets.lower_bound(conflicts)
            return dated or Dated(
                NO_ADVICE._replace(exact=False, cost_best=bound, conflicts=conflicts)
            )

    def dated(self, advice: Advice, course: Course, urgent: int, now: int) -> Dated:
        """The advice with the course as its plan, whose first `urgent` steps end standing harms."""
        steps = []
        for (activity, attributes), _ in course:
            found = self._menus.found(activity)
            assumed = ReadOnly({name: value for name, value in attributes if name in found})
            name = self._compiled.alphabet.activities[activity]
            steps.append(PlanStep(name, ReadOnly(attributes), None, assumed or None))
        times = [now + step.time for step in course] if any(step.time for step in course) else ()
        return Dated(advice._replace(plan=steps), times, urgent=urgent)

    def _course(
        self, problem: Problem, prover: Options, cheapest: Sequence[tuple[int, ...]]
    ) -> tuple[Course, int]:
        """Of the cheapest options, the shortest plan. Also how many of its steps are urgent."""
        costs, is_harm = self._hitting_sets.costs, self._menus.stage.is_harm
        free = {number for number in problem.owing if not (costs[number] or is_harm(number))}
        plans = []
        for given_up in cheapest:
            kept = problem.without({*given_up, *free})
            course = tidied(kept, prover.solutions[given_up].course or (), self.severities)
            plans.append((course, kept.play(course).urgent))
        return min(plans, key=lambda each: len(each[0]))
