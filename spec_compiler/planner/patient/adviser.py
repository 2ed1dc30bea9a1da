"""Everything that the planner has to say about one cluster that reads the patient."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

from msgspec.structs import replace

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.model.times import stamp
from spec_compiler.planner.advice import OPTIONS_SHOWN, Advice
from spec_compiler.planner.budget import OutOfStepsError
from spec_compiler.planner.dated import Dated
from spec_compiler.planner.hitting_sets import Choice
from spec_compiler.planner.patient.judging import Judge
from spec_compiler.planner.patient.menus import Box, Menus
from spec_compiler.planner.patient.offers import Offer, Offers
from spec_compiler.planner.patient.problem import Options, Problem, UnprovenError
from spec_compiler.planner.patient.search import asked_by
from spec_compiler.planner.patient.times import Times
from spec_compiler.planner.patient.world import ANYTHING, Course
from spec_compiler.planner.records import Outcome, PlanStep, ReadOnly, Recommendation
from spec_compiler.planner.results import Risk
from spec_compiler.planner.solver import ALL_CONFLICTS_UP_TO, Engine

NO_ADVICE = Advice(True, 0, frozenset(), (), (), (), (), (), (), {}, ())

_FEW = 16


class PatientAdviser:
    def __init__(self, compiled: Compiled, engine: Engine, menus: Menus) -> None:
        self._compiled, self._engine, self._menus = compiled, engine, menus
        self._fearing: list[list[Rule]] = [[] for _ in compiled.alphabet.activities]
        for rule in compiled.rules:
            for activity in diagrams.bits(rule.reach.harms if rule.reach else 0):
                self._fearing[activity].append(rule)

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
                return self._dated(NO_ADVICE, problem.trimmed(course), now)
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
            return _Entries(self, problem, prover, options, automata, now).added_to(dated, course)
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

    def names(self, components: Collection[int]) -> tuple[str, ...]:
        return tuple([self._compiled.components[each].name for each in sorted(components)])

    def fearing(self, activity: int) -> Sequence[Rule]:
        return self._fearing[activity]

    def judge(
        self, problem: Problem, prover: Options, cheapest: Sequence[Collection[int]]
    ) -> Judge:
        return Judge(problem, self._engine, prover.conflicts, cheapest)

    def _course(self, problem: Problem, prover: Options, options: Sequence[Choice]) -> Course:
        """Of the cheapest options, that with the shortest plan."""
        cheapest = [each.components for each in options if each.cost == options[0].cost]
        free = {n for n in problem.owing if not self._engine.hitting_sets.costs[n]}
        courses = [
            problem.without({*each, *free}).trimmed(prover.solutions[each].course or ())
            for each in cheapest
        ]
        return min(courses, key=len)

    def _dated(self, advice: Advice, course: Course, now: int) -> Dated:
        times = [now + step.time for step in course] if any(step.time for step in course) else ()
        return Dated(advice._replace(plan=self.worded(course)), times)


class _Entries:
    """What to recommend and to avoid, once the options are known."""

    def __init__(
        self,
        adviser: PatientAdviser,
        problem: Problem,
        prover: Options,
        options: Sequence[Choice],
        automata: Collection[int],
        now: int,
    ) -> None:
        self._adviser, self._problem, self._automata, self._now = adviser, problem, automata, now
        self._cheapest = cheapest = [
            each.components for each in options if each.cost == options[0].cost
        ]
        solutions = [prover.solutions[each] for each in cheapest]
        self._groups = [*[group for each in solutions for group in each.groups], *prover.conflicts]
        self._truth = 0
        for solution in solutions:
            self._truth |= solution.truth
        self._judge = adviser.judge(problem, prover, cheapest)
        self._owing = problem.means.rules(filter(problem.counts, problem.owing))
        self._exact = True

    def added_to(self, dated: Dated, course: Course) -> Dated:
        problem, helpful = self._problem, {rule.number: _helpful(rule) for rule in self._owing}
        first = course[0].act if course and course[0].act != ANYTHING else None
        activities = 1 << first.activity if first else 0
        for each in helpful.values():
            activities |= each
        activities &= problem.means.menus.plannable
        concerned = {*frozenset().union(*self._groups), *self._automata}
        others = {a: self._others(a) for a in diagrams.bits(activities)}
        awake = [
            r.number
            for own in others.values()
            for r in own
            if r.parts[0].seat.slot in problem.world.memories or len(own) <= _FEW
        ]
        times = Times(problem, self._cheapest, concerned.union(awake))
        recommended, avoid, risks, first_due = [], [], list[Risk](), None
        for activity, own in others.items():
            callers = [rule for rule in self._owing if helpful[rule.number] >> activity & 1]
            offers = Offers(problem, self._judge, times, activity, callers, own, self._truth)
            try:
                offers.judge_all()
                if first and first.activity == activity:
                    self._offer_first(offers, course)
            except UnprovenError:
                self._exact = False
            for offer, boxes in offers.recommended.items():
                recommended.append(self._recommendation(offers, offer, boxes))
                if first and offers.menu.contains(boxes, first) and offer.due is not None:
                    first_due = self._now + offer.due
            avoid += [
                (self._events(offers, boxes, victims), rise)
                for (rise, victims), boxes in offers.avoid.items()
            ]
            risks += self._risks(offers)
        tipping = times.tipping() if course else None
        advice = dated.advice._replace(
            exact=self._exact,
            recommended=recommended,
            recommended_if_first=recommended,
            avoid=avoid,
            risks=risks,
        )
        return Dated(
            advice, dated.times, first_due, None if tipping is None else self._now + tipping
        )

    def _others(self, activity: int) -> list[Rule]:
        """Those that have a say in such an event."""
        means, counts = self._problem.means, self._problem.counts
        known = means.rules({*self._automata, *frozenset().union(*self._groups)})
        seeing = [rule for rule in known if rule.listens(means.stage.alphabet) >> activity & 1]
        found = {rule.number: rule for rule in (*seeing, *self._adviser.fearing(activity))}
        return [rule for number, rule in found.items() if counts(number)]

    def _offer_first(self, offers: Offers, course: Course) -> None:
        problem = self._problem
        unmet = problem.play(course).offended.keys()
        in_need = frozenset(problem.play(course[1:]).offended.keys() - unmet)
        offers.offer_first(course, problem.without(unmet).works, in_need)

    def _events(
        self, offers: Offers, boxes: Sequence[Box], because: Collection[int]
    ) -> Recommendation:
        menu = offers.menu
        name = self._problem.means.stage.alphabet.activities[menu.activity]
        example = menu.example(menu.act(boxes[0]))
        return Recommendation(name, menu.when(boxes), example, because=self._adviser.names(because))

    def _recommendation(self, offers: Offers, offer: Offer, boxes: Sequence[Box]) -> Recommendation:
        menu, now = offers.menu, self._now
        outcomes = [
            Outcome(
                menu.when([menu.result_of(box)]),
                menu.example(menu.act(box), found=True),
                max(0, harm.rise) if harm else 0,
            )
            for box, harm in offers.results.get(boxes[0], ())
        ]
        return replace(
            self._events(offers, boxes, offer.because),
            due=None if offer.due is None else stamp(now + offer.due),
            not_before=stamp(now + offer.not_before) if offer.not_before else None,
            outcomes=tuple(sorted(outcomes, key=lambda outcome: outcome.cost_best)),
        )

    def _risks(self, offers: Offers) -> Iterator[Risk]:
        menu, risks = offers.menu, dict[tuple[int, ...], Risk]()
        for choice in [box for boxes in offers.recommended.values() for box in boxes]:
            for box, harm in offers.results.get(choice, ()):
                for conflict in (
                    map(tuple, map(sorted, harm.conflicts)) if harm and harm.rise > 0 else ()
                ):
                    when = menu.when([menu.result_of(box)])
                    risks.setdefault(
                        conflict, Risk(menu.activity, conflict, when, harm.rise if harm else 0)
                    )
        return iter([risks[each] for each in sorted(risks)])


def _helpful(rule: Rule) -> int:
    return rule.reach.helps if rule.reach else asked_by(rule)
