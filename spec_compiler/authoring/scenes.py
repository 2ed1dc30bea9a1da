"""Makes up the few events after which a condition about the patient holds.

A scene is a guess, for the monitor to confirm. That a condition is impossible is certain.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from itertools import chain, islice, product
from random import Random
from typing import NamedTuple

from spec_compiler.authoring.keys import Keys
from spec_compiler.automata.domains import Domain
from spec_compiler.model.formulas import (
    Activity,
    And,
    Atom,
    Comparison,
    Formula,
    Not,
    Or,
    Relation,
    all_of,
    atoms,
    breached_in,
)
from spec_compiler.model.relations import holds, reading, references
from spec_compiler.model.specification import Specification
from spec_compiler.model.spelling import canonical
from spec_compiler.model.terms import (
    Count,
    Derived,
    Holds,
    Member,
    Series,
    Term,
    Turns,
    as_key,
    inner_name,
)
from spec_compiler.model.values import Value
from spec_compiler.planner.records import PlanStep

MAX_WAYS = 32

_MAX_REPEATS = 12
_MAX_GUESSES = 2_000
_MAGNITUDES = (100, 50, 200, 10, 1, 1_000, 10_000, 0)

Scene = list[PlanStep]


class Need(NamedTuple):
    atom: Atom
    is_true: bool

    @property
    def term(self) -> Term | None:
        name = self.atom.attribute if isinstance(self.atom, Comparison) else None
        return name.term if isinstance(name, Derived) else None


Way = tuple[Need, ...]


def ways(condition: Formula, wanted: bool = True) -> list[Way]:
    """Its disjunctive normal form, cut off at `MAX_WAYS`."""
    match condition:
        case Not((operand,)):
            return ways(operand, not wanted)
        case And(operands) | Or(operands):
            each = [ways(operand, wanted) for operand in operands]
            if isinstance(condition, And) == wanted:
                return [sum(parts, ()) for parts in islice(product(*each), MAX_WAYS)]
            return list(islice(chain(*each), MAX_WAYS))
        case Comparison(Derived(term=Turns(standing))):
            return ways(standing) if wanted else [()]
    assert isinstance(condition, Atom), f"{condition} is no condition"
    return [(Need(condition, wanted),)]


def state_needed(need: Need) -> tuple[Holds, bool] | None:
    """The state that it tests, and whether it needs that to hold."""
    if isinstance(need.term, Holds) and isinstance(need.atom, Comparison):
        return need.term, need.is_true == (need.atom.constant is True)
    return None


class Scenes:
    def __init__(self, specification: Specification, random: Random | None = None) -> None:
        """With `random`, members and numbers vary. Without, they are the first that will do."""
        self.keys, self._random = Keys(specification), random
        self._classes = specification.classes
        self._sorted = cache(lambda name: sorted(self._classes[name]))
        self._can_start = cache(self._find_can_start)

    def of(self, condition: Formula) -> Iterator[Scene]:
        found = ways(condition)
        if self._random:
            self._random.shuffle(found)
        return (scene for way in found if (scene := self.of_way(way)) is not None)

    def of_way(self, way: Way, given: Mapping[str, Value] = {}) -> Scene | None:
        """The states first, then the past values, then the event if the way names one."""
        if not self.is_possible(way, given) or (values := self._values(way, given)) is None:
            return None
        activity = next(iter(_activities(way)), None)
        own = {name: value for name, value in values.items() if not isinstance(name, Derived)}
        scene: Scene = []
        for state, is_held in dict.fromkeys(filter(None, map(state_needed, way))):
            scene += self.starting(state) if is_held else []
        terms = [(name.term, value) for name, value in values.items() if isinstance(name, Derived)]
        for term, value in sorted(terms, key=lambda each: _is_latest(each[0])):
            if isinstance(term, Count):
                scene += self.starting(term.holds, int(value))
            elif isinstance(term, Series) and term.attribute is None:
                scene += [PlanStep(term.activity, {})] * (int(value) - (term.activity == activity))
            elif isinstance(term, Series) and term.attribute:
                if term.activity == activity and term.attribute not in own:
                    own[term.attribute] = value
                else:
                    scene.append(PlanStep(term.activity, {term.attribute: value}))
        if activity is not None and breached_in(activity):
            return None
        return [*scene, PlanStep(activity, own)] if activity or own else scene

    def starting(self, wanted: Holds, count: int = 1) -> Scene:
        """For so many keys. Empty if none is found."""
        starts = islice(self._starts(wanted), count)
        return [step for way, key in starts for step in self.of_way(way, key) or ()]

    def _starts(self, wanted: Holds) -> Iterator[tuple[Way, Mapping[str, Value]]]:
        """Ways to start the state, each with another key."""
        attribute, seen = wanted.state.key, set()
        for way in ways(wanted.state.starts):
            if not self.is_possible(way):
                continue
            if attribute is None:
                yield way, {}
                return
            tests = _by_name(way).get(attribute, [])
            named = [self.keys.spelled(wanted.key)] if wanted.key else []
            for value in self._candidates(attribute, tests, wanted.group, named):
                key = as_key(value)
                is_inside = wanted.group is None or key in self._classes[wanted.group]
                if key and key not in seen and wanted.key in (None, key) and is_inside:
                    seen.add(key)
                    yield way, {attribute: value or ""}

    def _find_can_start(self, wanted: Holds) -> bool:
        return len(ways(wanted.state.starts)) == MAX_WAYS or any(self._starts(wanted))

    def is_possible(self, way: Way, given: Collection[str] = ()) -> bool:
        """False if the way needs two activities, or a value or a state that cannot be had."""
        activities, states = _activities(way), set(filter(None, map(state_needed, way)))
        refused = {canonical(a.name) for a, yes in way if isinstance(a, Activity) and not yes}
        return (
            len(activities) <= 1
            and refused.isdisjoint(activities)
            and all(self._can_start(s) and (s, False) not in states for s, held in states if held)
            and all(
                any(True for _ in self._candidates(name, tests))
                for name, tests in _by_name(way).items()
                if name not in given
            )
        )

    def _values(self, way: Way, given: Mapping[str, Value]) -> dict[str, Value] | None:
        """Of the event's attributes, and of the terms that are no states."""
        tests = _by_name(way)
        relations = [need for need in way if isinstance(need.atom, Relation)]
        related = [each.attribute for need in relations for each in references(need.atom)]
        names = [name for name in dict.fromkeys([*tests, *related]) if name not in given]
        choices = []
        for name in names:
            usual = _MAGNITUDES if name in related and not _counts(name) else ()
            found = self._candidates(name, tests.get(name, []), None, usual)
            few = (v for v in found if not _counts(name) or int(v or 0) <= _MAX_REPEATS)
            choices.append(list(islice(few, len(_MAGNITUDES) if name in related else 1)))
        for chosen in islice(product(*choices), _MAX_GUESSES):
            values = {n: value for n, value in zip(names, chosen, strict=True) if value is not None}
            values |= given
            if all(holds(atom, reading(values, {})) == wanted for atom, wanted in relations):
                return values
        return None

    def _candidates(
        self,
        name: str,
        tests: Sequence[Need],
        group: str | None = None,
        usual: Sequence[Value] = (),
    ) -> Iterator[Value | None]:
        """Values that pass the tests. `None`, for an absent one, comes last."""
        plain = [a for a, _ in tests if isinstance(a, Comparison) and a.attribute == name]
        domain = Domain(name, 0, plain, ())
        groups = [need.term.group for need in tests if isinstance(need.term, Member)]
        groups = [group] if group else groups or sorted(self.keys.groups.get(name, ()))
        values: Iterator[Value | None] = chain(
            usual,
            self._numbers(domain.numbers),
            [each.constant for each in plain],
            chain.from_iterable(map(self.members, groups)),
            [each for each in domain.samples if each is not None],
            [domain.other_text, None],
        )
        if _counts(name):
            around = [int(number) + step for number in domain.numbers for step in (0, 1)]
            values = (n for n in (*range(_MAX_REPEATS), *around) if n >= 0)
        return (value for value in values if all(self.passes(t, name, value) for t in tests))

    def _numbers(self, bounds: Sequence[float]) -> list[Value]:
        if self._random is None:
            return []
        return [nearby(self._random, bound) for bound in bounds for _ in range(4)]

    def members(self, group: str) -> Iterator[str]:
        members = self._sorted(group)
        first = self._random.randrange(len(members)) if self._random and members else 0
        return map(self.keys.spelled, (members[i - first] for i in range(len(members))))

    def passes(self, need: Need, name: str, value: Value | None) -> bool:
        atom, term = need.atom, need.term
        if isinstance(term, Member) and isinstance(atom, Comparison):
            is_inside = as_key(value) in self._classes[term.group]
            return (value is not None and is_inside == atom.constant) == need.is_true
        return holds(atom, reading({name: value}, {})) == need.is_true


def nearby(random: Random, bound: float) -> float:
    """A value on either side of a threshold, written as precisely as one would be."""
    value = (bound or 1) * random.uniform(0.6, 1.6)
    return round(value) if abs(bound) >= 20 else round(value, 1 if abs(bound) >= 1 else 3)


def together(*conditions: Formula | None) -> Formula:
    return all_of(*filter(None, conditions))


def activities_in(condition: Formula) -> set[str]:
    return {atom.name for atom in atoms(condition) if isinstance(atom, Activity)}


def _activities(way: Way) -> set[str]:
    return {canonical(atom.name) for atom, yes in way if isinstance(atom, Activity) and yes}


def _by_name(way: Way) -> dict[str, list[Need]]:
    """The tests of one value each, but for those of states."""
    tests = defaultdict(list)
    for need in way:
        if isinstance(need.atom, Comparison) and not isinstance(need.term, Holds):
            tests[inner_name(need.atom.attribute) or need.atom.attribute].append(need)
    return tests


def _counts(name: str) -> bool:
    term = name.term if isinstance(name, Derived) else None
    return isinstance(term, Count) or (isinstance(term, Series) and term.function == "count")


def _is_latest(term: Term) -> bool:
    return isinstance(term, Series) and term.function == "latest"
