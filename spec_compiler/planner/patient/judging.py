"""Whom one event would help, and what it would do to the best cost."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.planner.budget import Budget, OutOfStepsError
from spec_compiler.planner.hitting_sets import Conflicts, HittingSets
from spec_compiler.planner.patient.problem import Options, Problem
from spec_compiler.planner.patient.search import Allowed
from spec_compiler.planner.patient.world import Act, Course, Step, World

_STEPS_FOR_ANOTHER_WAY = 25_000
"""To prove that there is none can mean trying a year of starts and stops, an hour apart."""


class Harm(NamedTuple):
    rise: int
    victims: frozenset[int]
    conflicts: Conflicts
    """Those that are new."""


class Judge:
    """`cheapest` has what each of the cheapest options gives up."""

    def __init__(
        self,
        problem: Problem,
        hitting_sets: HittingSets,
        conflicts: Conflicts,
        cheapest: Sequence[Collection[int]],
    ) -> None:
        self._problem, self._hitting_sets, self._stage = problem, hitting_sets, problem.means.stage
        self._conflicts, self._cheapest = conflicts, cheapest
        self._best = hitting_sets.choice(cheapest[0]).cost

    def helped(self, act: Act, time: int, rules: Sequence[Rule]) -> dict[int, list[int]]:
        """Those of the components, each with its slots that the event helps."""
        self._problem.budget.spend(10 + len(rules))
        return self._problem.means.progress.helped(self._problem.world, Step(act, time), rules)

    def offends(self, act: Act, time: int) -> bool:
        """Whether, after nothing but a wait, it would be a breach that no cheapest option bears."""
        problem = self._problem
        offended = self._stage.offends(
            problem.actual or problem.world, Step(act, time), problem.counts
        )
        return not any(set(offended).issubset(given_up) for given_up in self._cheapest)

    def changes_states(self, act: Act, time: int) -> bool:
        stage, event = self._stage, self._stage.occurrence(Step(act, time))
        patient = stage.waited(self._problem.world, time, ()).patient
        return stage.terms.after(patient, event, supposed=True).patient.held != patient.held

    def served(self, act: Act, helped: Collection[int]) -> frozenset[int]:
        """Those of the `helped` for which some cheapest plan begins with the event.

        An event that changes a state, or only goes part of the way, has to be needed by that plan.
        """
        after, change = self._problem.after(act)
        is_vetted = change.world.patient.held != self._problem.world.patient.held or any(
            self._stands_still(rule, change.world) for rule in self._problem.means.rules(helped)
        )
        served: set[int] = set()
        for given_up in self._cheapest:
            kept = set(helped).difference(given_up)
            if kept - served and set(change.offended).issubset(given_up):
                before, rest = (
                    self._problem.without({*given_up, *change.lifted}),
                    after.without(given_up),
                )
                if (
                    self._is_needed(act, before, rest, kept)
                    if is_vetted
                    else rest.solve().course is not None
                ):
                    served |= kept
        return frozenset(served)

    def harm(self, act: Act) -> Harm:
        after, change = self._problem.after(act)
        offended, choice = frozenset(change.offended), self._hitting_sets.choice
        gone = offended.union(change.lifted)
        known = frozenset([each for each in self._conflicts if each.isdisjoint(gone)])
        options = Options(after.without(offended), self._hitting_sets, known)
        rise = choice(offended).cost + options.options(1)[0].cost - self._best
        new = options.conflicts - self._conflicts
        return Harm(rise, offended.union(*new), new)

    def _stands_still(self, rule: Rule, after: World) -> bool:
        """Whether a form's duty is as it was, so that the event went only part of the way."""
        part, before = rule.parts[0], self._problem.world
        slot = part.seat.slot
        return part.follows_time and after.memories.get(slot) == before.memories.get(slot)

    def _is_needed(
        self, act: Act, before: Problem, after: Problem, helped: Collection[int]
    ) -> bool:
        """Whether some plan needs the event, and would not work with it and others left out.

        Where a plan's other steps make the event needless, each of those is ruled out in turn.
        """
        rules, tried = before.means.rules(helped), [frozenset[Act]()]
        for forbidden in tried:
            allowed = Allowed(forbidden, onlookers=frozenset(helped))
            course = _another(after, allowed) if forbidden else after.solve().course
            if course is None:
                continue
            if (shorter := before.shortcut(course)) is None:
                return True
            others = list(self._doing_the_job(shorter, rules))
            # Where the event itself comes again, any step may be what makes this one needless.
            for other in [step.act for step in shorter] if act in others else others:
                if forbidden | {other} not in tried:
                    tried.append(forbidden | {other})
        return False

    def _doing_the_job(self, course: Course, rules: Sequence[Rule]) -> Iterator[Act]:
        """The steps by which the course first meets or lifts these components."""
        stage, progress = self._stage, self._problem.means.progress
        world = stage.part_of(self._problem.world, rules)
        for step in course:
            owing = [rule for rule in rules if rule.owes(world.memories)]
            helped, world = (
                progress.helped(world, step, owing),
                stage.waited(world, step.time, owing),
            )
            world = stage.after(world, stage.occurrence(step), owing).world
            if helped or not all(rule.owes(world.memories) for rule in owing):
                yield step.act
            rules = owing


def _another(problem: Problem, allowed: Allowed) -> Course | None:
    """A course of the allowed steps, if a short search finds it."""
    allowance = Budget(_STEPS_FOR_ANOTHER_WAY)
    try:
        return problem._replace(budget=allowance).solve(allowed=allowed).course
    except OutOfStepsError:
        return None
    finally:
        problem.budget.spend(_STEPS_FOR_ANOTHER_WAY - max(0, allowance.left))
