"""The events that would violate a rule now, whether or not anything calls for them."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import groupby, islice
from operator import attrgetter
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.describe import narrowed
from spec_compiler.automata.diagrams import Region
from spec_compiler.automata.occurrence import Occurrence
from spec_compiler.automata.situations import Effect, Situation, Situations, Step
from spec_compiler.automata.states import Product, State
from spec_compiler.automata.trackers.tracker import ASLEEP, Memory, Tracker
from spec_compiler.model.nets import Net
from spec_compiler.model.relations import mentions, simplified, weakened
from spec_compiler.model.times import parsed, stamp
from spec_compiler.model.values import Value
from spec_compiler.planner.budget import Budget, OutOfStepsError
from spec_compiler.planner.records import Avoidance, Ban
from spec_compiler.planner.values.samples import meeting
from spec_compiler.planner.wording import Wording

_STATES_KEPT = 50_000
_SAMPLE_STEPS = 100_000
_ACTIVITY = attrgetter("activity")


class _Hazard(NamedTuple):
    """Events that would break one tracker now."""

    ban: Ban
    activity: int
    attributes: Mapping[str, Value]
    is_new: bool
    """False if they would have at the start of the case too."""


class _Lazy(dict[State, Sequence[Ban]]):
    """Quicker to ask than a cache, which counts here: it is asked for every state at each event."""

    def __init__(self, find: Callable[[State], Sequence[Ban]]) -> None:
        self._find = find

    def __missing__(self, state: State) -> Sequence[Ban]:
        if len(self) >= _STATES_KEPT:
            self.clear()
        return self.setdefault(state, self._find(state))


class Bans:
    def __init__(self, compiled: Compiled, wording: Wording, situations: Situations) -> None:
        self._compiled = compiled
        self._alphabet = alphabet = compiled.alphabet
        self._wording = wording
        self._situations = situations
        self._plannable = compiled.plannable
        observed = compiled.specification.observed
        self._is_observed = mentions(observed)
        self._observed = {alphabet.domains[n].variable for n in observed & alphabet.domains.keys()}
        self._nets = {
            n for n, c in enumerate(compiled.components) if isinstance(c.model.parts[0], Net)
        }
        self._stops = {rule.number: rule.life.planned_stop for rule in compiled.rules}
        self._by_state = _Lazy(self._find_of_state)
        self._of_states = lru_cache(maxsize=2_000)(self._find_of_states)
        self._hazards = lru_cache(maxsize=5_000)(self._find_hazards)

    def of_automata(self, product: Product, lost: Collection[int]) -> tuple[Ban, ...]:
        """Most events leave the banning states as they were."""
        return self._of_states(tuple(filter(self._by_state.__getitem__, product)), tuple(lost))

    def with_trackers(
        self,
        banned: tuple[Ban, ...],
        avoid: list[Avoidance],
        situation: Situation,
        lost: Collection[int],
        price: Callable[[Step, Effect], int | None],
    ) -> tuple[tuple[Ban, ...], list[Avoidance]]:
        """Adds to both what the trackers forbid. `price` gives a best cost that has risen.

        An event to avoid says until when a window is in its way. One that a window bans is listed
        even if nothing calls for it.
        """
        running = list(self._situations.running(situation))
        hazards = list(self._now(running, situation.now, lost))
        if new := [each.ban for each in hazards if each.is_new]:
            banned = joined([*banned, *new])
        lifted = {each.ban.activity: each for each in hazards if each.ban.until}
        if not lifted:
            return banned, avoid

        def until(hazard: _Hazard, example: Mapping[str, Value]) -> str | None:
            parts = [part for part in running if part[0].listens >> hazard.activity & 1]
            if hazard.ban.when is None and sum(not t.awaits for t, _ in parts) == 1:
                return hazard.ban.until
            values, now = {**hazard.attributes, **example}, situation.now
            parts = [
                p for p in parts if p[0].is_alone and self._breaks(*p, hazard.activity, values, now)
            ]
            return self._lapse(parts, hazard.activity, values, now)

        avoid = [
            replace(each, until=until(lifted[name], each.example))
            if (name := each.activity or "") in lifted
            else each
            for each in avoid
        ]
        for hazard in hazards:
            ban = hazard.ban
            if ban.until and not any(
                e.activity == ban.activity and e.when in (None, ban.when) for e in avoid
            ):
                step = self._situations.step(hazard.activity, hazard.attributes, situation.now)
                effect = self._situations.after(situation, step)
                if (cost := price(step, effect)) is not None:
                    names = tuple(
                        sorted([self._compiled.components[c].name for c in effect.broken])
                    )
                    avoid.append(
                        Avoidance(
                            ban.activity, ban.when, ban.example, cost, until(hazard, {}), names
                        )
                    )
        return banned, avoid

    def _find_of_states(self, states: Product, lost: Collection[int]) -> tuple[Ban, ...]:
        return joined([ban for s in states if s.component not in lost for ban in self._by_state[s]])

    def _find_of_state(self, state: State) -> Sequence[Ban]:
        """Of a tracker, those that hold whatever the times and values."""
        is_left_out = state.component in self._nets or state.slot in self._compiled.patient_slots
        if is_left_out or self._fatal(state, 0):  # "anything but" is no ban
            return ()
        initial, name = self._compiled.automata[state.slot][0], self._name(state)
        bans = []
        for activity in sorted(state.on):
            region = diagrams.choose(
                self._fatal(initial, activity), 0, self._fatal(state, activity)
            )
            if stop := self._stops.get(state.component):  # it forgoes a duty, but is no breach
                pieces = self._alphabet.by_activity(stop)
                own = next(rest for mask, rest in pieces if mask >> activity & 1)
                region = diagrams.choose(diagrams.whatever(own, self._observed), 0, region)
            if region and self._plannable >> activity & 1:
                event = self._wording.events(activity, region)
                bans.append(Ban(event.activity or "", event.when, event.example, None, (name,)))
        return bans

    def _fatal(self, state: State, activity: int) -> Region:
        """The events of the activity that end the automaton, whatever is observed."""
        complete, branch = (
            self._alphabet.complete[activity],
            state.on.get(activity, state.otherwise),
        )
        safe = diagrams.both(complete, diagrams.transform(branch, lambda each: int(not each.dead)))
        choices = diagrams.whatever(complete, self._observed)
        return diagrams.choose(diagrams.whatever(safe, self._observed), 0, choices)

    def _now(
        self, running: Sequence[tuple[Tracker, Memory]], now: int, lost: Collection[int]
    ) -> Iterator[_Hazard]:
        for tracker, memory in running:
            if tracker.may_ban and tracker.seat.component not in lost:
                moments = _moments(tracker, memory)
                # Nothing changes between two moments, so the last one stands for now.
                before_all = min(moments, default=1) - 1
                then = max([time for time in moments if time <= now], default=before_all)
                yield from self._hazards(tracker, memory, then)

    def _find_hazards(self, tracker: Tracker, memory: Memory, now: int) -> Sequence[_Hazard]:
        hazards, standing = [], tracker.standing(memory, now)
        if tracker.holds_back:  # whatever the values, so there is nothing to search for
            for activity in diagrams.bits(tracker.holds_back & self._plannable):
                if (end := tracker.held_until(memory, activity)) is not None and end >= now:
                    event = self._wording.events(
                        activity,
                        diagrams.whatever(self._alphabet.complete[activity], self._observed),
                    )
                    ban = Ban(
                        event.activity or "",
                        None,
                        event.example,
                        stamp(end),
                        (self._name(standing),),
                    )
                    hazards.append(_Hazard(ban, activity, self._plain(activity), is_new=True))
            return hazards
        for activity, suspect in dict.fromkeys(tracker.suspects(memory, now)):
            condition = simplified(weakened(suspect, self._is_observed, wanted=False))
            found = meeting(
                condition, (), self._plain(activity), self._alphabet, Budget(_SAMPLE_STEPS)
            )
            try:
                examples = list(islice(found, self._plannable >> activity & 1))
            except OutOfStepsError:
                continue
            for attributes in examples:
                if self._breaks(tracker, memory, activity, attributes, now):
                    until = self._lapse([(tracker, memory)], activity, attributes, now)
                    name, example = (
                        self._alphabet.activities[activity] or "",
                        self._wording.chosen(attributes),
                    )
                    ban = Ban(
                        name, narrowed(None, condition), example, until, (self._name(standing),)
                    )
                    is_known = any(
                        each.activity == name and not each.when for each in self._by_state[standing]
                    )
                    is_new = not (
                        is_known or self._breaks(tracker, ASLEEP, activity, attributes, now)
                    )
                    hazards.append(_Hazard(ban, activity, attributes, is_new))
        return hazards

    def _lapse(
        self,
        parts: Sequence[tuple[Tracker, Memory]],
        activity: int,
        attributes: Mapping[str, Value],
        now: int,
    ) -> str | None:
        """The bound of a window after which the event is harmless, unless a deadline is first."""
        for time in sorted({t for part in parts for t in _moments(*part) if t > now}):
            if any((due := t.deadline(memory)) is not None and due < time for t, memory in parts):
                break
            if not any(self._breaks(*part, activity, attributes, time) for part in parts):
                return stamp(max(b for t, memory in parts for b in t.bounds(memory) if b <= time))
        return None

    def _breaks(
        self,
        tracker: Tracker,
        memory: Memory,
        activity: int,
        attributes: Mapping[str, Value],
        time: int,
    ) -> bool:
        after = tracker.after(memory, Occurrence(self._alphabet, activity, attributes, time))
        return after is None or tracker.standing(after, time).dead

    def _plain(self, activity: int) -> dict[str, Value]:
        return self._alphabet.attributes(
            activity, diagrams.first_member(self._alphabet.complete[activity])
        )

    def _name(self, state: State) -> str:
        return self._compiled.components[state.component].name


def _moments(tracker: Tracker, memory: Memory) -> list[int]:
    """At which a window opens, and the first after each at which one closes."""
    return [time for bound in tracker.bounds(memory) for time in (bound, bound + 1)]


def joined(bans: list[Ban]) -> tuple[Ban, ...]:
    """One entry for the same events, which lasts as long as its longest ban."""
    bans.sort(key=_ACTIVITY)
    if len({ban.activity for ban in bans}) == len(bans):
        return tuple(bans)
    joined: list[Ban] = []
    for _, group in groupby(bans, _ACTIVITY):
        first, *others = group
        if not others:
            joined.append(first)
            continue
        by_condition: dict[str | None, Ban] = {}
        for ban in (first, *others):
            if (same := by_condition.get(ban.when)) is not None:
                until = same.until and ban.until and max(same.until, ban.until, key=parsed)
                because = tuple(sorted({*same.because, *ban.because}))
                unless = tuple([name for name in same.unless if name in ban.unless])
                ban = replace(same, until=until, because=because, unless=unless)
            by_condition[ban.when] = ban
        joined += by_condition.values()
    return tuple(joined)
