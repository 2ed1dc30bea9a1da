"""Searches for events, and times for them, that meet a few components together.

As in `timed/`, each step has a time of its own in a zone. An expiry is a step too, which has to be
taken before any event that comes after it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from heapq import heappop, heappush
from itertools import combinations, count
from typing import Any, NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.occurrence import Time
from spec_compiler.automata.patient.terms import Expiry
from spec_compiler.model.pairings import FOR_EVER
from spec_compiler.model.terms import Series, state_of
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.patient.menus import Menus
from spec_compiler.planner.patient.moves import Moves
from spec_compiler.planner.patient.rehearsal import Rehearsal
from spec_compiler.planner.patient.world import ANYTHING, Act, Change, Course, Step, World
from spec_compiler.planner.timed import zones
from spec_compiler.planner.timed.supposing import Supposed, each_way, open_time, places, thinned
from spec_compiler.planner.timed.zones import Limit, Zone

_STEPS_FOR_A_MOVE = 25
_REMEMBERED = 4
_PATIENCE = 12

# What a step counts for, so that of two plans the one is found that disturbs the patient less.
_EVENT, _CHANGE_OF_STATE, _WAIT, _UNMET = 2, 1, 3, 3


class Aim(NamedTuple):
    """The course must have such an event, and the first of its kind within these times."""

    act: Act | None
    """`None` stands for any event, and then the course may also be empty."""
    is_alike: Callable[[Act], bool]
    earliest: int
    latest: int | None = None
    put_off_to: int | None = None
    """If given, it is timed as late as the course allows, up to this."""


class Allowed(NamedTuple):
    """What a course may be made of."""

    forbidden: frozenset[Act] = frozenset()
    script: tuple[Act, ...] | None = None
    """If given, some of these in their order."""
    onlookers: frozenset[int] = frozenset()
    """The components that tell a forbidden event from the others of its class."""


class Found(NamedTuple):
    course: Course | None
    is_proven: bool = True
    """False if there is no course only among the values that were tried."""
    urgent: int = 0
    """How many of its steps it takes to end the standing harms that can be ended at once."""


class _Node(NamedTuple):
    world: World
    zone: Zone
    steps: tuple[int, ...]
    """For each of the zone's times, the number of its step."""
    trail: tuple[Any, ...] | None = None
    aimed: int = 0
    """The step that has met the aim."""
    gap: int = 0
    """How long after the last step the next can come at the earliest."""
    is_waiting: bool = False
    """Whether the last step is an expiry, with which no course can end."""
    is_closed: bool = False
    place: int = 0
    """In the script."""
    lifted: frozenset[int] = frozenset()
    """The components that have been stopped with a duty open."""


class Search:
    """Best first. If it finds no course there is none. One that it finds has to be rehearsed.

    A course ends each standing harm by its deadline, and puts no other care before that. It stops
    a component with a duty open only by steps that the other components need, or by the wait
    that an aim asks for.
    """

    def __init__(
        self,
        menus: Menus,
        rules: Sequence[Rule],
        world: World,
        aim: Aim | None,
        allowed: Allowed,
        budget: Budget,
    ) -> None:
        self._menus, self._stage, self._terms = menus, menus.stage, menus.stage.terms
        self._rules, self._aim, self._allowed, self._budget = rules, aim, allowed, budget
        onlookers = [self._stage.rules[number] for number in sorted(allowed.onlookers)]
        self._moves = Moves(menus, rules, onlookers, world.patient.held, allowed.forbidden, budget)
        self._world = world
        self._ceiling = max(durations(rules, menus), default=0)
        self._owing = {rule.number for rule in rules if rule.owes(world.memories)}
        self._is_hurried = False

    def find(self) -> Found:
        """Among many drugs the gentlest course is hard to find. Then it ends all it may first."""
        world = self._world
        is_free = self._aim is None and self._allowed.script is None
        found = self._find(
            world, _PATIENCE if is_free and self._moves.harmless(world) else math.inf
        )
        self._is_hurried = True
        return found or self._find(world, math.inf) or Found(None, is_proven=False)

    def _find(self, world: World, patience: float) -> Found | None:
        order, seen = count(), dict[object, list[Zone]]()
        queue = [(0, 0, 0, _Node(world, [[0]], (0,)))]
        while queue:
            if (patience := patience - 1) < 0:
                return None
            _, _, spent, node = heappop(queue)
            is_aimed = node.aimed or not self._aim or self._aim.act is None
            if is_aimed and not node.is_waiting and not self._distance(node.world):
                wish = self._aim.put_off_to if self._aim else None
                timed = zones.timed(node.trail, node.aimed, wish)
                course = [Step(act, time) for act, time in timed if act is not None]
                if all(self._others_lift(course, each) for each in sorted(node.lifted)):
                    urgent = self._steps_to_end_harms([act for act, _ in course]) or 0
                    return Found(course, True, urgent)
            for after, weight in () if node.is_closed else self._next(node):
                memories, (held, series, _) = after.world.memories, after.world.patient
                key = (
                    frozenset(memories.items()),
                    frozenset(held),
                    series,
                    after.world.harms,
                    len(after.zone),
                    bool(after.aimed),
                    *after[5:],
                )
                known = seen.setdefault(key, [])
                self._budget.spend(len(known) // 4)
                if not any(zones.includes(each, after.zone) for each in known):
                    known.append(after.zone)
                    ahead = _UNMET * self._distance(after.world)
                    heappush(queue, (spent + weight + ahead, next(order), spent + weight, after))
        return Found(None, self._moves.is_exact)

    def _others_lift(self, course: Course, lifted: int) -> bool:
        """Whether what the other components need of the course already lifts this one."""
        stage, script = self._stage, Allowed(script=tuple([act for act, _ in course]))
        others = [rule for rule in self._rules if rule.number != lifted]
        world = stage.part_of(self._world, others)
        needed = Search(self._menus, others, world, None, script, self._budget).find().course
        rehearsal = Rehearsal(self._menus, self._world, (), lifted.__eq__, self._budget)
        return lifted in rehearsal.play(needed or ()).lifted

    def _steps_to_end_harms(self, acts: Sequence[Act]) -> int | None:
        """How many of the acts, taken at once, end the urgent harms. `None` if they do not."""
        stage, world, taken = self._stage, self._world, 0
        while _has_urgent_harm(world):
            if taken == len(acts):
                return None
            self._budget.spend(_STEPS_FOR_A_MOVE)
            change = stage.after(world, stage.occurrence(Step(acts[taken])), self._rules)
            if change.offended:
                return None
            world, taken = change.world, taken + 1
        return taken

    def _puts_care_first(self, node: _Node) -> bool:
        """Whether the urgent harms, which have just ended, would have without some of its steps.

        To end a further state on the way does no harm.
        """
        acts, trail = list[Act](), node.trail
        while trail is not None:
            act, _, trail = trail
            acts[:0] = [act] if act else []
        others = {p for p, act in enumerate(acts) if not self._menus.enders >> act.activity & 1}
        return any(
            self._steps_to_end_harms([act for p, act in enumerate(acts) if p not in dropped])
            for size in ((1, 2) if others else ())
            for dropped in combinations(range(len(acts)), size)
            if not others.isdisjoint(dropped)
        )

    def _distance(self, world: World) -> int:
        views = [rule.view(part, world.memories) for rule in self._rules for part in rule.parts]
        return sum([max(1, view.distance) for view in views if not view.accepting])

    def _next(self, node: _Node) -> Iterator[tuple[_Node, int]]:
        expiries = list(
            dict.fromkeys([e._replace(terms=0) for e in self._terms.expiries(node.world.patient)])
        )
        script = self._allowed.script and self._allowed.script[node.place :]
        acts = self._worth_trying(node) if script is None else script
        for act in dict.fromkeys([*[ANYTHING] * node.is_waiting, *acts]):
            for after in self._after(node, expiries, act, None):
                has_changed = after.world.patient.held != node.world.patient.held
                taken = script.index(act) + 1 if script and act in script else 0
                yield (
                    after._replace(place=node.place + taken),
                    _EVENT + _CHANGE_OF_STATE * has_changed,
                )
        for expiry in expiries:
            yield from ((after, _WAIT) for after in self._after(node, expiries, None, expiry))

    def _worth_trying(self, node: _Node) -> Sequence[Act]:
        if self._is_hurried and (act := self._moves.harmless(node.world)):
            return [act]
        aimed = [self._aim.act] if self._aim and self._aim.act and not node.aimed else []
        return [*aimed, *self._moves.of(node.world)]

    def _after(
        self, node: _Node, expiries: Sequence[Expiry], act: Act | None, expiry: Expiry | None
    ) -> Iterator[_Node]:
        """After an event, or else at an expiry."""
        self._budget.spend(_STEPS_FOR_A_MOVE + len(self._rules))
        aim, now = self._aim, len(node.zone)
        limits = [Limit(now - 1, now, -node.gap), *self._limits(node, expiries, expiry)]
        is_aim = bool(aim and act and not node.aimed and aim.is_alike(act))
        if aim and not node.aimed and aim.latest is not None:
            limits.append(Limit(now, 0, aim.latest))
        if aim and is_aim:
            limits.append(Limit(0, now, -aim.earliest))
        if (zone := zones.within(zones.with_next(node.zone), limits)) is None:
            return
        steps, (activity, attributes) = (*node.steps, node.steps[-1] + 1), act or ANYTHING
        effect = partial(self._effect, node.world, expiry)
        for change, event in each_way(
            self._stage.alphabet, activity, dict(attributes), zone, effect
        ):
            named = [Limit(steps[i], steps[j], most) for i, j, most in (*limits, *event.limits)]
            aimed, gap = (
                steps[-1] if is_aim else node.aimed,
                int(bool(expiry and expiry.is_inclusive)),
            )
            after = _Node(
                change.world,
                event.zone,
                steps,
                (act, named, node.trail),
                aimed,
                gap,
                act is None,
                change.is_last,
                node.place,
                node.lifted.union(() if aim and expiry else change.lifted),
            )
            if after.lifted and self._owing <= after.lifted:  # nobody is left to need that
                continue
            has_ended_harms = _has_urgent_harm(node.world) and not _has_urgent_harm(after.world)
            is_free = self._allowed.script is None
            if not (has_ended_harms and is_free and self._puts_care_first(after)):
                yield self._without_unused_times(after)

    def _limits(
        self, node: _Node, expiries: Sequence[Expiry], own: Expiry | None
    ) -> Iterator[Limit]:
        """No step passes a deadline or an expiry. At one moment, states end before events come."""
        now = len(node.zone)
        yield from (Limit(now, 0, deadline) for _, deadline in node.world.harms)
        for tracker, since in self._stage.deadlines(node.world):
            _, place, shift = places(since)
            most = tracker.window.most if tracker.window else 0
            yield Limit(now, place, shift + most - bool(own and own.is_inclusive))
        for since, duration, is_inclusive, _ in expiries:
            _, place, shift = places(since)
            is_before = not is_inclusive and (own is None or own.is_inclusive)
            yield Limit(now, place, shift + duration - is_before)
        if own is not None:
            _, place, shift = places(own.since)
            yield Limit(place, now, -shift - own.duration)

    def _effect(self, world: World, expiry: Expiry | None, event: Supposed) -> Change | None:
        stage = self._stage
        self._budget.spend(len(event.zone) ** 3 // 32)  # each of its times may be asked about
        if expiry is None:
            change = stage.after(world, event, self._rules)
        else:
            change = stage.expired(world, event, self._rules, inclusive=expiry.is_inclusive)
        memories = dict(change.world.memories)
        if change.offended or any(r.view(p, memories).dead for r in self._rules for p in r.parts):
            return None
        for slot, memory in memories.items():
            tracker = stage.trackers.get(slot)
            if tracker and tracker.window and (tracker.follows_time or not tracker.tests_values):
                is_over = partial(event.outlasts, tracker.window)
                memories[slot] = tracker.thinned(
                    memory, is_over, partial(thinned, most=_REMEMBERED)
                )
        patient = self._terms.part_of(change.world.patient, self._moves.reads)
        return change._replace(world=World(memories, patient, *change.world[2:]))

    def _without_unused_times(self, node: _Node) -> _Node:
        aim, used, is_anchored = self._aim, {0, len(node.zone) - 1}, False

        def note(time: Time) -> Time:
            nonlocal is_anchored
            first, last, _ = places(time)
            used.update((first, last))
            is_anchored |= not last
            return time

        def renumbered(time: Time) -> Time:
            first, last, _ = places(time)
            return open_time(kept.index(first), kept.index(last)) if last else time

        self._stage.retimed(node.world, note)
        kept = sorted(used)
        world = (
            self._stage.retimed(node.world, renumbered)
            if len(kept) < len(node.zone)
            else node.world
        )
        horizon = max(aim.earliest, aim.latest or 0) if aim and not node.aimed else 0
        ceilings = [
            max(horizon, self._ceiling * is_anchored, *[due for _, due in world.harms]) + 1,
            *[self._ceiling + 1] * (len(kept) - 1),
        ]
        zone = zones.widened(node.zone, kept, ceilings)
        return _Node(world, zone, tuple([node.steps[each] for each in kept]), *node[3:])


def _has_urgent_harm(world: World) -> bool:
    return any(not deadline for _, deadline in world.harms)


def durations(rules: Sequence[Rule], menus: Menus) -> Iterator[int]:
    """All that these components measure time against."""
    terms, reads = menus.stage.terms, 0
    for rule in rules:
        reads |= rule.reach.reads & (~terms.constant | rule.reach.demands) if rule.reach else 0
        for part in rule.parts:
            if (tracker := menus.stage.trackers.get(part.seat.slot)) and (window := tracker.window):
                yield window.most if window.most < FOR_EVER else window.least
    read = [terms.all[bit] for bit in diagrams.bits(reads)]
    for state in filter(None, dict.fromkeys(map(state_of, read))):
        yield from filter(None, (state.lasts, state.lingers))
    yield from (term.age for term in read if isinstance(term, Series) and term.age)
