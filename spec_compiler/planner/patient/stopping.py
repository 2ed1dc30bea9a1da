"""The commonest cluster of all: drugs that must not be taken together, and that may be stopped.

Each way in which a rule is true is a set of states, and a plan has to end one of each. That takes
no search, however many rules are true at once.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, lru_cache, reduce
from itertools import combinations, groupby, islice
from math import floor
from operator import or_
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.describe import narrowed
from spec_compiler.automata.patient.conditions import activities_of
from spec_compiler.automata.patient.forms import Never
from spec_compiler.automata.patient.terms import Followed, Terms
from spec_compiler.automata.situations import Situation
from spec_compiler.model.formulas import FALSE, Activity, And, Comparison, Formula, Or
from spec_compiler.model.specification import SEVERITIES
from spec_compiler.model.terms import Derived, Holds, state_of
from spec_compiler.model.values import Kind, as_number
from spec_compiler.planner.records import PlanStep, ReadOnly, Recommendation

_MAX_WAYS = 200

_Choices = list[list[tuple[int, int]]]
"""A condition as a choice of conjunctions, each of a term and how many keys it takes."""


class Stops(NamedTuple):
    """Only of drugs that no other component could miss."""

    plan: Sequence[PlanStep]
    recommended: Sequence[Recommendation]
    rules: int
    is_all: bool
    """Whether nothing more is owed after the plan."""
    has_alternatives: bool
    """Whether a rule could also be met by replacing a drug that is needed."""


class _UnfitError(Exception):
    """It takes a search after all."""


class Stopping:
    def __init__(self, compiled: Compiled, terms: Terms) -> None:
        self._compiled, self._terms = compiled, terms
        self._rules = {rule.number: rule for rule in compiled.rules}
        self._enders = [self._plain_ender(each) for each in self._terms.planned]
        self.activities = sum(
            {1 << compiled.alphabet.numbers[name] for name in self._enders if name}
        )
        self._wary = [r for r in compiled.rules if r.reach and r.reach.fears.down]
        self._names = [component.name for component in compiled.components]
        self._severities = [SEVERITIES.index(each.severity) for each in compiled.components]
        self._choices = cache(self._find_choices)
        self._step = lru_cache(maxsize=10_000)(self._find_step)

    def advise(self, owing: Sequence[int], situation: Situation) -> Stops | None:
        """For those of the components that are of this kind. No automaton may see the steps."""
        choices = {number: each for number in owing if (each := self._choices(number))}
        if not choices:
            return None
        held = situation.patient.held[::-1]  # of two drugs, the later is the one to stop
        masks = [self._terms.of_key(*each[:2]) for each in held]
        places: dict[int, list[int]] = defaultdict(list)
        for place, mask in enumerate(masks):
            for term in diagrams.bits(mask):
                places[term].append(1 << place)
        feared = self._feared(situation)
        free = sum([1 << place for place, mask in enumerate(masks) if not mask & feared])
        rules_of: dict[int, list[int]] = defaultdict(list)
        try:
            for number, own in choices.items():
                for way in _ways(own, places):
                    rules_of[way & free].append(number)
        except _UnfitError:
            return None
        left = rules_of.pop(0, ())
        least, needed = _least(rules_of), 0
        helped: dict[int, set[int]] = defaultdict(set)
        for way in least:
            needed |= way
        for way, numbers in rules_of.items():
            for place in diagrams.bits(way & needed):
                helped[place].update(numbers)
        recommended = []
        for place in sorted(helped):
            step, when = self._step(*held[place][:2])
            because = tuple([self._names[number] for number in sorted(helped[place])])
            recommended.append(
                Recommendation(step.activity, when, step.attributes, because=because, urgent=True)
            )
        gravest = {place: max([self._severities[n] for n in own]) for place, own in helped.items()}
        chosen = sorted(diagrams.bits(_hitting(least)), key=gravest.__getitem__, reverse=True)
        plan = [self._step(*held[place][:2])[0] for place in chosen]
        is_all = not left and len(choices) == len(owing)
        has_alternatives = bool(feared) and any(
            mask & feared and mask & self._reads(choices) for mask in masks
        )
        return Stops(plan, recommended, len(choices), is_all, has_alternatives)

    def _reads(self, components: Iterable[int]) -> int:
        reaches = [self._rules[number].reach for number in components]
        return reduce(or_, [each.reads for each in reaches if each], 0)

    def _feared(self, situation: Situation) -> int:
        """The terms whose turning false some component that counts could mind."""
        running = (
            {each[0] for each in (*situation.tracks, *situation.memories)} if self._wary else ()
        )
        feared = 0
        for rule in self._wary:
            if rule.reach and rule.number not in situation.excused:
                is_asleep = rule.life.start is not None and rule.parts[0].seat.slot not in running
                feared |= (rule.reach.rouses if is_asleep else rule.reach.fears).down
        return feared

    def _find_choices(self, number: int) -> _Choices | None:
        rule = self._rules[number]
        part, reach = rule.parts[0], rule.reach
        if (
            not isinstance(part, Never)
            or reach is None
            or reach.fears.down
            or rule.life.start is not None
        ):
            return None
        states = [state_of(self._terms.all[bit]) for bit in diagrams.bits(reach.reads)]
        if not all(each and self._enders[self._terms.numbers[each]] for each in states):
            return None
        try:
            return self._as_choices(part.form.condition)
        except _UnfitError:
            return None

    def _as_choices(self, condition: Formula) -> _Choices:
        if isinstance(condition, Or):
            return [choice for each in condition.operands for choice in self._as_choices(each)]
        if isinstance(condition, And):
            choices: _Choices = [[]]
            for each in map(self._as_choices, condition.operands):
                if len(choices := [a + b for a in choices for b in each]) > _MAX_WAYS:
                    raise _UnfitError
            return choices
        if not isinstance(condition, Comparison) or not isinstance(condition.attribute, Derived):
            raise _UnfitError
        term, bound = condition.attribute.term, as_number(condition.constant)
        number = self._terms.bits[term].bit_length() - 1
        if isinstance(term, Holds):
            return [[(number, 1)]]
        if bound is None or bound < 0 or condition.operator[0] != ">":
            raise _UnfitError
        return [[(number, floor(bound) + (condition.operator == ">" or bound % 1 > 0))]]

    def _plain_ender(self, followed: Followed) -> str | None:
        """The activity that ends the state at once, if it does nothing else to anybody."""
        compiled, terms, (state, _, _, _, bit, _) = self._compiled, self._terms, followed
        if not isinstance(state.ends, Activity) or state.lingers or not bit & compiled.plannable:
            return None
        others = activities_of(compiled.specification.ends_on or FALSE, compiled.alphabet)
        for each in terms.planned:
            others |= each.starters | (0 if each is followed else each.enders)
        for rule in compiled.rules:
            for heard, _ in rule.reach.hears if rule.reach else ():
                others |= heard
        activity = bit.bit_length() - 1
        is_plain = (
            not others & bit
            and activity not in terms.measured
            and compiled.alphabet.complete[activity] == 1
        )
        return compiled.alphabet.activities[activity] if is_plain else None

    def _find_step(self, number: int, key: str) -> tuple[PlanStep, str | None]:
        attribute, name = self._terms.states[number].state.key, self._enders[number]
        if attribute is None:
            return PlanStep(name, ReadOnly()), None
        spelled = self._compiled.specification.spellings.get(key, key)
        when = narrowed(None, Comparison(attribute, "==", spelled, Kind.TEXT))
        return PlanStep(name, ReadOnly({attribute: spelled})), when


def _ways(choices: _Choices, places: Mapping[int, list[int]]) -> set[int]:
    """The sets of held states that make a condition true, as masks of their places."""
    found = set()
    for choice in choices:
        ways = [0]
        for term, count in choice:
            own = places[term]
            if count != 1:
                own = list(map(sum, islice(combinations(own, count), _MAX_WAYS + 1)))
            if len(ways := [a | b for a in ways for b in own]) > _MAX_WAYS:
                raise _UnfitError
        found.update(ways)
    return found


def _least(ways: Iterable[int]) -> list[int]:
    """Those that have no other within them."""
    least: list[int] = []
    for _, alike in groupby(sorted(ways, key=int.bit_count), int.bit_count):
        least += [way for way in alike if not least or all(way & each != each for each in least)]
    return least


def _hitting(ways: Iterable[int]) -> int:
    """Places of which each way has one, and none that could be left out."""
    every, chosen = list(ways), 0
    by_place: dict[int, int] = defaultdict(int)
    for number, way in enumerate(every):
        for place in diagrams.bits(way):
            by_place[place] |= 1 << number
    left = (1 << len(every)) - 1
    while left:
        _, first = min([(-(own & left).bit_count(), place) for place, own in by_place.items()])
        chosen, left = chosen | 1 << first, left & ~by_place[first]
    for place in reversed([*diagrams.bits(chosen)]):
        if all(way & chosen & ~(1 << place) for way in every):
            chosen ^= 1 << place
    return chosen
