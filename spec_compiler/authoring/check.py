"""Everything that `guidewatch check` reports."""

from collections.abc import Callable, Iterable, Sequence

from msgspec import Struct

from spec_compiler.authoring.histories import Histories
from spec_compiler.authoring.lint import lint
from spec_compiler.automata.compiler import Compiled
from spec_compiler.model.times import stamp
from spec_compiler.monitor.continuing import assessor_for
from spec_compiler.monitor.monitor import Monitor
from spec_compiler.monitor.records import Event
from spec_compiler.planner.records import Option, PlanStep


class ComponentSummary(Struct):
    name: str
    cost: int
    description: str | None
    states: int


class PossibleConflict(Struct):
    components: tuple[str, ...]
    history: list[PlanStep]


class Report(Struct):
    name: str
    spec: str
    components: list[ComponentSummary]
    cost_best: int
    exact: bool
    conflicts: tuple[tuple[str, ...], ...]
    options: tuple[Option, ...]
    possible_conflicts: list[PossibleConflict]
    warnings: list[str]


def check(
    compiled: Compiled, budget: int, progress: Callable[[Sequence[int]], Iterable[int]] = iter
) -> Report:
    monitor = Monitor(compiled, budget)
    start = assessor_for(compiled, budget).at_start()
    warnings = [*monitor.notes, *lint(compiled, start)]

    histories, alphabet = Histories(compiled), compiled.alphabet
    possible: dict[tuple[str, ...], list[PlanStep]] = {}
    for rule in progress(histories.rules):
        found, complete = histories.of_rule(rule)
        if not complete:
            component = compiled.components[rule]
            warnings.append(
                f"{component.where}: {component.name!r} links too much to search in full, "
                "so it may have more possible conflicts than are shown"
            )
        for conflict, moves in found.items():
            names = tuple(compiled.components[number].name for number in conflict)
            steps = [
                PlanStep(alphabet.activities[m.activity], alphabet.attributes(*m)) for m in moves
            ]
            # Where one constraint stood for its file, or a relaxation for a tracker, the true
            # conflict may be a smaller one.
            certain = len(compiled.slots[rule]) == 1 and not compiled.trackers
            if steps and (certain or _arises(monitor, names, steps)):
                possible.setdefault(names, steps)

    states = {
        component.name: sum(len(compiled.automata[slot]) for slot in slots)
        for component, slots in zip(compiled.components, compiled.slots, strict=True)
    }
    return Report(
        name=monitor.name,
        spec=monitor.fingerprint,
        components=[
            ComponentSummary(each.name, each.cost, each.description, states[each.name])
            for each in compiled.specification.components
        ],
        cost_best=start.cost_best,
        exact=start.exact,
        conflicts=start.conflicts,
        options=start.options,
        possible_conflicts=[PossibleConflict(*each) for each in possible.items()],
        warnings=warnings,
    )


def _arises(monitor: Monitor, conflict: tuple[str, ...], history: list[PlanStep]) -> bool:
    *earlier, last = [Event("", step.activity, step.attributes, stamp(0)) for step in history]
    state = None
    for event in earlier:
        state, _ = monitor.step(state, event, quiet=True)
    return conflict in monitor.step(state, last)[1][0].conflicts
