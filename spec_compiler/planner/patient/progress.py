"""Whether a step brings a component closer to being met."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

from spec_compiler.automata.continuous.rules import Part, Rule
from spec_compiler.automata.patient.forms import Goal, Never
from spec_compiler.automata.patient.frozen import visible
from spec_compiler.automata.trackers.tracker import Tracker
from spec_compiler.planner.patient.world import Stage, Step, World
from spec_compiler.planner.solver import Engine


class Progress:
    def __init__(self, stage: Stage, engine: Engine) -> None:
        self._stage, self._engine = stage, engine

    def helped(self, world: World, step: Step, rules: Sequence[Rule]) -> dict[int, list[int]]:
        """Those of the components that the step helps, each with the slots of the helped parts.

        To lift a component is not to help it.
        """
        stage = self._stage
        before = stage.waited(stage.part_of(world, rules), step.time, rules)
        change = stage.after(before, stage.occurrence(step), rules)
        found = {
            rule.number: [
                p.seat.slot for p in rule.parts if self._helps(rule, p, before, change.world)
            ]
            for rule in rules
            if rule.number not in change.offended and rule.number not in change.lifted
        }
        return {number: slots for number, slots in found.items() if slots}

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
        """Whether a state or a series has moved the way that the component's condition needs."""
        assert rule.reach is not None
        terms, (up, down) = self._stage.terms, rule.reach.calls
        was = {each[:2] for each in before.patient.held if each[3] is None}
        now = {each[:2] for each in after.patient.held if each[3] is None}
        earlier, risen = dict(before.patient.series), 0
        for number, entries in set(after.patient.series) - set(before.patient.series):
            bit = terms.bits[terms.series[number]]
            is_new = not visible(earlier.get(number, ()), is_demanded=True)
            risen |= (
                bit & rule.reach.demands * is_new if bit & terms.constant else bit * bool(entries)
            )
        lacking = terms.counts | ~reduce(or_, [terms.of_key(*each) for each in was], 0)
        return (
            any(terms.of_key(*each) & up & lacking for each in now - was)
            or any(terms.of_key(*each) & down for each in was - now)
            or bool(risen & up)
        )
