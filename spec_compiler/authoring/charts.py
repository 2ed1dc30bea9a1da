"""What befalls a made-up patient: real members of the classes, diagnoses, and results."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import product
from random import Random

from spec_compiler.authoring.scenes import Scene, Scenes, Way, nearby, together, ways
from spec_compiler.authoring.stories.covering import Covering
from spec_compiler.authoring.stories.model import Act
from spec_compiler.automata.patient.reading import Patient
from spec_compiler.automata.patient.terms import Terms
from spec_compiler.model.formulas import Activity, Comparison, atoms
from spec_compiler.model.relations import references
from spec_compiler.model.specification import Form, Specification
from spec_compiler.model.terms import Derived, Holds, Series, Turns, as_key
from spec_compiler.model.values import Value, as_number
from spec_compiler.planner.records import Avoidance, Ban, PlanStep, Recommendation

_USUAL = 100
"""For a value that no rule compares with a constant."""
_DOSES_IN_A_TOTAL = 4
_MEMBERS_TRIED = 8
_RECURS = 0.25


class Charts:
    def __init__(self, specification: Specification, terms: Terms, random: Random) -> None:
        self._components, self._terms, self._random = specification.components, terms, random
        self._scenes, self._covering = Scenes(specification, random), Covering(specification)
        self._states = [term for term in terms.all if isinstance(term, Holds)]
        self._bounds: dict[str, dict[str, list[Value]]] = defaultdict(dict)
        """By activity and attribute, what the rules compare a value with."""
        for term in terms.series:
            if term.attribute:
                self._bounds[term.activity][term.attribute] = []
        for form in (each.model.parts[0] for each in self._components):
            for way in ways(form.condition) + ways(form.do) if isinstance(form, Form) else ():
                self._note_tested(way)
        tests = [*specification.tests(), *[e.condition for e in terms.all if isinstance(e, Turns)]]
        for test in dict.fromkeys(atom for each in tests for atom in atoms(each)):
            match test:
                case Comparison(Derived(term=Series(function, activity, str(name))), _, bound):
                    total = as_number(bound) if function == "sum" else None
                    self._bounds[activity][name].append(
                        total / _DOSES_IN_A_TOTAL if total else bound
                    )

    def next_scene(self, patient: Patient) -> Scene:
        """Without the states that hold already, and seldom with a fall or an operation again."""
        past = [self._terms.series[number] for number, _ in patient.series]
        counted = {each.activity for each in past if each.function == "count"}
        counted -= {each.activity for each in self._terms.series if each.attribute}
        return [
            step
            for step in self._scene(patient)
            if not self._begins_again(step, patient)
            and (step.activity not in counted or self._random.random() < _RECURS)
        ]

    def with_results(self, activity: str | None, values: Mapping[str, Value]) -> dict[str, Value]:
        """Adds those that rules test or look back at."""
        missing = self._bounds.get(activity or "", {})
        return {name: self._value(bounds) for name, bounds in missing.items()} | dict(values)

    def alike(self, entry: Recommendation | Avoidance | Ban) -> Iterator[dict[str, Value]]:
        """The entry's example, with other members of a class that it is about."""
        example = Act(entry.activity, entry.example)
        for name, value in entry.example.items() if entry.when else ():
            groups = sorted(self._scenes.keys.groups.get(name, ()))
            own = [group for group in groups if as_key(value) in self._terms.classes[group]]
            for _ in range(_MEMBERS_TRIED if own else 0):
                values = {
                    **entry.example,
                    name: next(self._scenes.members(self._random.choice(own))),
                }
                if self._covering.covers(entry.when, example, Act(entry.activity, values)):
                    yield values
                    return

    def _note_tested(self, way: Way) -> None:
        """The numbers that an event of some activity should carry."""
        activities = [atom.name for atom, is_true in way if is_true and isinstance(atom, Activity)]
        for activity, (atom, _) in product(activities, way):
            for each in references(atom):
                if each.kind and each.kind.numeric and not isinstance(each.attribute, Derived):
                    bounds = self._bounds[activity].setdefault(each.attribute, [])
                    bounds += [atom.constant] if isinstance(atom, Comparison) else []

    def _begins_again(self, step: PlanStep, patient: Patient) -> bool:
        activity = self._terms.alphabet.numbers[step.activity]
        return any(
            followed.starters >> activity & 1
            and as_key(step.attributes.get(followed.state.key or "")) == key
            for number, key, *_ in patient.held
            for followed in [self._terms.states[number]]
        )

    def _scene(self, patient: Patient) -> Scene:
        """A state begins or ends, something is measured, or a rule comes to apply."""
        random, terms, draw = self._random, self._terms, self._random.random()
        if draw < 0.2 and patient.held:
            number, key, *_ = random.choice(patient.held)
            state = terms.states[number].state
            given = {state.key: self._scenes.keys.spelled(key)} if state.key else {}
            return next(filter(None, (self._scenes.of_way(w, given) for w in ways(state.ends))), [])
        if draw < 0.4 and terms.series:
            return [PlanStep(random.choice(terms.series).activity, {})]
        if draw < 0.7 and self._states:
            return self._scenes.starting(random.choice(self._states))
        component = random.choice(self._components)
        form = component.model.parts[0]
        is_caused = isinstance(form, Form) and form.template in ("when", "never")
        causes = [
            component.starts_on,
            form.condition if isinstance(form, Form) and is_caused else None,
        ]
        return [step for each in causes for step in next(self._scenes.of(together(each)), [])]

    def _value(self, bounds: list[Value]) -> Value:
        bound = self._random.choice(bounds or [_USUAL])
        return bound if isinstance(bound, str | bool) else nearby(self._random, bound)
