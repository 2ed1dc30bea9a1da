"""Reads a case's recommendations as a whole: their order, and which of them are a choice."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from msgspec.structs import replace

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.patient.forms import Every, Goal
from spec_compiler.model.specification import SEVERITIES
from spec_compiler.model.times import microseconds, parsed
from spec_compiler.planner.outlook import Outlook
from spec_compiler.planner.patient.problem import Means
from spec_compiler.planner.patient.world import Act, FixedMemories, Step, World
from spec_compiler.planner.records import Alternatives, Recommendation

_Way = frozenset[int]
"""Entries to be done together, by their positions."""


class Arranger:
    def __init__(self, compiled: Compiled, means: Means) -> None:
        self._menus, self._stage, self._progress = means.menus, means.stage, means.progress
        self._rules = {
            each.name: self._stage.rules[n] for n, each in enumerate(compiled.components)
        }
        self._ways = lru_cache(maxsize=5_000)(self._find_ways)
        self._gravities = {
            each.name: (SEVERITIES.index(each.severity), each.cost)
            for number, each in enumerate(compiled.components)
            if self._stage.is_harm(number)
        }

    def arranged(self, outlook: Outlook, world: World, now: int) -> Outlook:
        """With the most pressing advice first, and with its `alternatives`."""
        entries = sorted(map(self._marked, outlook.recommended), key=self._pressure, reverse=True)
        planned = [
            Act(self._number(s.activity), tuple(sorted(s.attributes.items()))) for s in outlook.plan
        ]
        steps = [self._step(each, now) for each in entries]
        choices = self._choices(entries, steps, planned, world)
        if ending := self._ending(entries, steps, choices, world):
            kept = [
                each for each in entries if not ending.issuperset(each.because) or self._stays(each)
            ]
            if len(kept) < len(entries):
                return self.arranged(outlook._replace(recommended=tuple(kept)), world, now)
        alternatives = [
            Alternatives(name, tuple(sorted(sorted([tuple(sorted(way)) for way in ways]), key=len)))
            for name, ways in choices.items()
        ]
        return outlook._replace(recommended=tuple(entries), alternatives=tuple(alternatives))

    def _marked(self, entry: Recommendation) -> Recommendation:
        """A stop that only goals with time to spare ask for is the end of a course."""
        is_stop = (self._menus.enders & ~self._menus.starters) >> self._number(entry.activity) & 1
        if not is_stop or not entry.due or entry.overdue or entry.not_before:
            return entry
        are_goals = all(isinstance(self._rules[name].parts[0], Goal) for name in entry.because)
        return replace(entry, ends_course=True) if are_goals else entry

    def _pressure(self, entry: Recommendation) -> tuple[int, ...]:
        """Urgent steps go by the severity and then the cost of their harm. Overdue care is next."""
        if not entry.urgent:
            return False, entry.overdue, not entry.ends_course
        return True, *max([self._gravities.get(name, ()) for name in entry.because])

    def _number(self, activity: str | None) -> int:
        return self._stage.alphabet.numbers[activity]

    def _step(self, entry: Recommendation, now: int) -> Step:
        """Its example, with a result that keeps the best cost if it has several."""
        values = {**entry.example, **(entry.outcomes[0].example if entry.outcomes else {})}
        time = microseconds(parsed(entry.not_before)) - now if entry.not_before else 0
        return Step(Act(self._number(entry.activity), tuple(sorted(values.items()))), time)

    def _choices(
        self,
        entries: Sequence[Recommendation],
        steps: Sequence[Step],
        planned: Sequence[Act],
        world: World,
    ) -> dict[str, list[_Way]]:
        """For each component that leaves a choice, its ways."""
        places: dict[str, list[int]] = defaultdict(list)
        for place, entry in enumerate(entries):
            for name in entry.because:
                places[name].append(place)
        choices: dict[str, list[_Way]] = {}
        for name, own in places.items():
            if len(own) > 1:
                rule, own_steps = self._rules[name], tuple([steps[place] for place in own])
                part = self._stage.part_of(world, [rule])
                part = part._replace(memories=FixedMemories(part.memories))
                in_plan = frozenset([step.act for step in own_steps if step.act in planned])
                found = self._ways(rule.number, own_steps, in_plan, part)
                ways = [frozenset([own[each] for each in way]) for way in found]
                choices |= {name: ways} if len(ways) > 1 else {}
        return choices

    def _find_ways(
        self, number: int, steps: Sequence[Step], planned: Collection[Act], world: World
    ) -> list[_Way]:
        """From each step that helps the component, on through the others for as long as they do."""
        rule = self._stage.rules[number]
        if isinstance(part := rule.parts[0], Every):
            world = world._replace(memories={part.seat.slot: part.owed})
        helpful = [p for p, step in enumerate(steps) if self._progress.helped(world, step, [rule])]
        found: dict[_Way, None] = {}
        for first in range(len(helpful)):
            way, is_met = self._taken(rule, steps, [*helpful[first:], *helpful[:first]], world)
            for place in way[:-1] if is_met else ():
                fewer, is_met = self._taken(rule, steps, [p for p in way if p != place], world)
                way = fewer if is_met else way
            found[frozenset(way)] = None
        ways = [way for way in found if not any(other < way for other in found)]
        # The other steps prepare for the plan's own way, or make up for what that way stops.
        if (others := frozenset(range(len(steps))).difference(helpful)) and ways:
            own = [way for way in ways if all(steps[p].act in planned for p in way)][:1]
            ways = [*[way for way in ways if way not in own], others.union(*own)]
        return ways

    def _taken(
        self, rule: Rule, steps: Sequence[Step], order: Sequence[int], world: World
    ) -> tuple[list[int], bool]:
        """Those of the steps that help when they are tried in this order, and if they meet it."""
        stage, taken, now = self._stage, list[int](), 0
        for place in order:
            step = Step(steps[place].act, max(now, steps[place].time))
            if taken and not rule.owes(world.memories):
                break
            if self._progress.helped(world, step, [rule]):
                world = stage.waited(world, now := step.time, [rule])
                world = stage.after(world, stage.occurrence(step), [rule]).world
                taken.append(place)
        return taken, not rule.owes(world.memories)

    def _ending(
        self,
        entries: Sequence[Recommendation],
        steps: Sequence[Step],
        choices: Mapping[str, list[_Way]],
        world: World,
    ) -> set[str]:
        """The advised components that are stopped by urgent steps to which there is no choice."""
        stage, names = self._stage, dict.fromkeys([n for each in entries for n in each.because])
        rules = {name: self._rules[name] for name in names if self._rules[name].life.stop}
        ending: set[str] = set()
        for place, entry in enumerate(entries if rules else ()):
            if entry.urgent and any(
                all(place in way for way in choices.get(n, ())) for n in entry.because
            ):
                event = stage.occurrence(steps[place])
                world = stage.after(world, event, ()).world
                ending.update([name for name, rule in rules.items() if rule.is_stopped_by(event)])
        return ending

    def _stays(self, entry: Recommendation) -> bool:
        """A test does no harm, and is missed if the drug is not stopped after all."""
        return entry.urgent or bool(self._stage.terms.results.read.get(entry.activity or ""))
