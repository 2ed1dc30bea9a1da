"""The events that a rule about the patient forbids now, and did not at the start of the case."""

from collections.abc import Sequence

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.patient.reading import Patient
from spec_compiler.automata.situations import Situation
from spec_compiler.model.formulas import Activity
from spec_compiler.model.nets import Net
from spec_compiler.model.specification import Form
from spec_compiler.model.terms import Holds, Member, conditions_of, grounds, terms_in
from spec_compiler.model.times import stamp
from spec_compiler.planner.patient.menus import Box, Menu, Menus
from spec_compiler.planner.patient.world import ANYTHING, Act, Step, World
from spec_compiler.planner.records import Ban

_Found = tuple[tuple[tuple[str, str | None], Ban, int | None], ...]
"""Each ban by its activity and condition, and for how long it lasts."""

_AT_START = World({}, Patient())
_KEPT = 100_000
_MAX_WAITS = 64


class PatientBans:
    def __init__(self, compiled: Compiled, menus: Menus) -> None:
        self._compiled, self._menus, self._stage = compiled, menus, menus.stage
        self._by_term: dict[int, list[tuple[Rule, int, bool]]] = {}
        """Each rule with the terms it reads, and whether their truth is all that matters to it."""
        self._by_slot: dict[int, tuple[Rule, int, bool]] = {}
        for rule in compiled.rules:
            model = compiled.components[rule.number].model.parts[0]
            is_duty = isinstance(model, Form) and model.template != "never"
            if rule.reach and not is_duty and not isinstance(model, Net):
                entry = rule, rule.reach.reads, isinstance(model, Form) and self._is_plain(rule)
                for term in diagrams.bits(rule.reach.reads):
                    self._by_term.setdefault(term, []).append(entry)
                self._by_slot.update({part.seat.slot: entry for part in rule.parts})
        self._known: dict[object, _Found] = {}

    def of(self, situation: Situation) -> list[Ban]:
        terms, known = self._stage.terms, self._known
        truth, world = terms.truth(situation.patient), None
        timed = 0
        for expiry in terms.expiries(situation.patient):
            timed |= expiry.terms
        rules = {
            e[0].number: e for term in diagrams.bits(truth) for e in self._by_term.get(term, ())
        }
        for slot in [track.slot for track in situation.tracks] + [s for s, _ in situation.memories]:
            if entry := self._by_slot.get(slot):
                rules[entry[0].number] = entry
        for number in situation.excused:
            rules.pop(number, None)
        if len(known) > _KEPT:
            known.clear()
        gathered: dict[tuple[str, str | None], list[tuple[Ban, int | None]]] = {}
        for number in sorted(rules):
            rule, reads, is_plain = rules[number]
            key: object = number, truth & reads
            if not is_plain or reads & timed or (found := known.get(key)) is None:
                world = world or self._stage.world(situation)
                own = self._stage.part_of(world, [rule])
                is_plain = is_plain and not reads & timed
                key = key if is_plain else (number, own.patient, *own.memories.items())
                if (found := known.get(key)) is None:
                    found = known[key] = self._find(rule, own, is_plain)
            for events, ban, lasts in found:
                gathered.setdefault(events, []).append((ban, lasts))
        return [_joined(own, situation.now) for own in gathered.values()]

    def _is_plain(self, rule: Rule) -> bool:
        assert rule.reach is not None
        read = [self._stage.terms.all[bit] for bit in diagrams.bits(rule.reach.reads)]
        inner = [condition for term in read for condition in conditions_of(term)]
        is_endless = rule.life.start is None and not rule.life.stop
        are_states = all(isinstance(term, Holds | Member) for term in read) and not terms_in(inner)
        return is_endless and are_states and not rule.reach.fears.down

    def _find(self, rule: Rule, world: World, is_plain: bool) -> _Found:
        assert rule.reach is not None
        alphabet, activities, found = self._stage.alphabet, rule.reach.harms, []
        if activities & 1:
            if self._breaches(rule, world, Step(ANYTHING)):  # "anything but" is no ban
                return ()
            tests = grounds(self._compiled.components[rule.number].tests())
            activities = sum(
                {1 << alphabet.numbers[t.name] for t in tests if isinstance(t, Activity)}
            )
        for activity in diagrams.bits(activities & self._menus.plannable):
            menu = Menu(self._menus, [rule], activity, world, name_held=not is_plain)
            new: list[Box] = []
            old: list[Box] = []
            for choice, results in menu.by_choice(menu.some_cells()).items():
                steps = [Step(menu.act(each)) for each in results]
                if all(self._breaches(rule, world, step) for step in steps):
                    (old if all(self._breaches(rule, _AT_START, s) for s in steps) else new).append(
                        choice
                    )
            if new:
                name, act = alphabet.activities[activity] or "", menu.act(new[0])
                because = (self._compiled.components[rule.number].name,)
                ban = Ban(name, menu.when(new, old), menu.example(act), None, because)
                found.append(((name, ban.when), ban, self._lasts(rule, world, act)))
        return tuple(found)

    def _breaches(self, rule: Rule, world: World, step: Step) -> bool:
        """To be stopped with a duty open is no breach."""
        stage = self._stage
        event = stage.occurrence(step)
        offended = stage.after(world, event, [rule]).offended
        return bool(offended) and not (rule.life.stop and event.is_in(rule.life.stop))

    def _lasts(self, rule: Rule, world: World, act: Act) -> int | None:
        """Until the window closes, or the state ends, after which the event is no breach."""
        stage, now = self._stage, 0
        for _ in range(_MAX_WAITS):
            if (time := next((each for each in stage.moments(world) if each > now), None)) is None:
                break
            expiries = stage.terms.expiries(world.patient)
            is_end = any(each.last + 1 == time and not each.is_inclusive for each in expiries)
            world, now = stage.waited(world, time, [rule]), time
            if not self._breaches(rule, world, Step(act, time)):
                return time if is_end else time - 1
        return None


def _joined(bans: Sequence[tuple[Ban, int | None]], now: int) -> Ban:
    """One entry for the same events, which lasts as long as its longest ban."""
    first, lasts = bans[0]
    if len(bans) == 1 and lasts is None:
        return first
    ends = [each for _, each in bans if each is not None]
    until = stamp(now + max(ends)) if len(ends) == len(bans) else None
    return Ban(
        first.activity, first.when, first.example, until, tuple([b.because[0] for b, _ in bans])
    )
