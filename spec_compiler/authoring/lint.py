"""Things in a specification that compile, but are probably not what was meant."""

from collections.abc import Iterator

from spec_compiler.authoring.lookalikes import lookalikes
from spec_compiler.authoring.misreadings import meets_itself, misreadings
from spec_compiler.authoring.patient_lint import patient_faults
from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.from_net import reachability_graph
from spec_compiler.model.nets import Net
from spec_compiler.model.relations import references
from spec_compiler.model.specification import Constraint, Specification
from spec_compiler.model.spelling import suggestion
from spec_compiler.model.terms import inner_name
from spec_compiler.planner.outlook import Outlook


def lint(compiled: Compiled, start: Outlook) -> list[str]:
    warnings = [*_pointless_components(compiled, start), *misreadings(compiled)]
    warnings += patient_faults(compiled.specification)
    for component in compiled.specification.components:
        for part in component.model.parts:
            if isinstance(part, Net):
                warnings += _net_faults(part, compiled)
    specification = compiled.specification
    return [*warnings, *lookalikes(specification), *_unused_mappings(specification)]


def _pointless_components(compiled: Compiled, start: Outlook) -> Iterator[str]:
    for number, component in enumerate(compiled.components):
        initial = [compiled.automata[slot][0] for slot in compiled.slots[number]]
        subject = f"{component.where}: {component.name!r}"
        if number in start.lost or (number,) in start.conflict_numbers:
            yield f"{subject} can never be met"
        elif compiled.slots[number][0] in compiled.patient_slots:
            continue  # its automata do not tell
        elif all(state.settled for state in initial):
            parts = [each for each in component.model.parts if isinstance(each, Constraint)]
            if not any(meets_itself(each, compiled.alphabet) for each in parts):  # that says why
                yield f"{subject} can never be violated"
        elif component.starts_on is not None and _doomed_by_starting(compiled, number):
            yield f"{subject} can never be met once it has started"


def _doomed_by_starting(compiled: Compiled, number: int) -> bool:
    component = compiled.components[number]
    assert component.starts_on is not None
    start = compiled.alphabet.region(component.starts_on)
    for slot in compiled.slots[number]:
        initial = compiled.automata[slot][0]
        outcomes = [
            target
            for activities, region in compiled.alphabet.by_activity(start)
            for activity in (diagrams.bits(activities) if region else ())
            for target, _ in diagrams.split(region, initial.on.get(activity, initial.otherwise))
        ]
        if all(target.dead for target in outcomes):
            return True
    return False


def _net_faults(net: Net, compiled: Compiled) -> Iterator[str]:
    written = set(net.initial_values).union(*(each.writes for each in net.transitions))
    firings = reachability_graph(net, compiled.alphabet).firings
    fires = {id(transition) for row in firings for transition, _ in row}
    for transition in net.transitions:
        read = {inner_name(each.attribute) for each in references(transition.guard)}
        for name in sorted(filter(None, read - written)):
            yield f"{transition.where}: the variable {name!r} is read but never written"
        if id(transition) not in fires:
            yield f"{transition.where}: the transition {transition.name!r} can never fire"


def _unused_mappings(specification: Specification) -> Iterator[str]:
    activities, attributes = specification.activities(), specification.attributes()
    named: list[tuple[str, str | None, set[str]]] = []
    for feed in specification.feeds():
        named += [("the age", feed.age, attributes), ("the sex", feed.sex, attributes)]
        for what, rule in feed.all_rules():
            named += [(what, name, activities) for name in (rule.activity, rule.ended)]
            own = (rule.attribute, rule.code_as, *rule.attributes)
            named += [(what, name, attributes) for name in own]
    triggers = specification.hl7.events if specification.hl7 else {}
    named += [(trigger, name, activities) for trigger, name in triggers.items()]
    for what, name, known in named:
        if name is not None and name not in known and (hint := suggestion(name, known, 0.85)):
            yield f"{what} is mapped to {name!r}, which no component uses{hint}"
