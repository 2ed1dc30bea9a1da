"""Tells whether no patient can make a condition true, and why.

A condition that is called impossible is so. One that passes may still be impossible.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import combinations_with_replacement

from spec_compiler.authoring.scenes import MAX_WAYS, Need, Scenes, Way, state_needed, ways
from spec_compiler.model.formulas import (
    Activity,
    Comparison,
    Formula,
    Or,
    Relation,
    all_of,
    negation,
)
from spec_compiler.model.relations import holds, reading, references
from spec_compiler.model.specification import Specification
from spec_compiler.model.terms import (
    Count,
    Derived,
    Holds,
    Member,
    PatientState,
    Series,
    as_key,
    state_of,
)
from spec_compiler.model.values import Kind, as_number

_MANY = 10**9
_SAMPLES = (0.001, 0.5, 1, 2, 100, 10**6)
_RANKS = {"lowest": 0, "latest": 1, "highest": 2}

_TWO_ACTIVITIES = "an event has one activity, so write || for either, or use a state"
_CLASH = "no values and states pass all its tests; check each comparison, && and !"
_APPLIED = (
    "states and past values are read with the event itself applied; test the event alone, or "
    "allow for it, as in count(Fall) >= 2 or value >= 1.5 * lowest(Creatinine, value, 7d)"
)


class Contradictions:
    def __init__(self, specification: Specification, scenes: Scenes) -> None:
        self._classes, self._scenes = specification.classes, scenes

    def reason(self, *conditions: Formula, in_state: bool = False) -> str | None:
        """Why the conditions cannot hold together, as advice to the author. `None` if they may.

        A condition `in_state` is a state's own, and is read before its event changes that state.
        """
        found, reasons = ways(all_of(*conditions)), []
        for way in found:
            if (reason := self._of_way(way, in_state)) is None:
                return None
            reasons.append(reason)
        return None if len(found) == MAX_WAYS else next(iter(reasons), _CLASH)

    def implies(self, condition: Formula, other: Formula | None) -> bool:
        """Whether `other` is sure to hold whenever `condition` does."""
        return other is not None and (
            condition == other or bool(self.reason(condition, negation(other), in_state=True))
        )

    def _of_way(self, way: Way, in_state: bool) -> str | None:
        activities = {atom for atom, is_true in way if is_true and isinstance(atom, Activity)}
        if not self._scenes.is_possible(way):
            return _TWO_ACTIVITIES if len(activities) > 1 else _CLASH
        if reason := self._of_states(way):
            return reason
        for activity in activities:
            after = (*way, *_measured(activity, way))
            after += () if in_state else tuple(self._changed(activity, way))
            if after != way and (not self._scenes.is_possible(after) or self._of_states(after)):
                return _APPLIED
        is_disordered = any(_is_disordered(need, activities) for need in way)
        return _APPLIED if is_disordered else None

    def _of_states(self, way: Way) -> str | None:
        """Compares the keys that a state must hold for with those that it must not."""
        held, absent = list[Holds](), list[Holds]()
        counts: dict[Holds, list[Need]] = defaultdict(list)
        for need in way:
            if state := state_needed(need):
                (held if state[1] else absent).append(state[0])
            elif isinstance(need.term, Count):
                counts[need.term.holds].append(need)
        for counted, tests in counts.items():
            if not self._allows(tests, 0, most := self._room(counted, [])):
                return f"the count is a whole number up to {most:,}; check it, and the class"
            absent += [] if self._allows(tests, 1, _MANY) else [counted]
        for counted, tests in counts.items():
            within = [each for each in held if not self._room(each, [counted])]
            least = max(len(within[:1]), len({each.key for each in within if each.key}))
            if not self._allows(tests, least, self._room(counted, absent)):
                return _CLASH
        return _CLASH if absent and not all(self._room(each, absent) for each in held) else None

    def _allows(self, tests: list[Need], least: int, most: int) -> bool:
        """Whether a count within these bounds passes the tests."""
        name = references(tests[0].atom)[0].attribute
        bounds = [as_number(atom.constant) for atom, _ in tests if isinstance(atom, Comparison)]
        near = [int(bound or 0) + step for bound in bounds for step in (0, 1)]
        counts = [n for n in (least, *near) if least <= n <= most]
        return any(all(self._scenes.passes(test, name, n) for test in tests) for n in counts)

    def _room(self, wanted: Holds, absent: list[Holds]) -> int:
        """For how many keys `wanted` can hold while none of `absent` does."""
        barred = [self._keys(each) for each in absent if each.state == wanted.state]
        if None in barred:
            return 0
        keys = self._keys(wanted)
        return _MANY if keys is None else len(set(keys).difference(*filter(None, barred)))

    def _keys(self, term: Holds) -> Collection[str] | None:
        """`None` stands for every key."""
        if term.group is not None:
            return self._classes[term.group]
        return [term.key or ""] if term.key or term.state.key is None else None

    def _changed(self, activity: Activity, way: Way) -> Iterator[Need]:
        """The states that an event of this way is sure to have started or ended."""
        for state in dict.fromkeys(filter(None, [state_of(n.term) for n in way if n.term])):
            ends = activity in alternatives(state.ends) and not state.lingers
            starts = activity in alternatives(state.starts) and not any(
                self._scenes.is_possible((Need(activity, True), *each)) for each in ways(state.ends)
            )
            for term in _keyed_by(state, way) if starts or ends else ():
                if starts or term.group is None:  # another member of the class may remain
                    yield Need(Comparison(Derived("", term), "==", True, Kind.BOOLEAN), starts)


def alternatives(condition: Formula) -> tuple[Formula, ...]:
    """The parts that `||` joins, or else the whole condition."""
    return condition.operands if isinstance(condition, Or) else (condition,)


def _keyed_by(state: PatientState, way: Way) -> Iterator[Holds]:
    """The state, for the key or the class that the way's event has."""
    if state.key is None:
        yield Holds(state)
    for atom, is_true in way:
        match atom if is_true else None:
            case Comparison(Derived(term=Member(state.key, group)), _, True):
                yield Holds(state, group=group)
            case Comparison(state.key, "==", value):
                yield Holds(state, key=as_key(value))


def _measured(activity: Activity, way: Way) -> Iterator[Need]:
    """An event is among those that `count` counts, and its value is the `latest`."""
    own = [need for need in way if need.is_true and isinstance(need.atom, Comparison)]
    for need in way:
        term, test = need.term, need.atom
        if isinstance(term, Series) and term.activity == activity.name and term.age != 0:
            assert isinstance(test, Comparison)
            if term.function == "count":
                yield Need(replace(test, operator=">=", constant=1), True)
            elif term.function == "latest":
                moved = replace(test, attribute=term.attribute or "")
                is_carried = any(references(each.atom) == [moved.reference] for each in own)
                yield from [Need(moved, need.is_true)] if is_carried else []


def _is_disordered(need: Need, activities: Collection[Activity]) -> bool:
    """Whether it asks for a result above the highest or below the lowest, or unlike itself.

    Results are taken to be positive, so that `value >= 1.5 * latest(A, value)` counts.
    """
    test = need.atom
    if not need.is_true or not isinstance(test, Relation) or test.operator == "==":
        return False
    ranked = []
    for name in [each.attribute for each in references(test)]:
        term = name.term if isinstance(name, Derived) else None
        if isinstance(term, Series) and term.function in _RANKS:
            ranked.append((_RANKS[term.function], (term.activity, term.attribute), name))
        elif term is None:
            ranked += [(_RANKS["latest"], (each.name, name), name) for each in activities]
    if not len(test.terms) == len(ranked) == 2:
        return False
    (low, result, lower), (high, other, higher) = sorted(ranked, key=lambda each: each[0])
    if result != other or low == high != _RANKS["latest"]:
        return False
    pairs = [(a, b) for a, b in combinations_with_replacement(_SAMPLES, 2) if low < high or a == b]
    return not any(holds(test, reading({lower: a, higher: b}, {})) for a, b in pairs)
