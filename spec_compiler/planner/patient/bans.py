"""The events that a rule about the patient forbids now, and did not at the start of the case."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.describe import narrowed
from spec_compiler.automata.patient.forms import Never
from spec_compiler.automata.patient.reading import Patient
from spec_compiler.automata.situations import Situation
from spec_compiler.model.formulas import Activity
from spec_compiler.model.nets import Net
from spec_compiler.model.relations import conjuncts
from spec_compiler.model.specification import Form
from spec_compiler.model.terms import Holds, Member, as_key, conditions_of, grounds, terms_in
from spec_compiler.model.times import stamp
from spec_compiler.model.values import Value
from spec_compiler.planner.patient.describing import described
from spec_compiler.planner.patient.menus import Box, Menu, Menus
from spec_compiler.planner.patient.scales import KeyScale
from spec_compiler.planner.patient.world import ANYTHING, Act, Step, World
from spec_compiler.planner.records import Ban, ReadOnly


class _Found(NamedTuple):
    events: tuple[str, str]
    """The activity and the condition."""
    number: int
    ban: Ban
    lasts: int | None


_AT_START = World({}, Patient())
_KEPT = 50_000
_MAX_WAITS = 64
_MAX_DOSES = 3


class PatientBans:
    """For most rules all that matters is which terms are true. Those are asked a term at a time."""

    def __init__(self, compiled: Compiled, menus: Menus) -> None:
        self._compiled, self._menus, self._stage = compiled, menus, menus.stage
        self._plain: dict[int, list[tuple[Rule, int]]] = {}
        """By term, each rule with all the terms that it reads."""
        self._around: dict[int, int] = {}
        """And the terms of all those rules."""
        self._by_term: dict[int, list[Rule]] = {}
        self._by_slot: dict[int, Rule] = {}
        for rule in compiled.rules:
            model = compiled.components[rule.number].model.parts[0]
            is_duty = isinstance(model, Form) and model.template != "never"
            if rule.reach is None or is_duty or isinstance(model, Net):
                continue
            is_plain, reads = isinstance(model, Form) and self._is_plain(rule), rule.reach.reads
            for term in diagrams.bits(reads):
                if is_plain:
                    self._plain.setdefault(term, []).append((rule, reads))
                    self._around[term] = self._around.get(term, 0) | reads
                else:
                    self._by_term.setdefault(term, []).append(rule)
            self._by_slot.update({part.seat.slot: rule for part in rule.parts if not is_plain})
        self._start_of = cache(self._find_start_of)
        self._known: dict[object, Sequence[_Found]] = {}

    def of(self, situation: Situation, world: World) -> list[Ban]:
        """In the order of their activities and conditions."""
        terms, known = self._stage.terms, self._known
        truth, timed = terms.truth(world.patient), 0
        for expiry in terms.expiries(world.patient):
            timed |= expiry.terms
        if len(known) > _KEPT:
            known.clear()
        found: list[_Found] = []
        others: list[Rule] = []
        for term in diagrams.bits(truth):
            others += self._by_term.get(term, ())
            if (around := self._around.get(term, 0)) & timed:
                others += [rule for rule, reads in self._plain[term] if reads & timed]
            if (own := known.get(key := (term, truth & around, timed & around))) is None:
                rules = [
                    (rule, truth & reads)
                    for rule, reads in self._plain.get(term, ())
                    if not reads & timed
                ]
                own = known[key] = [each for rule in rules for each in self._of_plain(*rule, world)]
            found += own
        for slot, _ in (
            (*situation.memories, *[track[:2] for track in situation.tracks])
            if self._by_slot
            else ()
        ):
            others += [self._by_slot[slot]] if slot in self._by_slot else []
        for rule in {rule.number: rule for rule in others}.values():
            found += self._of_any(rule, self._stage.part_of(world, [rule]))
        gathered: dict[tuple[str, str], dict[int, _Found]] = defaultdict(dict)
        for each in (
            [e for e in found if e.number not in situation.excused] if situation.excused else found
        ):
            gathered[each[0]][each[1]] = each
        return [_joined(gathered[events], situation.now) for events in sorted(gathered)]

    def _of_any(self, rule: Rule, world: World) -> Sequence[_Found]:
        """A `never` bans the same events until something expires, however much time passes.

        So its bans are found and remembered as of the latest time in its part of the patient.
        """
        stage, age = self._stage, 0
        if isinstance(rule.parts[0], Never):
            age = -max(stage.terms.times(world.patient), default=0)
            world = stage.retimed(world, lambda time: time + age) if age else world
        if (key := (rule.number, world.patient, *world.memories.items())) not in self._known:
            self._known[key] = self._find(rule, world, is_plain=False)
        return [e if e.lasts is None else e._replace(lasts=e.lasts - age) for e in self._known[key]]

    def _of_plain(self, rule: Rule, truth: int, world: World) -> Sequence[_Found]:
        if (key := (rule.number, truth)) not in self._known:
            found = self._of_last_term(rule, truth)
            if found is None:
                found = self._find(rule, self._stage.part_of(world, [rule]), is_plain=True)
            self._known[key] = found
        return self._known[key]

    def _of_last_term(self, rule: Rule, truth: int) -> Sequence[_Found] | None:
        """A rule that only lists states bans the start of the one that it still lacks."""
        assert rule.reach is not None
        form, needs, lacks = rule.parts[0], rule.reach.needs, rule.reach.needs & ~truth
        if not isinstance(form, Never) or len(conjuncts(form.form.condition)) != needs.bit_count():
            return None
        if needs != rule.reach.standing or lacks.bit_count() > 1:
            return None
        if not lacks:
            return ()
        if (start := self._start_of(lacks.bit_length() - 1)) is None or not needs & ~start[3]:
            return None
        return [self._found(rule, *start[:3], None)]

    def _find_start_of(
        self, number: int
    ) -> tuple[int, str | None, Mapping[str, Value], int] | None:
        """The activity, the condition and an example, and all that the example makes true."""
        terms, alphabet, term = (
            self._stage.terms,
            self._stage.alphabet,
            self._stage.terms.all[number],
        )
        if (
            not isinstance(term, Holds)
            or not term.state.key
            or not isinstance(term.state.starts, Activity)
        ):
            return None
        activity, test = alphabet.numbers[term.state.starts.name], self._menus.asking.key_test(term)
        movers = [each for each in terms.planned if (each.starters | each.enders) >> activity & 1]
        is_plain = alphabet.complete[activity] == 1 and self._menus.plannable >> activity & 1
        if test is None or len(movers) > 1 or not is_plain:
            return None
        scale = KeyScale(term.state.key, [test], self._menus.universe)
        for key in scale.in_order(scale.satisfying(test), 1, [test]):
            made_true = terms.of_key(terms.numbers[term.state], as_key(key))
            return activity, narrowed(None, test), ReadOnly({term.state.key: key}), made_true
        return None

    def _is_plain(self, rule: Rule) -> bool:
        assert rule.reach is not None
        read = [self._stage.terms.all[bit] for bit in diagrams.bits(rule.reach.reads)]
        inner = [condition for term in read for condition in conditions_of(term)]
        is_endless = rule.life.start is None and not rule.life.stop
        are_states = all(isinstance(term, Holds | Member) for term in read) and not terms_in(inner)
        return is_endless and are_states and not rule.reach.fears.down

    def _find(self, rule: Rule, world: World, *, is_plain: bool) -> Sequence[_Found]:
        assert rule.reach is not None
        alphabet, activities, found = self._stage.alphabet, rule.reach.harms, []
        if activities & 1:
            if self._breaches(rule, world, Step(ANYTHING)):  # "anything but" is no ban
                return ()
            tests = grounds(self._compiled.components[rule.number].tests())
            activities = sum(
                {1 << alphabet.numbers[t.name] for t in tests if isinstance(t, Activity)}
            )
        later = self._as_sums_fall(rule, world)
        for activity in diagrams.bits(activities & self._menus.plannable):
            menu = Menu(
                self._menus,
                [rule],
                activity,
                world,
                held=() if is_plain else None,
                also=() if is_plain else (_AT_START, *later),
            )
            new: list[Box] = []
            old: list[Box] = []
            for choice, results in menu.by_choice(menu.some_cells()).items():
                steps = [Step(menu.act(each)) for each in results]
                if all(self._breaches(rule, world, step) for step in steps):
                    (old if all(self._breaches(rule, _AT_START, s) for s in steps) else new).append(
                        choice
                    )
            by_end: dict[int | None, list[Box]] = {}
            for choice in new:
                by_end.setdefault(self._lasts(rule, world, menu.act(choice)), []).append(choice)
            for lasts, boxes in by_end.items():
                example = menu.example(menu.first(boxes, ()))
                longer = [
                    box
                    for end, own in by_end.items()
                    if later and lasts is not None and (end is None or end > lasts)
                    for box in own
                ]
                when = described(menu, boxes, (), [*old, *longer])
                unless = self._remedies(rule, world, [menu.act(box) for box in boxes])
                found.append(self._found(rule, activity, when, example, lasts, unless))
        return tuple(found)

    def _remedies(self, rule: Rule, world: World, banned: Sequence[Act]) -> tuple[str, ...]:
        """The activities after which the events are allowed, such as the level that a dose needs.

        Those that start or end a state are left out: only a plan can weigh them.
        """
        assert rule.reach is not None
        menus, stage, found = self._menus, self._stage, []
        care = rule.reach.helps & menus.plannable & ~(menus.starters | menus.enders | 1)
        for activity in diagrams.bits(care):
            change = stage.after(world, stage.occurrence(Step(Act(activity))), [rule])
            if not any(self._breaches(rule, change.world, Step(act)) for act in banned):
                found += [] if change.offended else [stage.alphabet.activities[activity] or ""]
        return tuple(found)

    def _as_sums_fall(self, rule: Rule, world: World) -> list[World]:
        """A small dose is allowed again sooner than a large one, so each has a ban of its own."""
        series = [self._stage.terms.series[number] for number, _ in world.patient.series]
        if not any(each.function == "sum" and each.age for each in series):
            return []
        return [after for _, _, after in islice(self._waits(rule, world), _MAX_DOSES)]

    def _waits(self, rule: Rule, world: World) -> Iterator[tuple[int, World, World]]:
        """Each moment at which something changes by itself, with the worlds before and after."""
        stage, now = self._stage, 0
        while (time := next((t for t in stage.moments(world) if t > now), None)) is not None:
            before, world, now = world, stage.waited(world, time, [rule]), time
            yield time, before, world

    def _found(
        self,
        rule: Rule,
        activity: int,
        when: str | None,
        example: Mapping[str, Value],
        lasts: int | None,
        unless: tuple[str, ...] = (),
    ) -> _Found:
        name, because = (
            self._stage.alphabet.activities[activity] or "",
            self._compiled.components[rule.number].name,
        )
        return _Found(
            (name, when or ""),
            rule.number,
            Ban(name, when, example, None, (because,), unless),
            lasts,
        )

    def _breaches(self, rule: Rule, world: World, step: Step) -> bool:
        return bool(self._stage.after(world, self._stage.occurrence(step), [rule]).offended)

    def _lasts(self, rule: Rule, world: World, act: Act) -> int | None:
        """Until the window closes, or the state ends, after which the event is no breach."""
        for time, before, after in islice(self._waits(rule, world), _MAX_WAITS):
            if not self._breaches(rule, after, Step(act, time)):
                expiries = self._stage.terms.expiries(before.patient)
                is_end = any(each.last + 1 == time and not each.is_inclusive for each in expiries)
                return time if is_end else time - 1
        return None


def _joined(by_rule: Mapping[int, _Found], now: int) -> Ban:
    """One entry for the same events, which lasts as long as its longest ban."""
    found = [by_rule[number] for number in sorted(by_rule)]
    _, _, first, lasts = found[0]
    until = None
    if lasts is not None and None not in (ends := [each.lasts for each in found]):
        until = stamp(now + max(filter(None, ends), default=0))
    elif len(found) == 1:
        return first
    return Ban(
        first.activity,
        first.when,
        first.example,
        until,
        tuple([each.ban.because[0] for each in found]),
        tuple([name for name in first.unless if all(name in each.ban.unless for each in found)]),
    )
