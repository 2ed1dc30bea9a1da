"""Whom one event would help, and what it would do to the best cost."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from spec_compiler.automata.continuous.rules import Part, Rule
from spec_compiler.automata.patient.forms import Goal, Never
from spec_compiler.automata.trackers.tracker import Tracker
from spec_compiler.planner.hitting_sets import Conflicts
from spec_compiler.planner.patient.problem import Options, Problem
from spec_compiler.planner.patient.search import Allowed
from spec_compiler.planner.patient.world import Act, Step, World
from spec_compiler.planner.solver import Engine

_WITNESSES = 3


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
        engine: Engine,
        conflicts: Conflicts,
        cheapest: Sequence[Collection[int]],
    ) -> None:
        self._problem, self._engine, self._stage = problem, engine, problem.means.stage
        self._conflicts, self._cheapest = conflicts, cheapest
        self._best = engine.hitting_sets.choice(cheapest[0]).cost

    def helped(self, act: Act, time: int, rules: Sequence[Rule]) -> dict[int, list[int]]:
        """Those of the components, each with its slots that the event helps."""
        stage = self._stage
        before = stage.waited(stage.part_of(self._problem.world, rules), time, rules)
        change = stage.after(before, stage.occurrence(Step(act, time)), rules)
        self._problem.budget.spend(10 + len(rules))
        found = {
            rule.number: [
                p.seat.slot for p in rule.parts if self._helps(rule, p, before, change.world)
            ]
            for rule in rules
            if rule.number not in change.offended
        }
        return {number: slots for number, slots in found.items() if slots}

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
        """Those of the `helped` for which some cheapest plan begins with the event."""
        after, change = self._problem.after(act)
        served: set[int] = set()
        for given_up in self._cheapest:
            kept = set(helped).difference(given_up)
            if kept - served and set(change.offended).issubset(given_up):
                before, rest = self._problem.without(given_up), after.without(given_up)
                if change.world.patient.held == before.world.patient.held:
                    served |= kept if rest.solve().course is not None else set()
                elif self._is_needed(before, rest):
                    served |= kept
        return frozenset(served)

    def harm(self, act: Act) -> Harm:
        after, change = self._problem.after(act)
        offended, choice = frozenset(change.offended), self._engine.hitting_sets.choice
        known = frozenset([each for each in self._conflicts if each.isdisjoint(offended)])
        options = Options(after.without(offended), self._engine.hitting_sets, known)
        rise = choice(offended).cost + options.options(1)[0].cost - self._best
        return Harm(rise, offended.union(*options.conflicts - known), options.conflicts - known)

    def _is_needed(self, before: Problem, after: Problem) -> bool:
        """Whether some plan needs the event, and would not work with it and others left out."""
        forbidden: frozenset[Act] = frozenset()
        for _ in range(_WITNESSES):
            if (course := after.solve(allowed=Allowed(forbidden)).course) is None:
                return False
            if not (shorter := before.shortcut(after.trimmed(course))):
                return shorter is None
            forbidden |= {shorter[0].act}
        return False

    def _helps(self, rule: Rule, part: Part, before: World, after: World) -> bool:
        old, new = rule.view(part, before.memories), rule.view(part, after.memories)
        if old.accepting or new.dead:
            return False
        if isinstance(part, Never | Goal):
            return new.accepting or self._leans(rule, before, after)
        memories = [world.memories.get(part.seat.slot, part.fresh) for world in (before, after)]
        if isinstance(part, Tracker) and (old is new or part.follows_time):
            return new.accepting or part.served(*memories)
        return old is not new and self._engine.helps(old, new)

    def _leans(self, rule: Rule, before: World, after: World) -> bool:
        """Whether a state or a series has moved the way that the component wants."""
        assert rule.reach is not None
        terms, (up, down) = self._stage.terms, rule.reach.wants
        was = {each[:2] for each in before.patient.held if each[3] is None}
        now = {each[:2] for each in after.patient.held if each[3] is None}
        readings = [terms.reading(world.patient) for world in (before, after)]
        return (
            any(terms.of_key(*each) & up for each in now - was)
            or any(terms.of_key(*each) & down for each in was - now)
            or bool((readings[0].truth ^ readings[1].truth) & up)
            or any(
                terms.bits[terms.series[n]] & up & ~down
                for n, _ in set(after.patient.series) - set(before.patient.series)
            )
        )
