"""The commonest cluster of all: drugs that must not be taken together, and that may all be stopped.

Each way in which a rule is true is a set of states, and a plan has to end one of each. That takes
no search, however many rules are true at once.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import combinations, islice
from math import floor

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.describe import narrowed
from spec_compiler.automata.patient.conditions import activities_of
from spec_compiler.automata.patient.forms import Never
from spec_compiler.automata.patient.terms import Followed
from spec_compiler.automata.situations import Situation
from spec_compiler.model.formulas import FALSE, Activity, And, Comparison, Formula, Or
from spec_compiler.model.terms import Count, Derived, Holds, state_of
from spec_compiler.model.values import Kind, as_number
from spec_compiler.planner.advice import Advice
from spec_compiler.planner.hitting_sets import NOTHING
from spec_compiler.planner.records import PlanStep, ReadOnly, Recommendation

_MAX_WAYS = 200


class _UnfitError(Exception):
    """It takes a search after all."""


class Stopping:
    def __init__(self, compiled: Compiled) -> None:
        assert compiled.terms is not None, "there is a patient to follow"
        self._compiled, self._terms = compiled, compiled.terms
        self._rules = {rule.number: rule for rule in compiled.rules}
        self._enders = [self._plain_ender(each) for each in self._terms.states]
        self._wary = [r for r in compiled.rules if r.reach and r.reach.fears.down]
        self._is_fit = lru_cache(maxsize=None)(self._find_is_fit)
        self._step = lru_cache(maxsize=10_000)(self._find_step)

    def advise(self, owing: Sequence[int], situation: Situation) -> Advice | None:
        """`None` unless the cluster is of this kind. It must have no automaton."""
        if not all(map(self._is_fit, owing)):
            return None
        held = situation.patient.held[::-1]  # of two drugs, the later is the one to stop
        masks = [self._terms.of_key(*each[:2]) for each in held]
        try:
            ways = {n: self._ways(self._condition(n), masks) for n in owing}
        except _UnfitError:
            return None
        every = sorted({way for own in ways.values() for way in own}, key=int.bit_count)
        least = [way for i, way in enumerate(every) if not any(w & way == w for w in every[:i])]
        needed = ended = 0
        for way in least:
            needed |= way
        for place in diagrams.bits(needed):
            ended |= masks[place]
        if not all(least) or self._is_feared(ended, situation):
            return None
        names, recommended = self._compiled.components, []
        for place in diagrams.bits(needed):
            step, when = self._step(*held[place][:2])
            helped = [names[n].name for n in owing if any(way >> place & 1 for way in ways[n])]
            recommended.append(
                Recommendation(step.activity, when, step.attributes, because=tuple(helped))
            )
        plan = [self._step(*held[place][:2])[0] for place in diagrams.bits(_hitting(least))]
        return Advice(
            True, 0, frozenset(), [NOTHING], plan, recommended, recommended, (), (), {}, ()
        )

    def _condition(self, number: int) -> Formula:
        part = self._rules[number].parts[0]
        assert isinstance(part, Never)
        return part.form.condition

    def _ways(self, condition: Formula, masks: Sequence[int]) -> list[int]:
        """The sets of held states that make it true, as masks of their places."""
        if isinstance(condition, Or):
            return [way for each in condition.operands for way in self._ways(each, masks)]
        if isinstance(condition, And):
            ways = [0]
            for each in condition.operands:
                own = self._ways(each, masks)
                if len(ways := [a | b for a in ways for b in own]) > _MAX_WAYS:
                    raise _UnfitError
            return ways
        if not isinstance(condition, Comparison) or not isinstance(condition.attribute, Derived):
            raise _UnfitError
        term, bound = condition.attribute.term, as_number(condition.constant)
        bit = self._terms.bits[term]
        places = [1 << place for place, mask in enumerate(masks) if mask & bit]
        if isinstance(term, Holds):
            return places
        if bound is None or condition.operator[0] != ">":
            raise _UnfitError
        count = floor(bound) + (condition.operator == ">" or bound % 1 > 0)
        if (
            len(ways := list(map(sum, islice(combinations(places, max(0, count)), _MAX_WAYS + 1))))
            > _MAX_WAYS
        ):
            raise _UnfitError
        return ways

    def _is_feared(self, ended: int, situation: Situation) -> bool:
        """Whether any component that counts could mind these terms turning false."""
        running = None
        for rule in self._wary:
            if (
                rule.reach
                and rule.reach.fears.down & ended
                and rule.number not in situation.excused
            ):
                running = running or {each[0] for each in (*situation.tracks, *situation.memories)}
                is_asleep = rule.life.start is not None and rule.parts[0].seat.slot not in running
                if not is_asleep or rule.reach.rouses.down & ended:
                    return True
        return False

    def _find_is_fit(self, number: int) -> bool:
        rule = self._rules[number]
        if not (isinstance(rule.parts[0], Never) and rule.reach) or rule.reach.fears.down:
            return False
        read = [self._terms.all[bit] for bit in diagrams.bits(rule.reach.reads)]
        states = [state_of(term) if isinstance(term, Holds | Count) else None for term in read]
        is_endless = rule.life.start is None and not rule.life.planned_stop
        return is_endless and all(
            each and self._enders[self._terms.numbers[each]] for each in states
        )

    def _plain_ender(self, followed: Followed) -> str | None:
        """The activity that ends the state at once, if it does nothing else to anybody."""
        compiled, terms, (state, _, _, _, bit, _) = self._compiled, self._terms, followed
        if not isinstance(state.ends, Activity) or state.lingers or not bit & compiled.plannable:
            return None
        others = activities_of(compiled.specification.ends_on or FALSE, compiled.alphabet)
        for each in terms.states:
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


def _hitting(ways: Iterable[int]) -> int:
    """Places of which each way has one, and none that could be left out."""
    left, chosen = (every := list(ways)), 0
    while left:
        counts: dict[int, int] = {}
        for way in left:
            for place in diagrams.bits(way):
                counts[place] = counts.get(place, 0) + 1
        chosen |= (bit := 1 << max(sorted(counts), key=counts.__getitem__))
        left = [way for way in left if not way & bit]
    for place in reversed([*diagrams.bits(chosen)]):
        if all(way & chosen & ~(1 << place) for way in every):
            chosen ^= 1 << place
    return chosen
