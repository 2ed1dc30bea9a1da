"""Everything that `guidewatch check` reports."""

from collections.abc import Callable, Collection, Iterable, Sequence

from msgspec import Struct

from spec_compiler.authoring.histories import Histories
from spec_compiler.authoring.lint import lint
from spec_compiler.authoring.obstacles import History, Obstacles, assessed
from spec_compiler.authoring.outweighed import outweighed
from spec_compiler.authoring.pairs import Pairs
from spec_compiler.authoring.stories.phrases import written_time
from spec_compiler.automata.compiler import Compiled
from spec_compiler.monitor.continuing import assessor_for
from spec_compiler.monitor.monitor import Monitor
from spec_compiler.planner.records import Option, PlanStep
from spec_compiler.planner.search import Move

_FALLS_SILENT = (
    "in trace mode a component alerts once, and is silent after its first violation; to have every "
    'breach reported and overdue care stay owed, put mode = "continuous" at the top of the manifest'
)
_NAMES_SHOWN = 5
_MAX_RIVALS = 50
_ENOUGH_CONFLICTS = 100

Names = tuple[str, ...]
Progress = Callable[[Sequence[int]], Iterable[int]]


class ComponentSummary(Struct):
    name: str
    cost: int
    description: str | None
    states: int


class PossibleConflict(Struct, omit_defaults=True):
    components: tuple[str, ...]
    history: list[PlanStep]
    then_wait: str | None = None
    """The time that has to pass after the history, such as `72h`."""


class Report(Struct, omit_defaults=True):
    name: str
    spec: str
    components: list[ComponentSummary]
    cost_best: int
    exact: bool
    conflicts: tuple[tuple[str, ...], ...]
    options: tuple[Option, ...]
    possible_conflicts: list[PossibleConflict]
    warnings: list[str]
    notes: tuple[str, ...] = ()
    """What is worth knowing, but need not be a mistake."""


def check(compiled: Compiled, budget: int, progress: Progress = iter) -> Report:
    monitor = Monitor(compiled, budget)
    start = assessor_for(compiled, budget).at_start()
    warnings = [*monitor.notes, *lint(compiled, start)]

    possible, unfinished = _possible_conflicts(compiled, monitor, start.conflicts, progress)
    known = {conflict: History(steps) for conflict, steps in possible.items()}
    if compiled.terms is not None:
        more, unsearched = _of_the_patient(compiled, monitor, {*start.conflicts, *known}, progress)
        known, unfinished = known | more, list(dict.fromkeys(unfinished + unsearched))
    warnings += outweighed(compiled.specification, monitor, start, known)
    if unfinished:
        warnings.append(_searched_in_part(unfinished))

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
        possible_conflicts=[
            PossibleConflict(conflict, list(steps), written_time(wait) if wait else None)
            for conflict, (steps, wait) in known.items()
        ],
        warnings=warnings,
        notes=() if monitor.continuous else (_FALLS_SILENT,),
    )


def _searched_in_part(rules: Sequence[str]) -> str:
    names = ", ".join(map(repr, rules[:_NAMES_SHOWN]))
    more = f" and {len(rules) - _NAMES_SHOWN:,} more" if rules[_NAMES_SHOWN:] else ""
    return (
        f"more conflicts may arise than are shown for {names}{more}, which link too many or too "
        "large guidelines to search in full; the monitoring of cases is not affected, and a story "
        "for `guidewatch test` can try the cases that matter"
    )


def _possible_conflicts(
    compiled: Compiled, monitor: Monitor, at_start: Collection[Names], progress: Progress
) -> tuple[dict[Names, list[PlanStep]], list[str]]:
    """Each with a history. Also the rules that could not be searched in full."""
    histories, pairs, alphabet = Histories(compiled), Pairs(compiled), compiled.alphabet
    names = [each.name for each in compiled.components]
    possible: dict[Names, list[PlanStep]] = {}
    unfinished = []

    def steps(moves: list[Move]) -> list[PlanStep]:
        return [PlanStep(alphabet.activities[m.activity], alphabet.attributes(*m)) for m in moves]

    for rule in progress(histories.rules):
        found, complete = histories.of_rule(rule)
        # Where one constraint stood for its file, or a relaxation for a tracker, the true conflict
        # may be a smaller one. In continuous mode a component outlives its automaton.
        certain = len(compiled.slots[rule]) == 1 and not (compiled.trackers or monitor.continuous)
        for numbers, moves in found.items():
            conflict = tuple(names[number] for number in numbers)
            if moves and (certain or _arises(monitor, conflict, steps(moves))):
                possible.setdefault(conflict, steps(moves))
        rivals = pairs.rivals(rule)
        for rival in rivals[:_MAX_RIVALS]:
            conflict = tuple(names[number] for number in sorted((rule, rival)))
            if conflict not in possible and conflict not in at_start:
                guesses = map(steps, pairs.histories(rule, rival))
                if history := next((h for h in guesses if _arises(monitor, conflict, h)), None):
                    possible[conflict] = history
        if not complete or len(rivals) > _MAX_RIVALS:
            unfinished.append(names[rule])
    return possible, unfinished


def _of_the_patient(
    compiled: Compiled, monitor: Monitor, known: set[Names], progress: Progress
) -> tuple[dict[Names, History], list[str]]:
    """Likewise, where states and past values have a part."""
    obstacles, possible, unfinished = Obstacles(compiled), dict[Names, History](), []
    for duty in progress(obstacles.duties):
        is_wanted = len(possible) < _ENOUGH_CONFLICTS
        found, complete = obstacles.of_duty(duty, known) if is_wanted else ({}, False)
        for conflict, history in found.items():
            if conflict in assessed(monitor, history).conflicts:
                known.add(conflict)
                possible[conflict] = history
        if not complete:
            unfinished.append(compiled.components[duty].name)
    return possible, unfinished


def _arises(monitor: Monitor, conflict: Names, steps: list[PlanStep]) -> bool:
    return conflict in assessed(monitor, History(steps)).conflicts
