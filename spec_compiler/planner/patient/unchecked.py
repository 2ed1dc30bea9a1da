"""Each rule's own next steps, for when the planner has given up on weighing them together."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.situations import Situation
from spec_compiler.model.times import stamp
from spec_compiler.planner.patient.candidates import Candidates
from spec_compiler.planner.patient.describing import entry_for
from spec_compiler.planner.patient.menus import Box
from spec_compiler.planner.patient.moves import asked_by
from spec_compiler.planner.patient.offers import MAX_MOMENTS
from spec_compiler.planner.patient.problem import Means
from spec_compiler.planner.patient.world import Step, World
from spec_compiler.planner.records import Recommendation


class Unchecked:
    """It takes no search, and so no budget.

    The only check is that no step breaches or worsens a rule that costs as much or more.
    """

    def __init__(self, compiled: Compiled, means: Means) -> None:
        self._compiled, self._menus, self._progress = compiled, means.menus, means.progress

    def steps(self, numbers: Iterable[int], situation: Situation) -> list[Recommendation]:
        """For each of these components, the events that would help it."""
        stage = self._menus.stage
        world, rules = stage.world(situation), stage.rules
        harms = [
            (n, 0) for n, rule in rules.items() if stage.is_harm(n) and rule.owes(world.memories)
        ]
        world = world._replace(harms=tuple(harms))
        joined: dict[object, Recommendation] = {}
        for number in numbers:
            own = list(self._of(rules[number], world, situation))
            for entry in [each for each in own if not each.not_before] or own:
                key = (entry.activity, entry.when, entry.due, entry.not_before, entry.urgent)
                because = (*joined[key].because, *entry.because) if key in joined else entry.because
                joined[key] = replace(entry, because=because)
        return list(joined.values())

    def _of(self, rule: Rule, world: World, situation: Situation) -> Iterator[Recommendation]:
        menus, stage, now = self._menus, self._menus.stage, situation.now
        own, is_harm = stage.part_of(world, [rule]), stage.is_harm(rule.number)
        dues = [since + t.window.most for t, since in stage.deadlines(own) if t.window]
        times = [t for t in (0, *stage.moments(own)[:MAX_MOMENTS]) if t <= min(dues, default=t)]
        helpful = rule.reach.helps if rule.reach else asked_by(rule)
        for activity in diagrams.bits(helpful & menus.plannable):
            others = [*menus.fearing[activity], *stage.plain_listeners(activity)]
            truth = stage.terms.truth(world.patient)
            candidates = Candidates(menus, world, truth, activity, [rule], others)
            menu, is_end = candidates.menu, menus.enders >> activity & 1
            found: dict[tuple[int, bool, Box], list[Box]] = {}
            for wanted in menu.cells(menu.whole, [rule.number]) or menu.some_cells():
                steps = [Step(menu.act(wanted), time) for time in times[: 1 if is_harm else None]]
                time = next((s.time for s in steps if self._progress.helped(own, s, [rule])), None)
                cells, is_partial = ([], False) if time is None else candidates.cells(wanted)
                for choice, results in menu.by_choice(cells).items():
                    if any(
                        self._is_safe(Step(menu.act(r), time or 0), rule, world, situation)
                        for r in results
                    ):
                        found.setdefault(
                            (time or 0, is_partial, choice[:1] if is_end else ()), []
                        ).append(choice)
            for (time, is_partial, _), boxes in found.items():
                yield replace(
                    entry_for(self._compiled, menu, boxes, [rule.number]),
                    due=stamp(now + min(dues)) if dues else None,
                    not_before=stamp(now + time) if time else None,
                    urgent=is_harm,
                    partial=is_partial,
                    unchecked=True,
                )

    def _is_safe(self, step: Step, rule: Rule, world: World, situation: Situation) -> bool:
        components = self._compiled.components

        def counts(number: int) -> bool:
            is_as_dear = components[number].cost >= components[rule.number].cost
            return is_as_dear and number not in situation.excused

        return not self._menus.stage.offends(world, step, counts)
