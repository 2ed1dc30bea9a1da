"""Rules that are read otherwise than their author is likely to think."""

import re
from collections import defaultdict
from collections.abc import Iterator

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.diagrams import Region
from spec_compiler.model.formulas import (
    FALSE,
    Activity,
    Atom,
    Comparison,
    Formula,
    Or,
    atoms,
    breached_in,
)
from spec_compiler.model.pairings import CLAUSES, Argument, Demand
from spec_compiler.model.relations import holds, reading, references
from spec_compiler.model.specification import Component, Constraint, Specification
from spec_compiler.model.spelling import canonical

_OWN_PARTNER = (
    "Response",
    "Precedence",
    "Succession",
    "Alternate Precedence",
    "Responded Existence",
    "Co-Existence",
)
"""In trace mode, an activation of these that is also a target needs no other."""
_ONCE = ("Existence", "Init", "Choice")
_QUOTES = "\"'\u201c\u201d\u2018\u2019"


def misreadings(compiled: Compiled) -> Iterator[str]:
    specification = compiled.specification
    used = {name for component in specification.components for name in _judged(component)}
    for component in specification.components:
        for part in component.model.parts:
            if isinstance(part, Constraint):
                subject = f"{part.where}: {part.name[:80]}"
                yield from (f"{subject} {fault}" for fault in _faults(part, compiled))
        yield from _watching_by_name(component, specification, used)
        if _is_stopped_by_mistake(component, specification, used):
            yield (
                f"{component.where}: {component.name!r} has stops_on but no starts_on, so once "
                "stopped it stays stopped for the rest of the case; if it should apply again, "
                "say with starts_on what starts it"
            )
    yield from _unguarded(specification)
    yield from _miscased(specification)


def meets_itself(constraint: Constraint, alphabet: Alphabet) -> bool:
    """Whether in trace mode an activation can be its own target."""
    if constraint.template not in _OWN_PARTNER or (constraint.window and constraint.window.least):
        return False
    first, second = constraint.arguments
    both = diagrams.both(_events(first, alphabet), _events(second, alphabet))
    if not both or constraint.pairing is None:
        return bool(both)
    values = diagrams.first_member(both)
    link = constraint.pairing.link
    # Not 0, which is at most 90% of itself.
    sample = {each.attribute: 1 if each.kind != "text" else "" for each in references(link)} | {
        domain.name: domain.sample(values[domain.variable])
        for domain in alphabet.domains.values()
        if domain.variable in values
    }
    return holds(link, reading(sample, sample))


def _faults(constraint: Constraint, compiled: Compiled) -> Iterator[str]:
    if compiled.specification.continuous:
        yield from _endless(constraint, compiled.alphabet)
    elif meets_itself(constraint, compiled.alphabet):
        yield (
            "can be met by the very event that activates it, so it asks for no other; "
            'with mode = "continuous" an event is never its own partner'
        )
    for name in dict.fromkeys(each.activity for each in constraint.arguments):
        if name[0] in _QUOTES and name[-1] in _QUOTES:
            yield f"takes the quotes in {name} for part of the name; leave them out"
        elif re.search(r"\]\s+[\w -]+\[", name):
            yield "is read as one constraint; give each a [[component]] of its own"
    yield from _values_as_activities(constraint.formula)


def _endless(constraint: Constraint, alphabet: Alphabet) -> Iterator[str]:
    """If every partner needs a partner in turn, then the last, or the first, has none."""
    for clause in CLAUSES.get(constraint.template or "", ()):
        subject, partner = constraint.arguments[:: -1 if clause.of_targets else 1]
        others = diagrams.complement(_events(subject, alphabet))
        partners = _events(partner, alphabet)
        is_endless = partners and not diagrams.both(partners, others)
        if is_endless and clause.demand in (Demand.FOLLOWED, Demand.PRECEDED):
            side = "later" if clause.demand is Demand.FOLLOWED else "earlier"
            yield (
                f"can never be met once it is activated: each {partner.activity!r} that would meet "
                f"it needs a still {side} one; say which need one, as in `|A.level > 2`"
            )
            return


def _events(argument: Argument, alphabet: Alphabet) -> Region:
    complete = alphabet.complete[alphabet.numbers[argument.activity]]
    return diagrams.both(alphabet.region(argument.event), complete)


def _values_as_activities(formula: Formula) -> Iterator[str]:
    if isinstance(formula, Atom):
        return
    for test, other in zip(formula.operands, formula.operands[1:], strict=False):
        match formula, test, other:
            case Or(), Comparison(name, "==", str(text)), Activity(activity) if (
                activity.islower() and text.islower()
            ):
                yield (
                    f"takes {activity!r} for an activity; if it is a value, write "
                    f'{name} in ("{text}", "{activity}")'
                )
    for operand in formula.operands:
        yield from _values_as_activities(operand)


def _watching_by_name(
    component: Component, specification: Specification, used: set[str]
) -> Iterator[str]:
    for name in sorted(_named(component.starts_on) - used - {component.name}):
        if any(other.name == name for other in specification.components):
            yield (
                f"{component.where}: {component.name!r} starts on an activity {name!r}, not on the "
                f'component; for its breaches write breached({name}), with mode = "continuous"'
            )


def _is_stopped_by_mistake(
    component: Component, specification: Specification, used: set[str]
) -> bool:
    """Death or palliative care stop a rule for good. A drug's end or a result is unlikely to."""
    if component.stops_on is None or component.starts_on is not None:
        return False
    parts = component.model.parts
    if all(isinstance(part, Constraint) and part.template in _ONCE for part in parts):
        return False
    stops = _named(component.stops_on) - _named(specification.ends_on)
    routine = used - specification.unplanned
    own_words = {word for name in _judged(component) for word in _words(name)}
    return bool(references(component.stops_on)) or any(
        name in routine or own_words & _words(name) for name in stops
    )


def _unguarded(specification: Specification) -> Iterator[str]:
    """A guideline that starts again would advise with no regard to the rules that do not."""
    again = [each.name for each in specification.components if each.starts_on is not None]
    never = [each.name for each in specification.components if each.starts_on is None]
    is_last = specification.stops_on == specification.ends_on
    if specification.stops_on is not None and again and never and not is_last:
        more = f" and {len(never) - 1} more stay" if never[1:] else " stays"
        yield (
            f"{specification.where}: after the stops_on at the top, {again[0]!r} can start again, "
            f"but {never[0]!r}{more} stopped and would not check its advice; if the patient may "
            "come back, use ends_on, or give stops_on only to the components that should stop"
        )


def _miscased(specification: Specification) -> Iterator[str]:
    for attribute, texts in sorted(specification.texts().items()):
        alike = defaultdict(list)
        for text in sorted(set(map(canonical, texts))):
            alike[text.casefold()].append(text)
        for group in alike.values():
            if len(group) > 1:
                yield (
                    f"the values {' and '.join(map(repr, group))} of {attribute!r} differ only by "
                    "case, and an event matches only the one that is spelt as it is"
                )


def _judged(component: Component) -> set[str]:
    """The activities of its parts."""
    formulas = [part.formula for part in component.model.parts if isinstance(part, Constraint)]
    return set(component.model.declared_activities).union(*map(_named, formulas))


def _named(formula: Formula | None) -> set[str]:
    names = {atom.name for atom in atoms(formula or FALSE) if isinstance(atom, Activity)}
    return {name for name in names if not breached_in(name)}


def _words(name: str) -> set[str]:
    return set(re.findall(r"\w{4,}", name.casefold()))
