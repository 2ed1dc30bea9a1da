"""Classes, states and rule forms that are read without an error, but probably not as meant."""

import re
from collections.abc import Iterable, Iterator

from spec_compiler.authoring.dead_rules import DeadRules
from spec_compiler.authoring.keys import Keys
from spec_compiler.authoring.scenes import Scenes, Way, activities_in, ways
from spec_compiler.model.formulas import (
    Activity,
    Atom,
    Comparison,
    Formula,
    atoms,
)
from spec_compiler.model.relations import references
from spec_compiler.model.results import Results
from spec_compiler.model.specification import Component, Form, Specification
from spec_compiler.model.spelling import suggestion
from spec_compiler.model.terms import (
    Count,
    Derived,
    Holds,
    PatientState,
    Series,
    Turns,
    as_key,
    inner_name,
    is_standing,
    state_of,
    terms_in,
)
from spec_compiler.readers.class_slips import names_in

_NAMES_SHOWN = 5
_USUAL_ATTRIBUTES = {"value", "result", "level", "dose", "amount", "mg", "kg", "ml"}
_BEFALLS = re.compile(r"diagnos|resol(?:v|ut)|remission|recover|allerg|onset|\bcured?\b", re.I)


def patient_faults(specification: Specification) -> Iterator[str]:
    scenes = Scenes(specification)
    dead, attributes = DeadRules(specification, scenes), specification.attributes()
    read = set(map(state_of, specification.terms()))
    results = Results(specification)
    yield from _class_faults(specification, scenes.keys)
    yield from (f"{specification.where}: `ends_on` {fault}" for fault in dead.of_ending())
    if unused := [state.name for state in specification.states if state not in read]:
        yield f"no rule reads the {_listed('state', 'states', unused)}"
    for state in specification.states:
        faults = [*dead.of_state(state), *_key_faults(state, specification)]
        faults += _misnamed([*atoms(state.starts), *atoms(state.ends)], specification, scenes.keys)
        faults += _chosen_by_mistake(state, specification) if state in read else ()
        yield from (f"{state.where}: the state {state.name} {fault}" for fault in faults)
    for component in specification.components:
        faults = [
            *dead.of_component(component),
            *_form_faults(component, specification),
            *_misnamed(list(component.tests()), specification, scenes.keys),
            *_swapped(component, attributes),
            *_doses_as_results(component, results, specification),
        ]
        yield from (f"{component.where}: {component.name!r} {fault}" for fault in faults)


def _class_faults(specification: Specification, keys: Keys) -> Iterator[str]:
    classes, used = specification.classes, set().union(*keys.groups.values())
    # One that lies within a class that is used may be there as a part of it.
    unused = [
        n for n, own in classes.items() if own and not any({*own} <= {*classes[u]} for u in used)
    ]
    if unused:
        yield f"no rule uses the {_listed('class', 'classes', unused)}"


def _key_faults(state: PatientState, specification: Specification) -> Iterator[str]:
    if (key := state.key) is None:
        return
    for activity in sorted(activities_in(state.starts) | activities_in(state.ends)):
        given = _mapped(specification, activity)
        if given is not None and key not in given:
            hint = suggestion(key, given) or f'; add code_as = "{key}" to the mapping'
            yield f"has the key {key!r}, which no mapping gives to {activity!r}{hint}"
            return
    others = {each.key for each in specification.states if each.key and each is not state}
    others |= {name for each in specification.components for name in _own_attributes(each)}
    if key not in others and (hint := suggestion(key, others, 0.75)):
        yield f"has the key {key!r}, which nothing else names{hint}"


def _chosen_by_mistake(state: PatientState, specification: Specification) -> Iterator[str]:
    """A diagnosis is known by its start being unplanned, or by the words for it."""
    starts, ends, unplanned = (
        activities_in(state.starts),
        activities_in(state.ends),
        specification.unplanned,
    )
    befalls = (starts and starts <= unplanned) or any(map(_BEFALLS.search, starts | ends))
    if befalls and (chosen := sorted((starts | ends) - unplanned)):
        yield (
            f"looks like something that nobody chooses, but a plan may advise "
            f"{' or '.join(map(repr, chosen))} to {'end' if ends - unplanned else 'start'} it; "
            "if nobody does, add that to `unplanned`"
        )


def _form_faults(component: Component, specification: Specification) -> Iterator[str]:
    if not isinstance(form := component.model.parts[0], Form):
        return
    if form.template == "goal" and all(
        any(_reads_result(need.atom, specification) for need in way) for way in ways(form.condition)
    ):
        yield (
            "is a goal that only a result could meet, and nobody chooses a result; say with `when` "
            "and `do` what a bad one calls for, or with `every` how often to measure; if it is "
            "a dose, list the attribute in `chosen`"
        )
    for name in dict.fromkeys(name for way in ways(form.condition) for name in _of_any_event(way)):
        yield (
            f"tests {name!r} of whichever event carries it, and only at that event; for the last "
            f"result, write latest(ACTIVITY, {name}), or else name the activity"
        )


def _doses_as_results(
    component: Component, results: Results, specification: Specification
) -> Iterator[str]:
    """A dose is known by being added up, or by being measured against another activity's past."""
    form, suspects = component.model.parts[0], dict[str, None]()
    for term in terms_in(component.tests()):
        if isinstance(term, Series) and term.function == "sum" and results.is_result(term):
            suspects[term.attribute or ""] = None
    for way in ways(form.condition) if isinstance(form, Form) else ():
        named = {each.atom.name for each in way if isinstance(each.atom, Activity)}
        for test in [each.atom for each in way]:
            past = {term.activity for term in terms_in([test]) if isinstance(term, Series)}
            if len(named) == 1 and past and not named & (past | results.read.keys()):
                own = {each.attribute for each in references(test)} & results.of(*named)
                suspects |= dict.fromkeys(sorted(own))
    for name in [each for each in suspects if each not in specification.observed]:
        yield (
            f"treats {name!r} like a dose, but latest, highest or lowest reads it; that makes it "
            "a result, of which no value is ever banned or advised; list it in `chosen` if it is "
            "a dose, or else in `observed`"
        )


def _misnamed(tests: list[Atom], specification: Specification, keys: Keys) -> Iterator[str]:
    tests = list(_own_tests(tests))
    terms = dict.fromkeys(
        each.attribute.term
        for test in tests
        for each in references(test)
        if isinstance(each.attribute, Derived)
    )
    for term in terms:
        holds = term.holds if isinstance(term, Count) else term
        if isinstance(holds, Holds) and holds.key:
            text, right = keys.spelled(holds.key), f"{holds.state.name}({{}})"
            yield from _misspelt(text, right, specification, keys)
            yield from _joined(text, right, keys)
    states = {state.name: activities_in(state.starts) for state in specification.states}
    counted = [Activity(t.activity) for t in terms if isinstance(t, Series)]
    for test in dict.fromkeys([*tests, *counted]):
        match test:
            case Activity(name) if name in states and name not in states[name]:
                yield f"takes {name!r} for an activity; for the state, write {name}()"
            case Activity(name) if name in specification.classes:
                yield (
                    f"takes {name!r} for an activity; for the class, write `drug in {name}`, or "
                    f"put it in a state's parentheses, as in on({name})"
                )
            case Comparison(attribute, _, str(text)):
                if attribute in keys.attributes:
                    yield from _misspelt(text, f"{attribute} in {{}}", specification, keys)
                yield from _joined(text, f"{attribute} == {{}}", keys)


def _own_tests(tests: Iterable[Atom]) -> Iterator[Atom]:
    """With those of a `while` or another standing start or stop, but not those inside states."""
    for test in tests:
        match test:
            case Comparison(Derived(term=Turns(standing))):
                yield from atoms(standing)
            case _:
                yield test


def _joined(text: str, test: str, keys: Keys) -> Iterator[str]:
    """Several values in one pair of quotes. `test` has `{}` in the place of a value."""
    if not keys.is_member(text) and (names := names_in(text, keys.is_member)):
        right = " || ".join(test.replace("{}", f'"{each}"') for each in names)
        yield f"takes {text!r} for one value; for any of several, write {right}"


def _swapped(component: Component, attributes: set[str]) -> Iterator[str]:
    """Activities are written with a capital by custom, and attributes without."""
    for term in terms_in(component.tests()):
        if isinstance(term, Series) and term.attribute and not term.attribute.islower():
            first, second = term.activity, term.attribute
            if first.islower() and first != second and first in attributes | _USUAL_ATTRIBUTES:
                yield (
                    f"takes {first!r} for an activity and {second!r} for its attribute; the "
                    f"activity comes first: {term.function}({second}, {first})"
                )


def _misspelt(text: str, right: str, specification: Specification, keys: Keys) -> Iterator[str]:
    if keys.is_member(text):
        return
    if group := next(
        (name for name in specification.classes if as_key(name) == as_key(text)), None
    ):
        yield f"takes {text!r} for one value; for the class, write {right.replace('{}', group)}"
    elif meant := keys.near_member(text):
        yield f"names {text!r}, which is in no class; did you mean {meant!r}?"


def _mapped(specification: Specification, activity: str) -> set[str] | None:
    """The attributes that feeds give it. `None` if no mapping makes it."""
    rules = [rule for feed in specification.feeds() for _, rule in feed.all_rules()]
    own = [rule for rule in rules if activity in (rule.activity, rule.ended)]
    own += [rule for rule in rules if own and rule.activity is None]  # an observation's components
    names = [name for rule in own for name in (rule.attribute, rule.code_as, *rule.attributes)]
    return {specification.attribute_aliases.get(n, n) for n in names if n} if own else None


def _own_attributes(component: Component) -> set[str]:
    names = [each.attribute for test in component.tests() for each in references(test)]
    return set(filter(None, map(inner_name, names)))


def _of_any_event(way: Way) -> list[str]:
    """The numbers that it tests beside a state, without an activity."""
    tests = [atom for atom, _ in way]
    if any(isinstance(test, Activity) for test in tests) or not any(map(is_standing, tests)):
        return []
    numbers = [
        each for test in tests for each in references(test) if each.kind and each.kind.numeric
    ]
    return [each.attribute for each in numbers if not isinstance(each.attribute, Derived)]


def _reads_result(test: Formula, specification: Specification) -> bool:
    terms = [r.attribute.term for r in references(test) if isinstance(r.attribute, Derived)]
    results = [term for term in terms if isinstance(term, Series) and term.picks_one]
    # A dose can be chosen to suit a result, such as the weight.
    return bool(results) and specification.chosen.isdisjoint(each.attribute for each in results)


def _listed(one: str, several: str, names: Iterable[str]) -> str:
    first, *others = names
    shown = ", ".join([first, *others[: _NAMES_SHOWN - 1]])
    more = len(others) + 1 - _NAMES_SHOWN
    return f"{several if others else one} {shown}" + (f" and {more:,} more" if more > 0 else "")
