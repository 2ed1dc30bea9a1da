"""Gives relaxed advice its times and values, and finds out whether it is exact."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.describe import narrowed
from spec_compiler.automata.trackers.tracker import Memory, Tracker
from spec_compiler.model.formulas import Formula, all_of, negation
from spec_compiler.model.relations import holds, kept, mentions, reading, simplified, weakened
from spec_compiler.model.times import stamp
from spec_compiler.model.values import Value
from spec_compiler.monitor.outlook import Outlook, Outlooks
from spec_compiler.monitor.tracked.rehearsal import Rehearsal
from spec_compiler.monitor.tracked.situations import Effect, Situation, Situations, Step
from spec_compiler.planner.records import Avoidance, PlanStep, Recommendation


class Stage(NamedTuple):
    """What all cases share."""

    compiled: Compiled
    situations: Situations
    outlooks: Outlooks


class _Ban(NamedTuple):
    """Events that would break a tracker now, and that would raise the best cost."""

    activity: int
    condition: Formula
    avoidance: Avoidance


class Grounding:
    """The advice for one situation."""

    def __init__(self, stage: Stage, situation: Situation) -> None:
        self._stage = stage
        self._compiled, self._situations, self._outlooks = stage
        # Apart, so that a proof that fails leaves the advice its times and values.
        self._proofs = Rehearsal(stage.situations, stage.outlooks)
        self._tries = Rehearsal(stage.situations, stage.outlooks)
        self._alphabet = stage.compiled.alphabet
        self._is_observed = mentions(stage.compiled.specification.observed)
        self._situation = situation
        self._relaxed = relaxed = stage.outlooks.while_open(stage.situations.product(situation))
        self._options = [frozenset(option.components) for option in relaxed.choices]
        self._cheapest = [
            frozenset(each.components) for each in relaxed.choices if each.cost == relaxed.cost_best
        ]
        self._exact = relaxed.exact
        """Once it is false, nothing more is rehearsed."""

    def outlook(self) -> Outlook:
        relaxed, situation = self._relaxed, self._situation
        steps = self._plan() if self._exact else None
        self._exact = steps is not None and all(
            self._proofs.path(situation, option) is not None for option in self._options[1:]
        )
        called_for = {self._number(each.activity) for each in relaxed.recommended}
        bans = [ban for ban in self._bans() if ban.avoidance.until or ban.activity in called_for]
        advice = [self._grounded(event, bans, steps or []) for event in relaxed.recommended]
        recommended = [each for each in advice if isinstance(each, Recommendation)]
        for first in (steps or [])[:1]:
            if first.activity not in called_for and first.time == situation.now:
                event = self._outlooks.wording.step(first.activity, first.attributes)
                example = self._outlooks.wording.chosen(first.attributes)
                recommended.append(Recommendation(event.activity, None, example))
        avoid = [*relaxed.avoid, *(ban.avoidance for ban in bans)]
        avoid += [each for each in advice if isinstance(each, Avoidance)]
        return relaxed._replace(
            exact=self._exact and not self._tries.is_spent,
            recommended=tuple(sorted(recommended, key=lambda event: event.activity or "")),
            avoid=tuple(sorted(avoid, key=lambda event: (event.activity or "", event.cost_best))),
            plan=relaxed.plan if steps is None else tuple(self._worded(steps)),
        )

    def _plan(self) -> list[Step] | None:
        """Events that really reach the relaxed best cost, none of which can be left out."""
        situation = self._situation
        steps = [
            Step(self._number(step.activity), step.attributes, situation.now)
            for step in self._relaxed.plan
        ]
        if self._is_best(steps):
            return steps
        paths = (self._proofs.path(situation, option) for option in self._cheapest)
        path = next((each for each in paths if each is not None), None)
        while path:
            shorter = (path[:i] + path[i + 1 :] for i in range(len(path)))
            if (better := next(filter(self._is_best, shorter), None)) is None:
                break
            path = better
        return path

    def _is_best(self, steps: list[Step]) -> bool:
        unmet = self._proofs.unmet_after(self._situation, steps)
        return (
            sum(self._compiled.components[each].cost for each in unmet) <= self._relaxed.cost_best
        )

    def _worded(self, steps: list[Step]) -> Iterator[PlanStep]:
        previous = self._situation.now
        for activity, attributes, time in steps:
            yield self._outlooks.wording.step(
                activity, attributes, stamp(time) if time > previous else None
            )
            previous = time

    def _bans(self) -> Iterator[_Ban]:
        situation, alphabet = self._situation, self._alphabet
        suspects = {
            (activity, simplified(weakened(condition, self._is_observed, wanted=False))): None
            for tracker, memory in self._situations.live(situation)
            for activity, condition in tracker.suspects(memory, situation.now)
        }
        for activity, condition in suspects:
            plain = alphabet.attributes(
                activity, diagrams.first_member(alphabet.complete[activity])
            )
            for attributes in islice(self._tries.meeting(condition, plain), 1):
                step = Step(activity, attributes, situation.now)
                if avoidance := self._avoidance(step, narrowed(None, condition)):
                    yield _Ban(activity, condition, avoidance)

    def _avoidance(self, step: Step, when: str | None) -> Avoidance | None:
        """`None` unless the step breaks a tracker and raises the best cost."""
        effect = self._after(step)
        if self._is_harmless(effect):
            return None
        cost = self._outlooks.while_open(self._situations.product(effect.situation)).cost_best
        if cost <= self._relaxed.cost_best:
            return None
        live = self._situations.live(self._situation)
        bounds = [bound for tracker, memory in live for bound in tracker.bounds(memory)]
        times = self._tries.times(self._situation)[1:]
        free = next((t for t in times if self._has_lapsed(effect, step._replace(time=t))), None)
        until = None if free is None else stamp(max(each for each in bounds if each <= free))
        example = self._outlooks.wording.chosen(step.attributes)
        return Avoidance(self._alphabet.activities[step.activity], when, example, cost, until)

    def _has_lapsed(self, now: Effect, later: Step) -> bool:
        """Whether waiting spares what the step would break now, rather than losing it anyway."""
        effect = self._after(later)
        tracks = {track.slot: track for track in effect.situation.tracks}
        return self._is_harmless(effect) and any(
            track.memory is None and tracks[track.slot].memory is not None
            for track in now.situation.tracks
            if track.slot in tracks
        )

    def _grounded(
        self, event: Recommendation, bans: list[_Ban], plan: list[Step]
    ) -> Recommendation | Avoidance | None:
        """`None` if a ban already says all that there is to say."""
        situation, activity = self._situation, self._number(event.activity)
        assumed = event.outcomes[0].example if event.outcomes else {}
        near = {**self._alphabet.attributes(activity, {}), **assumed, **event.example}
        callers = self._callers(activity, near)
        found = self._earliest(activity, near, callers)
        if found is None or found.time > situation.now:
            self._exact &= any(step.activity == activity for step in plan)
            step = Step(activity, near, situation.now)
            if avoidance := self._avoidance(step, event.when):
                return None if any(ban.activity == activity for ban in bans) else avoidance
        if found is None:
            self._exact, found = False, Step(activity, near, situation.now)

        read = reading({name: kept(value) for name, value in found.attributes.items()}, {})
        asked = [tracker.wish(memory, activity) for tracker, memory in callers]
        asked += [negation(ban.condition) for ban in bans if ban.activity == activity]
        met = [weakened(each, self._is_observed) for each in asked if holds(each, read)]
        deadlines = [due for t, memory in callers if (due := t.deadline(memory)) is not None]
        for outcome in event.outcomes if found.time == situation.now else ():
            result = found._replace(attributes={**found.attributes, **outcome.example})
            self._exact = self._exact and self._attains(self._after(result), outcome.cost_best)
        return replace(
            event,
            when=narrowed(event.when, simplified(all_of(*met))),
            example=self._outlooks.wording.chosen(found.attributes),
            due=stamp(min(deadlines)) if deadlines else None,
            not_before=stamp(found.time) if found.time > situation.now else None,
        )

    def _callers(self, activity: int, values: Mapping[str, Value]) -> list[tuple[Tracker, Memory]]:
        """The trackers that such an event brings closer to being met."""
        cells = self._alphabet.cells(values)
        callers = []
        for tracker, memory in self._situations.hearing(self._situation, activity):
            state = tracker.state(memory, self._situation.now)
            after = state.step(activity, cells)
            if after.distance < state.distance and not after.dead:
                callers.append((tracker, memory))
        return callers

    def _earliest(
        self, activity: int, near: Mapping[str, Value], callers: list[tuple[Tracker, Memory]]
    ) -> Step | None:
        """The first such event that serves a caller and does no harm."""
        situation, rehearsal = self._situation, self._tries
        steps = (
            step
            for time in rehearsal.times(situation)
            for step in rehearsal.variants(situation, activity, near, time)
        )
        unproven: list[Step] = []
        for step in steps:
            effect = self._after(step)
            if not (self._is_harmless(effect) and _serves(effect.situation, callers)):
                continue
            # An event that has to wait is proven by the plan, which does the rest meanwhile.
            if not self._exact or step.time > situation.now or self._stays_best(effect):
                return step
            unproven.append(step)
            if len(unproven) > 2:
                break
        self._exact = self._exact and not unproven
        return unproven[0] if unproven else None

    def _stays_best(self, effect: Effect) -> bool:
        return any(
            self._proofs.path(effect.situation, option, ended=effect.is_last) is not None
            for option in self._cheapest
        )

    def _attains(self, effect: Effect, cost: int) -> bool:
        after = Grounding(self._stage, effect.situation)
        return after._relaxed.cost_best == cost and after._plan() is not None

    def _is_harmless(self, effect: Effect) -> bool:
        return not effect.broken or any(effect.broken <= option for option in self._cheapest)

    def _after(self, step: Step) -> Effect:
        return self._situations.after(self._situation, step)

    def _number(self, activity: str | None) -> int:
        return self._alphabet.numbers[activity]


def _serves(after: Situation, callers: list[tuple[Tracker, Memory]]) -> bool:
    memories = {track.slot: track.memory for track in after.tracks}
    return not callers or any(
        (new := memories.get(tracker.seat.slot)) is not None and tracker.served(memory, new)
        for tracker, memory in callers
    )
