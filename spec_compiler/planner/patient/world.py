"""A case's real parts and its patient, moved by supposed events. Times count from now."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from spec_compiler.automata.alphabet import UNNAMED
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.continuous.turns import Turns
from spec_compiler.automata.occurrence import Occurrence, Time
from spec_compiler.automata.patient.forms import Never
from spec_compiler.automata.patient.reading import Patient, Reading
from spec_compiler.automata.patient.terms import Expiry, Terms
from spec_compiler.automata.situations import Situation
from spec_compiler.automata.trackers.tracker import Memory, Tracker
from spec_compiler.model.formulas import Verdict
from spec_compiler.model.values import Value
from spec_compiler.planner.patient.freezing import Freezer


class Act(NamedTuple):
    activity: int
    attributes: tuple[tuple[str, Value], ...] = ()


class Step(NamedTuple):
    act: Act
    time: int = 0


Course = Sequence[Step]

ANYTHING = Act(UNNAMED)


class World(NamedTuple):
    memories: Mapping[int, Memory]
    patient: Patient
    breached: tuple[int, ...] = ()
    """As in a situation."""
    harms: tuple[tuple[int, int], ...] = ()
    """Each `never` that has stood since the plan began, and the time by which it has to end."""


class FixedMemories(dict[int, Memory]):
    """The memories of a world that is only ever the key of a cache."""

    def __hash__(self) -> int:  # type: ignore[override]  # it is never changed
        return hash(frozenset(self.items()))


class Change(NamedTuple):
    world: World
    offended: list[int]
    """The components that have had a breach."""
    lifted: list[int]
    """Those that have been stopped with a duty open."""
    heard: Sequence[Rule]
    is_last: bool


Scope = Sequence[Rule] | Callable[[int], bool]
"""The rules to move, or else whether a component is to be moved if it is concerned."""


class Stage:
    """No breach escalates here: a plan does not suppose one."""

    def __init__(self, compiled: Compiled, turns: Turns) -> None:
        self.terms = compiled.terms or Terms(compiled.specification, compiled.alphabet)
        self.alphabet, self.trackers = compiled.alphabet, compiled.trackers
        self.freeze = Freezer(compiled.specification, self.terms).freeze
        self.rules = turns.rules
        self._turns = turns

    def world(self, situation: Situation) -> World:
        """Where every plan begins: times count from now, and results are frozen."""
        memories = dict(situation.memories)
        memories.update({track.slot: track.memory for track in situation.tracks if track.memory})
        world = World(memories, self.freeze(situation.patient), situation.breached)
        return (
            self.retimed(world, lambda time: min(0, time - situation.now))
            if situation.now
            else world
        )

    def retimed(self, world: World, change: Callable[[Time], Time]) -> World:
        memories = {
            slot: self.trackers[slot].retimed(memory, change) if slot in self.trackers else memory
            for slot, memory in world.memories.items()
        }
        return World(memories, self.terms.retimed(world.patient, change), *world[2:])

    def part_of(self, world: World, rules: Sequence[Rule]) -> World:
        """Without what these rules do not read."""
        memories, reads = {}, 0
        for rule in rules:
            reads |= rule.reach.reads if rule.reach else 0
            for part in rule.parts:
                if (memory := world.memories.get(part.seat.slot)) is not None:
                    memories[part.seat.slot] = memory
        harms = tuple([h for h in world.harms if any(rule.number == h[0] for rule in rules)])
        return World(memories, self.terms.part_of(world.patient, reads), world.breached, harms)

    def is_harm(self, number: int) -> bool:
        """Whether what the component can owe is the end of a standing breach."""
        return isinstance(self.rules[number].parts[0], Never)

    def plain_listeners(self, activity: int) -> Sequence[Rule]:
        """The components that read no term, and that such an event concerns."""
        return self._turns.hearing.of_event(activity, None)

    def occurrence(self, step: Step) -> Occurrence:
        return Occurrence(self.alphabet, step.act.activity, dict(step.act.attributes), step.time)

    def after(self, world: World, event: Occurrence, scope: Scope) -> Change:
        reading, ends = self.terms.after(world.patient, event, supposed=True), self._turns.ends
        heard = self._turns.hearing.of_event(event.activity, reading) if callable(scope) else scope
        return self._changed(world, event, reading, heard, scope, bool(ends and ends(reading)))

    def expired(self, world: World, moment: Occurrence, scope: Scope, *, inclusive: bool) -> Change:
        reading = self.terms.expired(world.patient, moment, inclusive=inclusive)
        heard = self._turns.hearing.of_moment(reading) if callable(scope) else scope
        return self._changed(world, moment, reading, heard, scope, is_last=False)

    def first_expiry(self, world: World, before: int) -> Expiry | None:
        found = [each for each in self.terms.expiries(world.patient) if each.last < before]
        return min(found, key=lambda each: (each.last, not each.is_inclusive), default=None)

    def ticked(self, world: World, expiry: Expiry, scope: Scope) -> Change:
        moment = self.occurrence(Step(ANYTHING, expiry.since + expiry.duration))
        return self.expired(world, moment, scope, inclusive=expiry.is_inclusive)

    def waited(self, world: World, time: int, scope: Scope) -> World:
        """Whatever falls due meanwhile is for other events to see to."""
        while expiry := self.first_expiry(world, time):
            world = self.ticked(world, expiry, scope).world
        return world

    def deadlines(self, world: World) -> Iterator[tuple[Tracker, Time]]:
        """Each tracker that has one, and the time from which it counts."""
        for slot, memory in world.memories.items():
            tracker = self.trackers.get(slot)
            if tracker and tracker.window and (since := tracker.waits_since(memory)):
                yield tracker, since[1]

    def moments(self, world: World) -> list[int]:
        """Those to come at which an event would first fare differently."""
        times = {each.last + 1 for each in self.terms.expiries(world.patient)}
        for slot, memory in world.memories.items():
            bounds = list(self.trackers[slot].bounds(memory)) if slot in self.trackers else []
            times.update(bounds[::2], [end + 1 for end in bounds[1::2]])
        return sorted([time for time in times if time > 0])

    def _changed(
        self,
        world: World,
        event: Occurrence,
        reading: Reading,
        heard: Sequence[Rule],
        scope: Scope,
        is_last: bool,
    ) -> Change:
        memories, offended, lifted = dict(world.memories), [], []
        if callable(scope):
            heard = [rule for rule in heard if scope(rule.number)]
        event.has_verdict = partial(self._has_verdict, memories, world.breached)
        for rule in heard:
            is_forgone = rule.life.stop and rule.forgoes(memories, event)
            if rule.follow(memories, event)[0]:
                offended.append(rule.number)
            elif is_forgone:
                lifted.append(rule.number)
        harms = tuple([each for each in world.harms if self.rules[each[0]].owes(memories)])
        after = World(memories, reading.patient, world.breached, harms)
        return Change(after, offended, lifted, heard, is_last)

    def offends(self, world: World, step: Step, counts: Callable[[int], bool]) -> list[int]:
        """The components that the step would breach or worsen, after nothing but a wait."""
        world = self.waited(world, step.time, counts)
        change = self.after(world, self.occurrence(step), counts)
        return [*change.offended, *filter(counts, self.worsened(world, change.world))]

    def worsened(self, before: World, after: World) -> list[int]:
        """The standing harms to which a step has added an offender, such as a second NSAID."""
        old, started = {each[:2] for each in before.patient.held} if after.harms else (), 0
        for each in after.patient.held if after.harms else ():
            started |= 0 if each[:2] in old else self.terms.of_key(*each[:2])
        reaches = [(number, self.rules[number].reach) for number, _ in after.harms]
        return [number for number, reach in reaches if reach and reach.calls.down & started]

    def _has_verdict(
        self, memories: Mapping[int, Memory], breached: Collection[int], name: str, verdict: Verdict
    ) -> bool:
        rule = self.rules[self._turns.numbers[name]]
        if verdict is Verdict.PERMANENTLY_VIOLATED:
            return rule.number in breached
        if rule.owes(memories):
            return verdict is Verdict.TEMPORARILY_VIOLATED
        is_settled = all(rule.view(part, memories).settled for part in rule.parts)
        return verdict is (
            Verdict.PERMANENTLY_SATISFIED if is_settled else Verdict.TEMPORARILY_SATISFIED
        )
