"""Which components could object to a step of a plan, and in what circumstances."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cache
from itertools import chain, islice, product
from typing import NamedTuple

from spec_compiler.authoring.scenes import Need, Scene, Scenes, Way, state_needed, together, ways
from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.model.formulas import Activity, Formula, Relation, atoms, negation
from spec_compiler.model.nets import Net
from spec_compiler.model.relations import references
from spec_compiler.model.specification import Constraint, Form
from spec_compiler.model.terms import Count, Derived, Holds, Member, Series, as_key, is_standing
from spec_compiler.planner.records import PlanStep

_MAX_OPENINGS = 3
_MAX_VARIANTS = 12


class Objection(NamedTuple):
    components: frozenset[int]
    scene: Scene


class Objectors:
    def __init__(self, compiled: Compiled) -> None:
        assert compiled.terms is not None, "there is a patient to follow"
        self._compiled, self._terms = compiled, compiled.terms
        self._components, self._scenes = compiled.components, Scenes(compiled.specification)
        self._by_activity: dict[int, set[int]] = defaultdict(set)
        self._by_term: dict[tuple[int, bool], set[int]] = defaultdict(set)
        """Who fears that a term, by its bit, rises or falls."""
        self._wanting: dict[Holds, list[int]] = defaultdict(list)
        self.openings = cache(self._find_openings)
        self._upholders = cache(self._find_upholders)
        harmful = 0
        for rule in compiled.rules:
            harmful |= rule.reach.harms if rule.reach else 0
        duties = [rule.number for rule in compiled.rules if self._index(rule, harmful)]
        self.duties = sorted(duties, key=lambda number: (-self._components[number].cost, number))
        """The components that may come to owe something, the dearest first."""

    def to(self, step: PlanStep, involved: Collection[int]) -> Iterator[Objection]:
        """After each scene, the step would offend another component or give it a duty."""
        for rival in sorted(self._rivals(step).difference(involved)):
            form, start = self._components[rival].model.parts[0], self._components[rival].starts_on
            if not isinstance(form, Form):
                yield from (Objection(frozenset([rival]), each) for each in self.openings(rival))
                continue
            offence = negation(form.condition) if form.template == "goal" else form.condition
            begun: Scene = []
            if start is None or is_standing(start):  # the step itself may be what starts it
                offence = together(offence, start)
            else:
                begun = next(self._scenes.of(start), [])
            rests = dict.fromkeys(self._left_by(step, way) for way in ways(offence))
            for rest in islice((each for each in rests if each is not None), _MAX_OPENINGS):
                for others, scene in self._circumstances(rest, involved):
                    yield Objection(others | {rival}, begun + scene)

    def _find_openings(self, number: int) -> list[Scene]:
        """Ways to start a component and, if it has to be activated, to do that."""
        component, causes, scenes = self._components[number], list[Formula | None](), self._scenes
        for part in component.model.parts:
            if isinstance(part, Form):
                causes.append(part.condition if part.template == "when" else None)
            elif isinstance(part, Constraint):
                named = [atom for atom in atoms(part.formula) if isinstance(atom, Activity)]
                causes += [None, *([each.event for each in part.arguments[:1]] or named)]
        starts = islice(scenes.of(together(component.starts_on)), _MAX_OPENINGS)
        found = (a + b for a in starts for c in causes or [None] for b in scenes.of(together(c)))
        known = self._baselines(component.model.parts[0])
        return [known + scene for scene in islice(found, _MAX_OPENINGS)]

    def _baselines(self, form: Net | Constraint) -> Scene:
        """The past values by which a `do` measures its event, as a dose by the usual one."""
        needs = chain(*ways(form.do)[:1]) if isinstance(form, Form) else ()
        scene = self._scenes.of_way(tuple([n for n in needs if isinstance(n.atom, Relation)]))
        return [step for step in scene or () if step.activity is not None]

    def _index(self, rule: Rule, harmful: int) -> bool:
        """Says whether it is a duty that a rule about the patient could stand in the way of."""
        form, reach = self._components[rule.number].model.parts[0], rule.reach
        if reach and isinstance(form, Form):
            for bits, rises in ((reach.fears.up, True), (reach.fears.down, False)):
                for bit in diagrams.bits(bits):
                    self._by_term[bit, rises].add(rule.number)
            wanted = ways(form.condition if form.template == "goal" else form.do)
            for state, is_held in dict.fromkeys(filter(None, map(state_needed, chain(*wanted)))):
                self._wanting[state] += [rule.number] * is_held
            named = [atom for atom in atoms(form.condition) if isinstance(atom, Activity)]
            heard = sum({1 << self._compiled.alphabet.numbers[atom.name] for atom in named})
            is_duty = form.template != "never"
        else:
            heard = reach.harms if reach else rule.listens(self._compiled.alphabet)
            is_duty = bool(reach or heard & harmful)
        for activity in diagrams.bits(heard):
            self._by_activity[activity].add(rule.number)
        return is_duty

    def _rivals(self, step: PlanStep) -> set[int]:
        terms, activity = self._terms, self._compiled.alphabet.numbers[step.activity]
        rivals = set(self._by_activity.get(activity, ()))
        rising = sum([terms.bits[terms.series[n]] for n in terms.measured.get(activity, ())])
        falling = 0
        for number, followed in enumerate(terms.states):
            attribute = followed.state.key
            if (key := as_key(step.attributes.get(attribute)) if attribute else "") is not None:
                rising |= terms.of_key(number, key) * (followed.starters >> activity & 1)
                falling |= terms.of_key(number, key) * (followed.enders >> activity & 1)
        for bits, rises in ((rising, True), (falling, False)):
            rivals.update(*[self._by_term.get((bit, rises), ()) for bit in diagrams.bits(bits)])
        return rivals

    def _circumstances(self, way: Way, involved: Collection[int]) -> Iterator[Objection]:
        """A state that a plan could simply end is no obstacle, unless a duty upholds it."""
        choices = []
        for need in way:
            state = need.term.holds if isinstance(need.term, Count) else None
            state = held[0] if (held := state_needed(need)) and held[1] else state
            if state is not None:
                upheld = [
                    Objection(frozenset([duty]), scene)
                    for duty in self._upholders(state)
                    for scene in self.openings(duty)[:1]
                    if duty not in involved
                ]
                begun = self._scenes.of_way((need,)) if self._is_hard_to_end(state) else None
                choices.append([Objection(frozenset(), begun), *upheld] if begun else upheld)
        past = tuple([need for need in way if not isinstance(need.term, Holds | Count)])
        if (measured := self._scenes.of_way(past)) is not None:
            for chosen in islice(product(*choices), _MAX_VARIANTS):
                others = frozenset[int]().union(*[each.components for each in chosen])
                yield Objection(others, [*chain(*[each.scene for each in chosen]), *measured])

    def _find_upholders(self, needed: Holds) -> list[int]:
        """The duties that ask for this state, or for a part of it."""
        allowed = self._keys(needed)
        return [
            duty
            for wanted, duties in self._wanting.items()
            if wanted.state == needed.state
            and (allowed is None or ((own := self._keys(wanted)) is not None and own <= allowed))
            for duty in duties
        ]

    def _keys(self, holds: Holds) -> frozenset[str] | None:
        if holds.group is not None:
            return frozenset(self._terms.classes[holds.group])
        return None if holds.key is None else frozenset([holds.key])

    def _is_hard_to_end(self, holds: Holds) -> bool:
        state = holds.state
        enders = self._terms.states[self._terms.numbers[state]].enders & self._compiled.plannable
        is_plain = isinstance(state.ends, Activity) and not state.lingers
        return not (is_plain and any(not self._by_activity.get(a) for a in diagrams.bits(enders)))

    def _left_by(self, step: PlanStep, way: Way) -> Way | None:
        """What the step does not bring about. `None` if it has no part in this way."""
        rest, has_part = [], False
        for need in way:
            atom, term = need.atom, need.term
            if isinstance(atom, Activity):
                numbers = self._compiled.alphabet.numbers
                if (numbers[atom.name] == numbers[step.activity]) != need.is_true:
                    return None
                has_part |= need.is_true
            elif isinstance(term, Member):
                if not self._scenes.passes(
                    need, term.attribute, step.attributes.get(term.attribute)
                ):
                    return None
            elif (state := state_needed(need)) and self._moves(step, *state):
                has_part = True
            elif isinstance(term, Count) and self._moves(step, term.holds, True):
                has_part = True
                rest.append(need)
            elif _is_of_the_past(need):
                has_part |= isinstance(term, Series) and term.activity == step.activity
                rest.append(need)
        return tuple(rest) if has_part else None

    def _moves(self, step: PlanStep, holds: Holds, starts: bool) -> bool:
        followed = self._terms.states[self._terms.numbers[holds.state]]
        activities = followed.starters if starts else followed.enders
        key = as_key(step.attributes.get(holds.state.key or ""))
        return (
            bool(activities >> self._compiled.alphabet.numbers[step.activity] & 1)
            and holds.key in (None, key)
            and (holds.group is None or key in self._terms.classes[holds.group])
        )


def _is_of_the_past(need: Need) -> bool:
    return any(isinstance(each.attribute, Derived) for each in references(need.atom))
