"""Splits the rules about a patient into sets that can be planned for apart.

`clusters` does that by activity, but every rule about drugs shares `Start` and `Stop`. Here it is
done by term. A plan only makes changes that some rule wants: first the rules that owe something,
then those that such changes could upset, and so on. No other rule has a say.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache, reduce
from operator import or_
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.patient.conditions import activities_of
from spec_compiler.automata.patient.reading import Patient, Reading
from spec_compiler.automata.patient.terms import Terms
from spec_compiler.model.formulas import (
    FALSE,
    Activity,
    And,
    Atom,
    Comparison,
    Formula,
    Not,
    negation,
)
from spec_compiler.model.relations import holds, references
from spec_compiler.model.specification import Form
from spec_compiler.model.terms import (
    Count,
    Derived,
    Holds,
    Member,
    Series,
    Turns,
    as_key,
    inner_name,
    is_standing,
    is_timed,
    state_of,
)

_MAX_TOUCHED = 150
"""Where more rules would have to be looked at, a search finds the few that matter sooner."""


class _Changes(NamedTuple):
    """What a plan may do. Sets of terms and of activities are masks."""

    risen: int = 0
    fallen: int = 0
    activities: int = 0
    open: int = 0
    """Those activities whose events may have any key."""
    wanted: int = 0
    """The events of the others have a key of one of these terms."""

    def __or__(self, other: "_Changes") -> "_Changes":
        return _Changes(*map(or_, self, other))


_MayHold = Callable[[Reading, _Changes], bool]
"""False only if a condition cannot be true of this patient, whichever of the changes are made."""


class _Exposure(NamedTuple):
    """How a form can come to a breach or a duty."""

    may_start: _MayHold
    may_suffer: _MayHold
    may_hear: Sequence[_MayHold]
    """For each of its conditions that is about an event."""


class Independence:
    def __init__(self, compiled: Compiled, terms: Terms) -> None:
        self._compiled, self._terms = compiled, terms
        reaches = {rule.number: rule.reach for rule in compiled.rules if rule.reach}
        self._heard = {n: reduce(or_, [a for a, _ in e.hears], 0) for n, e in reaches.items()}
        self._fearing_rise = _finder({n: each.fears.up for n, each in reaches.items()})
        self._fearing_fall = _finder({n: each.fears.down for n, each in reaches.items()})
        self._hearing = _finder(self._heard)
        self._of_state = [0] * len(terms.states)
        for term, bit in terms.bits.items():
            if (state := state_of(term)) is not None:
                self._of_state[terms.numbers[state]] |= bit
        timed = sum([bit for term, bit in terms.bits.items() if is_timed(term)])
        self._timed = timed & ~terms.constant | terms.demanded
        self._exposure, self._wishes = cache(self._find_exposure), cache(self._find_wishes)
        self._sharing = cache(self._find_sharing)

    def is_timeless(self, rule: Rule) -> bool:
        """Whether it is a form to which only its deadline makes the time of an event matter."""
        form = self._compiled.components[rule.number].model.parts[0]
        is_plain = isinstance(form, Form) and not (form.window and form.window.least)
        return is_plain and rule.reach is not None and not rule.reach.reads & self._timed

    def split(
        self,
        owing: Iterable[Rule],
        patient: Patient,
        slots: Collection[int],
        left_out: Collection[int],
    ) -> list[list[Rule]] | None:
        """The sets that have a rule which is `owing`. The `slots` are those that have a memory.

        `None` if they are too large to be worth finding, or if waiting alone could upset a rule:
        then what one set does with its time concerns all others.
        """
        reading = self._terms.reading(patient)

        def upset_by(changes: _Changes, known: Collection[int]) -> list[Rule] | None:
            touched = self._fearing_rise(changes.risen) | self._fearing_fall(changes.fallen)
            touched = (touched | self._hearing(changes.activities)).difference(known, left_out)
            if len(touched) > _MAX_TOUCHED:
                return None
            rules = [self._compiled.rules[number] for number in sorted(touched)]
            return [rule for rule in rules if self._may_be_upset(rule, reading, changes, slots)]

        members, changes = {rule.number: rule for rule in owing}, self._by_time(patient)
        if changes.fallen and upset_by(changes, ()) != []:
            return None
        while True:
            own = [self._changes(rule, patient, changes.risen) for rule in members.values()]
            known, changes = changes, reduce(or_, own, changes)
            if (upset := upset_by(changes, members)) is None:
                return None
            if not upset and changes == known:
                return self._connected(list(members.values()), own, reading, changes)
            members |= {rule.number: rule for rule in upset}

    def _connected(
        self, rules: Sequence[Rule], own: Sequence[_Changes], reading: Reading, whole: _Changes
    ) -> list[list[Rule]]:
        """Two rules go together if the changes that one of them wants concern the other."""
        sets = [{place} for place in range(len(rules))]
        for one, changes in enumerate(own):
            events = changes._replace(risen=whole.risen, fallen=whole.fallen)
            for other, rule in enumerate(rules):
                assert rule.reach is not None
                if sets[one] is not sets[other] and (
                    rule.reach.reads & (changes.risen | changes.fallen)
                    or self._may_hear(rule, reading, events)
                ):
                    sets[one] |= sets[other]
                    for place in sets[other]:
                        sets[place] = sets[one]
        return [
            [rules[p] for p in each] for each in dict.fromkeys([tuple(sorted(s)) for s in sets])
        ]

    def _may_be_upset(
        self, rule: Rule, reading: Reading, changes: _Changes, slots: Collection[int]
    ) -> bool:
        if (exposure := self._exposure(rule.number)) is None:
            return True
        is_running = rule.life.start is None or rule.parts[0].seat.slot in slots
        return exposure.may_suffer(reading, changes) and (
            is_running or exposure.may_start(reading, changes)
        )

    def _may_hear(self, rule: Rule, reading: Reading, changes: _Changes) -> bool:
        if not self._heard[rule.number] & changes.activities:
            return False
        exposure = self._exposure(rule.number)
        return exposure is None or any(each(reading, changes) for each in exposure.may_hear)

    def _by_time(self, patient: Patient) -> _Changes:
        fallen = reduce(or_, [each.terms for each in self._terms.expiries(patient)], 0)
        following = [n for n, each in enumerate(self._terms.planned) if each.by_time and fallen]
        either = sum([self._of_state[number] for number in following])
        picked = sum([self._terms.bits[each] for each in self._terms.series if each.picks_one])
        return _Changes(either | fallen & picked, either | fallen)

    def _changes(self, rule: Rule, patient: Patient, risen: int) -> _Changes:
        """Those that the rule wants. `risen` has what any rule may start, and another end again."""
        changes, down = self._wishes(rule.number)
        masks = [self._terms.of_key(*each[:2]) for each in patient.held] if down else []
        fallen = reduce(or_, [mask for mask in (*masks, risen) if mask & down], 0)
        return changes._replace(fallen=changes.fallen | fallen)

    def _find_wishes(self, number: int) -> tuple[_Changes, int]:
        """The changes that a rule wants of any patient, and the terms whose keys it may end."""
        terms, plannable = self._terms, self._compiled.plannable
        reach = self._compiled.rules[number].reach
        assert reach is not None
        changes, down = self._of_events(reach.asks & plannable), 0
        for wanted, is_up in ((reach.wants.up, True), (reach.wants.down, False)):
            for bit in diagrams.bits(wanted & (~terms.constant | reach.demands)):
                term = terms.all[bit]
                if isinstance(term, Series):
                    changes |= self._of_events(
                        1 << terms.alphabet.numbers[term.activity] & plannable
                    )
                    continue
                held = term.holds if isinstance(term, Count) else term
                if not isinstance(held, Holds):  # it has no memory, and rests on the others
                    continue
                state = terms.numbers[held.state]
                followed = terms.planned[state]
                movers = (followed.starters if is_up else followed.enders) & plannable
                if held.state.key is None or followed.starters & followed.enders:
                    changes |= self._of_events(movers)
                elif movers:
                    risen = self._sharing(state, held.key, held.group) if is_up else 0
                    changes |= self._of_events(movers, state) | _Changes(risen, wanted=1 << bit)
                    down |= 0 if is_up else 1 << bit
        return changes, down

    def _of_events(self, activities: int, keyed: int | None = None) -> _Changes:
        """All that such events can change, except in the state `keyed`, which picks their keys."""
        terms, risen, fallen = self._terms, 0, 0
        for number, followed in enumerate(terms.planned):
            if number != keyed:
                risen |= self._of_state[number] if followed.starters & activities else 0
                fallen |= self._of_state[number] if followed.enders & activities else 0
        for activity in diagrams.bits(activities):
            fed = sum([terms.bits[terms.series[n]] for n in terms.measured.get(activity, ())])
            fed &= ~terms.constant | terms.demanded
            risen, fallen = risen | fed, fallen | fed
        return _Changes(
            risen, fallen | risen & self._timed, activities, activities if keyed is None else 0
        )

    def _find_sharing(self, state: int, key: str | None, group: str | None) -> int:
        """The state's terms that are true for this key, a member of this class, or any key."""
        if key is None and group is None:
            return self._of_state[state]
        keys = [key] if group is None else self._terms.classes[group]
        return reduce(or_, [self._terms.of_key(state, each) for each in keys], 0)

    def _find_exposure(self, number: int) -> _Exposure | None:
        """`None` for a net or a constraint, which whatever touches it may upset."""
        component, regardless = self._compiled.components[number], self._terms.results.regardless
        if not isinstance(form := component.model.parts[0], Form):
            return None
        stops = [component.stops_on or FALSE, self._compiled.specification.stops_on or FALSE]
        start, condition = regardless(component.starts_on or FALSE), regardless(form.condition)
        condition = {"goal": negation(condition), "every": FALSE}.get(
            form.template or "", condition
        )
        events = [each for each in (condition, form.do, start, *stops) if not is_standing(each)]
        return _Exposure(self._may(start), self._may(condition), list(map(self._may, events)))

    def _may(
        self, condition: Formula, wanted: bool = True, activities: int | None = None
    ) -> _MayHold:
        """Whether the condition may be as `wanted`. It is part of one about these `activities`."""
        if activities is None:
            activities = activities_of(condition, self._terms.alphabet)
        if isinstance(condition, Atom):
            return self._may_of_atom(condition, wanted, activities)
        if isinstance(condition, Not):
            return self._may(condition.operands[0], not wanted, activities)
        tests = [self._may(each, wanted, activities) for each in condition.operands]
        join = all if isinstance(condition, And) == wanted else any
        return lambda reading, changes: join(test(reading, changes) for test in tests)

    def _may_of_atom(self, atom: Atom, wanted: bool, activities: int) -> _MayHold:
        terms, names = self._terms, [each.attribute for each in references(atom)]
        if isinstance(atom, Activity) and wanted:
            bit = 1 << terms.alphabet.numbers[atom.name]
            return lambda _, changes: bool(changes.activities & bit)
        if wanted and (sharing := self._keyed_by(atom)) is not None:
            return lambda _, changes: bool(changes.open & activities or changes.wanted & sharing)
        read = [name.term for name in names if isinstance(name, Derived) and not inner_name(name)]
        if not read or len(read) < len(names):
            return lambda *_: True
        if isinstance(read[0], Turns):
            return self._may(read[0].condition) if wanted else lambda *_: True
        bits = sum({terms.bits[term] for term in read})
        if isinstance(read[0], Holds) and isinstance(atom, Comparison) and atom.constant is True:
            if wanted == (atom.operator == "=="):
                return lambda reading, changes: bool((reading.truth | changes.risen) & bits)
            return lambda reading, changes: bool((~reading.truth | changes.fallen) & bits)
        return lambda reading, changes: (
            bool(bits & (changes.risen | changes.fallen | terms.demanded))
            or holds(atom, reading.read) == wanted
        )

    def _keyed_by(self, atom: Atom) -> int | None:
        """If it asks for some keys, the terms whose events may have one of those."""
        if not isinstance(atom, Comparison) or atom.operator != "==":
            return None
        name, key, group = atom.attribute, as_key(atom.constant), None
        if isinstance(name, Derived):
            if not isinstance(name.term, Member) or atom.constant is not True:
                return None
            key, group = None, name.term.group
        masks = [
            self._sharing(number, key, group) if each.state.key == inner_name(name) else own
            for number, (each, own) in enumerate(
                zip(self._terms.states, self._of_state, strict=True)
            )
        ]
        return reduce(or_, masks, 0)


def _finder(masks: Mapping[int, int]) -> Callable[[int], set[int]]:
    """Given a mask for each rule, finds the rules whose masks overlap another without a scan."""
    by_bit: dict[int, list[int]] = {}
    for number, mask in masks.items():
        for bit in diagrams.bits(mask):
            by_bit.setdefault(bit, []).append(number)
    return lambda mask: {number for bit in diagrams.bits(mask) for number in by_bit.get(bit, ())}
