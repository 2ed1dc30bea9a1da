"""Classes, states and rule forms that are read without an error, but probably not as meant."""

import re
from collections.abc import Iterable, Iterator

from spec_compiler.authoring.keys import Keys
from spec_compiler.authoring.scenes import Scenes, Way, ways
from spec_compiler.model.formulas import (
    FALSE,
    Activity,
    Comparison,
    Formula,
    all_of,
    atoms,
    negation,
)
from spec_compiler.model.relations import references
from spec_compiler.model.specification import Component, Form, Specification
from spec_compiler.model.spelling import suggestion
from spec_compiler.model.terms import (
    Count,
    Derived,
    Holds,
    PatientState,
    Series,
    as_key,
    inner_name,
    is_standing,
    state_of,
    terms_in,
)

_NAMES_SHOWN = 5
_BEFALLS = re.compile(r"diagnos|resol(?:v|ut)|remission|recover|allerg|onset|\bcured?\b", re.I)


def patient_faults(specification: Specification) -> Iterator[str]:
    scenes = Scenes(specification)
    read = set(map(state_of, specification.terms()))
    yield from _class_faults(specification, scenes.keys)
    if unused := [state.name for state in specification.states if state not in read]:
        yield f"no rule reads the {_listed('state', 'states', unused)}"
    for state in specification.states:
        faults = [*_state_faults(state, scenes), *_key_faults(state, specification)]
        faults += _chosen_by_mistake(state, specification) if state in read else ()
        yield from (f"{state.where}: the state {state.name} {fault}" for fault in faults)
    for component in specification.components:
        faults = [
            *_form_faults(component, scenes),
            *_misnamed(component, specification, scenes.keys),
        ]
        yield from (f"{component.where}: {component.name!r} {fault}" for fault in faults)


def _class_faults(specification: Specification, keys: Keys) -> Iterator[str]:
    classes, used = specification.classes, set().union(*keys.groups.values())
    if empty := [name for name, members in classes.items() if not members]:
        yield f"nothing is in the {_listed('class', 'classes', empty)}"
    # One that lies within a class that is used may be there as a part of it.
    unused = [
        n for n, own in classes.items() if own and not any({*own} <= {*classes[u]} for u in used)
    ]
    if unused:
        yield f"no rule uses the {_listed('class', 'classes', unused)}"


def _state_faults(state: PatientState, scenes: Scenes) -> Iterator[str]:
    if not scenes.is_possible(state.starts):
        yield f"never holds: no event can meet its `starts`{_one_activity(state.starts)}"
    elif not scenes.is_possible(all_of(state.starts, negation(state.ends))):
        yield "never holds: every event that starts it also ends it"
    if state.ends != FALSE and not scenes.is_possible(state.ends):
        yield f"is never ended: no event can meet its `ends`{_one_activity(state.ends)}"


def _key_faults(state: PatientState, specification: Specification) -> Iterator[str]:
    if (key := state.key) is None:
        return
    for activity in sorted(_activities(state.starts) | _activities(state.ends)):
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
        _activities(state.starts),
        _activities(state.ends),
        specification.unplanned,
    )
    befalls = (starts and starts <= unplanned) or any(map(_BEFALLS.search, starts | ends))
    if befalls and (chosen := sorted((starts | ends) - unplanned)):
        yield (
            f"looks like something that nobody chooses, but a plan may advise "
            f"{' or '.join(map(repr, chosen))} to {'end' if ends - unplanned else 'start'} it; "
            "if nobody does, add that to `unplanned`"
        )


def _form_faults(component: Component, scenes: Scenes) -> Iterator[str]:
    form, start = component.model.parts[0], component.starts_on
    is_own = isinstance(form, Form) or (start is not None and terms_in([start]))
    if is_own and start is not None and not scenes.is_possible(start):
        yield f"never starts: no patient can meet its `while` or `starts_on`{_one_activity(start)}"
    if not isinstance(form, Form):
        return
    if not scenes.is_possible(form.condition):
        fate = {"never": "can never be violated", "goal": "can never be met"}
        yield (
            f"{fate.get(form.template or '', 'never applies')}: its `{form.template}` cannot come "
            f"true{_one_activity(form.condition)}"
        )
    elif form.template == "goal" and all(
        any(_reads_result(need.atom) for need in way) for way in ways(form.condition)
    ):
        yield (
            "is a goal that only a result could meet, and nobody chooses a result; say with `when` "
            "and `do` what a bad one calls for, or with `every` how often to measure"
        )
    for name in dict.fromkeys(name for way in ways(form.condition) for name in _of_any_event(way)):
        yield (
            f"tests {name!r} of whichever event carries it, and only at that event; for the last "
            f"result, write latest(ACTIVITY, {name}), or else name the activity"
        )
    if form.do == FALSE:
        return
    if not scenes.is_possible(form.do):
        yield f"can never be met: its `do` cannot come true{_one_activity(form.do)}"
    elif (
        form.template == "when"
        and not is_standing(form.do)
        and not is_standing(form.condition)
        and not scenes.is_possible(all_of(form.do, negation(form.condition)))
    ):
        yield "asks for another each time that it is met; for care that recurs, write `every`"


def _misnamed(component: Component, specification: Specification, keys: Keys) -> Iterator[str]:
    for term in terms_in(component.tests()):
        holds = term.holds if isinstance(term, Count) else term
        if isinstance(holds, Holds) and holds.key:
            right = f"{holds.state.name}({{}})"
            yield from _misspelt(keys.spelled(holds.key), right, specification, keys)
    states = {state.name: state for state in specification.states}
    counted = [Activity(t.activity) for t in terms_in(component.tests()) if isinstance(t, Series)]
    for test in dict.fromkeys([*component.tests(), *counted]):
        match test:
            case Activity(name) if name in states and name not in _activities(states[name].starts):
                yield f"takes {name!r} for an activity; for the state, write {name}()"
            case Activity(name) if name in specification.classes:
                yield (
                    f"takes {name!r} for an activity; for the class, write `drug in {name}`, or "
                    f"put it in a state's parentheses, as in on({name})"
                )
            case Comparison(attribute, _, str(text)) if attribute in keys.attributes:
                yield from _misspelt(text, f"{attribute} in {{}}", specification, keys)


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


def _reads_result(test: Formula) -> bool:
    terms = [r.attribute.term for r in references(test) if isinstance(r.attribute, Derived)]
    return any(isinstance(term, Series) and term.picks_one for term in terms)


def _activities(condition: Formula) -> set[str]:
    return {atom.name for atom in atoms(condition) if isinstance(atom, Activity)}


def _one_activity(condition: Formula) -> str:
    has_two = any(
        len({atom for atom, is_true in way if is_true and isinstance(atom, Activity)}) > 1
        for way in ways(condition)
    )
    return "; an event has one activity, so write || for either, or use a state" * has_two


def _listed(one: str, several: str, names: Iterable[str]) -> str:
    first, *others = names
    shown = ", ".join([first, *others[: _NAMES_SHOWN - 1]])
    more = len(others) + 1 - _NAMES_SHOWN
    return f"{several if others else one} {shown}" + (f" and {more:,} more" if more > 0 else "")
