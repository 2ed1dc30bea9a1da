"""What starts and stops each component, and which activities a plan may have."""

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.diagrams import Region
from spec_compiler.automata.lifecycle import Lifecycle
from spec_compiler.errors import SpecificationError
from spec_compiler.model.formulas import FALSE, Activity, Formula, any_of, atoms, breached_in
from spec_compiler.model.results import Results
from spec_compiler.model.specification import Form, Specification
from spec_compiler.model.terms import by_time, grounds


def breach_activities(specification: Specification, alphabet: Alphabet) -> int:
    if not specification.continuous:
        return 0
    for condition in (specification.ends_on, specification.stops_on):
        for atom in atoms(condition or FALSE):
            if isinstance(atom, Activity) and breached_in(atom.name):
                raise SpecificationError(
                    f"only a component can watch {atom.name}, not the whole specification",
                    specification.where,
                )
    return sum([1 << a for a, name in enumerate(alphabet.activities) if breached_in(name or "")])


def plannable_activities(specification: Specification, alphabet: Alphabet) -> int:
    """What lifts every component is of no use to a plan, unless one of them asks for it."""
    unplanned = sum({1 << alphabet.numbers[name] for name in specification.unplanned})
    if specification.stops_on is not None:
        tests = grounds(atom for each in specification.components for atom in each.atoms())
        names = [atom.name for atom in tests if isinstance(atom, Activity)]
        names += [n for each in specification.components for n in each.model.declared_activities]
        named = sum({1 << alphabet.numbers[name] for name in names})
        others = diagrams.complement(alphabet.region(specification.stops_on))
        unplanned |= ~(alphabet.activities_in(others) | named)
    return alphabet.every_activity & ~unplanned


def lifecycles(
    specification: Specification, alphabet: Alphabet, plannable: int
) -> dict[str, Lifecycle]:
    def region(condition: Formula | None) -> Region | None:
        return None if condition is None else alphabet.region(condition)

    results, lives = Results(specification), {}
    for component in specification.components:
        starts = component.starts_on
        stops = any_of(specification.stops_on or FALSE, component.stops_on or FALSE)
        sure_stop = alphabet.region(results.regardless(stops))
        # A net or a constraint branches on a result, so that its advice can price each outcome.
        is_form = isinstance(component.model.parts[0], Form)
        sure_starts = results.regardless(starts) if starts and is_form else starts
        lives[component.name] = Lifecycle(
            start=region(starts),
            stop=alphabet.region(stops),
            planned_stop=diagrams.both(sure_stop, alphabet.activity_region(plannable)),
            supposed=(region(sure_starts), sure_stop),
            restarts=len(component.model.parts) == 1,
            keeps_overdue=component.keeps_overdue,
            by_time=(region(starts and by_time(starts)), alphabet.region(by_time(stops))),
        )
    return lives
