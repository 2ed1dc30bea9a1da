"""What `every` asks for next, which is advised although nothing is owed yet."""

from collections.abc import Callable, Iterator, Sequence

from msgspec.structs import replace

from spec_compiler.automata import diagrams, situations
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.patient.forms import Every
from spec_compiler.automata.situations import Situation, Situations
from spec_compiler.model.times import parsed, stamp
from spec_compiler.planner.outlook import Outlook
from spec_compiler.planner.patient.candidates import Candidates
from spec_compiler.planner.patient.describing import entry_for
from spec_compiler.planner.patient.menus import Box, Menu, Menus
from spec_compiler.planner.patient.world import Act, Change, Step, World
from spec_compiler.planner.records import Recommendation


class Routine:
    """`price` gives the best cost after a supposed event."""

    def __init__(
        self,
        compiled: Compiled,
        menus: Menus,
        moves: Situations,
        price: Callable[[Situation, situations.Step], int],
    ) -> None:
        self._compiled, self._menus, self._situations, self._price = compiled, menus, moves, price
        self._rules = {
            r.parts[0].seat.slot: r for r in compiled.rules if isinstance(r.parts[0], Every)
        }

    def added_to(self, outlook: Outlook, situation: Situation, world: World) -> Outlook:
        events = [
            event
            for track in situation.tracks
            if (rule := self._rules.get(track.slot))
            and rule.number not in situation.excused
            and (due := self._situations.deadline(track)) is not None
            for event in self._next(rule, due, situation, world, outlook.cost_best)
        ]
        return (
            outlook._replace(recommended=_joined(outlook.recommended, events))
            if events
            else outlook
        )

    def _next(
        self, rule: Rule, due: int, situation: Situation, world: World, cost: int
    ) -> Iterator[Recommendation]:
        for menu, cells in routine_care(self._menus, rule, world):
            by_time: dict[int, list[Box]] = {}
            for choice, results in menu.by_choice(cells).items():
                times = [
                    self._harmless_from(menu.act(each), world, situation, cost) for each in results
                ]
                if in_time := [t for t in times if t is not None and situation.now + t <= due]:
                    by_time.setdefault(min(in_time), []).append(choice)
            for time, boxes in by_time.items():
                entry = entry_for(self._compiled, menu, boxes, [rule.number])
                wait = stamp(situation.now + time) if time else None
                yield replace(entry, due=stamp(due), not_before=wait)

    def _harmless_from(self, act: Act, world: World, situation: Situation, cost: int) -> int | None:
        menus, stage = self._menus, self._menus.stage
        if not (_may_mind(menus, act.activity) or menus.endings >> act.activity & 1):
            return 0
        step = self._situations.step(act.activity, dict(act.attributes), situation.now)
        if self._price(situation, step) <= cost:
            return 0

        def offends(time: int) -> bool:
            return bool(stage.offends(world, Step(act, time), lambda n: n not in situation.excused))

        return (
            next((t for t in stage.moments(world) if not offends(t)), None) if offends(0) else None
        )


def routine_care(menus: Menus, rule: Rule, world: World) -> list[tuple[Menu, list[Box]]]:
    """The events that an `every` asks for, as finely as the rules that may mind tell them apart."""
    stage, (part,), found = menus.stage, rule.parts, []
    assert isinstance(part, Every)

    def is_care(change: Change) -> bool:
        return bool(part.waits_since(change.world.memories.get(part.seat.slot, part.stopped)))

    overdue, truth = (
        world._replace(memories={part.seat.slot: part.owed}),
        stage.terms.truth(world.patient),
    )
    for activity in diagrams.bits((part.awaited((), 0) or 1) & menus.plannable):
        candidates = Candidates(menus, world, truth, activity, [rule], _may_mind(menus, activity))
        menu = candidates.menu
        cells = [
            cell
            for cell in candidates.cells(menu.whole)[0]
            if is_care(stage.after(overdue, stage.occurrence(Step(menu.act(cell))), [rule]))
        ]
        found += [(menu, cells)] if cells else []
    return found


def _may_mind(menus: Menus, activity: int) -> list[Rule]:
    return [*menus.fearing[activity], *menus.stage.plain_listeners(activity)]


def _joined(
    recommended: Sequence[Recommendation], routine: Sequence[Recommendation]
) -> tuple[Recommendation, ...]:
    """One entry for the same events, with the first time by which anybody needs them."""
    events = list(recommended)
    for new in routine:
        for place, old in enumerate(events):
            if (old.activity, old.when, old.not_before) == (new.activity, new.when, new.not_before):
                due = old.due if old.urgent else min(filter(None, (old.due, new.due)), key=parsed)
                events[place] = replace(
                    old, due=due, because=tuple(sorted({*old.because, *new.because}))
                )
                break
        else:
            events.append(new)
    return tuple(sorted(events, key=lambda event: event.activity or ""))
