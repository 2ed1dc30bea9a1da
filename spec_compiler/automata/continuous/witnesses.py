"""Gives the patient's states and series slots below 0, so that alerts can cite their events."""

from collections.abc import Iterator

from spec_compiler.automata.continuous.rules import Failure
from spec_compiler.automata.patient.reading import Patient
from spec_compiler.automata.patient.series import value_of
from spec_compiler.automata.patient.terms import Terms
from spec_compiler.automata.trackers.tracker import Marks
from spec_compiler.model.formulas import atoms
from spec_compiler.model.relations import references
from spec_compiler.model.terms import grounds

PATIENT = -1
"""Stands for a component, where it is a state or a series that lacks a value."""

_KEYS_NAMED = 8


def moved(terms: Terms, before: Patient, after: Patient) -> dict[int, Marks]:
    old, new = _marks(terms, before), _marks(terms, after)
    return {slot: new.get(slot, ()) for slot in {*old, *new} if old.get(slot) != new.get(slot)}


def behind(terms: Terms, patient: Patient, reads: int) -> Iterator[Failure]:
    return (Failure(*each) for each in _marks(terms, terms.part_of(patient, reads)).items())


def in_words(terms: Terms, patient: Patient, reads: int) -> list[str]:
    """Such as `on warfarin, ibuprofen` and `latest eGFR 25`."""
    (held, measured, _), keys = terms.part_of(patient, reads), dict[str, list[str]]()
    for number, key, *_ in held[-_KEYS_NAMED:]:
        keys.setdefault(terms.states[number].state.name, []).append(terms.names.get(key, key))
    facts = [f"{name} {', '.join(own)}".strip() for name, own in keys.items()]
    for number, entries in measured:
        term = terms.series[number]
        facts.append(f"{term.function} {term.activity} {value_of(term, entries)}")
    return list(dict.fromkeys(facts))


def tested(terms: Terms) -> dict[int, set[str]]:
    """The attributes that each slot reads."""
    found: list[set[str | None]] = []
    for state, *_ in terms.states:
        tests = grounds([*atoms(state.starts), *atoms(state.ends)])
        found.append({state.key, *[each.attribute for test in tests for each in references(test)]})
    found += [{each.attribute} for each in terms.series]
    return {-1 - number: set(filter(None, names)) for number, names in enumerate(found)}


def _marks(terms: Terms, patient: Patient) -> dict[int, Marks]:
    """Of a long series, the first entry and the last two."""
    marks: dict[int, Marks] = {}
    for number, key, *_ in patient.held:
        marks[-1 - number] = (*marks.get(-1 - number, ()), (key,))
    for number, entries in patient.series:
        marks[-1 - len(terms.states) - number] = (entries[0], *entries[1:][-2:])
    return marks
