"""Gives the entries of a cluster's `recommended` and `avoid` their values and times."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain, islice

from msgspec.structs import replace

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.describe import narrowed
from spec_compiler.model.formulas import Comparison, Formula, all_of, negation
from spec_compiler.model.relations import holds, kept, mentions, reading, simplified, weakened
from spec_compiler.model.times import microseconds, parsed, stamp
from spec_compiler.model.values import kind_of
from spec_compiler.planner.records import Recommendation
from spec_compiler.planner.values.proofs import Proofs
from spec_compiler.planner.values.rehearsal import Rehearsal, Tools
from spec_compiler.planner.values.scenes import Part, Scene, Step
from spec_compiler.planner.values.variants import Values
from spec_compiler.planner.wording import Wording

_MAX_UNPROVEN = 3
"""How many variants of an event are rehearsed for one time."""


class Entries:
    """What it cannot prove, it notes in `proofs.exact`."""

    def __init__(
        self, compiled: Compiled, wording: Wording, tools: Tools, proofs: Proofs, scene: Scene
    ) -> None:
        self.avoid: list[tuple[Recommendation, int]] = []
        """Called-for events that the values forbid, and how much they add to the best cost."""
        self.tries = Rehearsal(tools, scene)
        """Apart from the proofs, so that one that fails leaves the advice its times and values."""
        self._compiled = compiled
        self._alphabet = compiled.alphabet
        self._wording = wording
        self._stage, self._variants = tools.stage, tools.variants
        self._proofs = proofs
        self._scene = scene
        self._bans: dict[int, list[Formula]] = {}

    def grounded(self, event: Recommendation, plan: Sequence[Step]) -> Recommendation | None:
        """`None` if the event is to be avoided until others have come."""
        proofs, scene, activity = self._proofs, self._scene, self._alphabet.numbers[event.activity]
        assumed = event.outcomes[0].example if event.outcomes else {}
        near = {**self._alphabet.attributes(activity, {}), **assumed, **event.example}
        start = time_of(event.not_before) if event.not_before else scene.now
        bans, callers = self._banned(activity), self._callers(activity, near, event.because)
        found = self._earliest(activity, near, start, callers)
        if found is None or found[0].time > start:
            proofs.exact &= any(step.activity == activity for step in plan)
            at_once = Step(activity, near, scene.now)
            is_harmful = start == scene.now and self._avoids(at_once, event.when, listed=not bans)
            if found is None and is_harmful:
                return None
        if found is None:
            proofs.exact, found = False, (Step(activity, near, start), callers)
        step, served = found
        for outcome in event.outcomes if step.time == scene.now else ():
            result = step._replace(attributes={**step.attributes, **outcome.example})
            after = self._stage.after(scene, result)
            proofs.exact = proofs.exact and proofs.attains(after, outcome.cost_best)

        read = reading({name: kept(value) for name, value in step.attributes.items()}, {})
        asked = [*[t.wish(memory, activity) for t, memory in callers], *map(negation, bans)]
        when = self._chosen(all_of(*[each for each in asked if holds(each, read)]), wanted=True)
        deadlines = [t.deadline(memory) for t, memory in served if t.tests_values]
        deadlines.append(time_of(event.due) if event.due else None)
        due = min([each for each in deadlines if each is not None], default=None)
        unserved = {*self._names(_components(callers) - _components(served))}
        return replace(
            event,
            when=narrowed(event.when, when),
            example=self._wording.chosen(step.attributes),
            due=None if due is None else stamp(due),
            not_before=stamp(step.time) if step.time > scene.now else None,
            because=tuple([name for name in event.because if name not in unserved]),
        )

    def first_of(self, plan: Sequence[Step]) -> Recommendation:
        """For a first step that nothing calls for. It vouches only for the values it has."""
        (activity, attributes, time), scene = plan[0], self._scene
        example, plain = self._wording.chosen(attributes), self._variants.plain(activity)
        same = [Comparison(n, "==", v, kind_of(v)) for n, v in example.items() if plain.get(n) != v]
        with_it, without = (self._stage.through(scene, each).unmet() for each in (plan, plan[1:]))
        return Recommendation(
            self._alphabet.activities[activity],
            narrowed(None, all_of(*same)),
            example,
            not_before=stamp(time) if time > scene.now else None,
            because=self._names(without - with_it),
        )

    def _banned(self, activity: int) -> list[Formula]:
        """The values that would break a tracker now and raise the best cost. It lists them once."""
        if activity not in self._bans:
            bans = self._bans[activity] = []
            now, plain = self._scene.now, self._variants.plain(activity)
            for tracker, memory in self._scene.live():
                for each, suspect in tracker.suspects(memory, now) if tracker.tests_values else ():
                    if each != activity or (ban := self._chosen(suspect, wanted=False)) in bans:
                        continue
                    values = next(self._variants.first(ban, plain, self.tries.budget), None)
                    if values is not None and self._avoids(
                        Step(activity, values, now), narrowed(None, ban)
                    ):
                        bans.append(ban)
        return self._bans[activity]

    def _avoids(self, step: Step, when: str | None, *, listed: bool = True) -> bool:
        """Whether the step breaks a tracker and raises the best cost."""
        after = self._stage.after(self._scene, step)
        broken = after.broken_since(self._scene)
        if self._proofs.can_spare(broken) or (rise := self._proofs.rise(after)) <= 0:
            return False
        name, example = self._alphabet.activities[step.activity], step.attributes
        event = Recommendation(name, when, self._wording.chosen(example))
        entry = replace(event, because=self._names(broken)), rise
        if listed and entry not in self.avoid:
            self.avoid.append(entry)
        return True

    def _callers(self, activity: int, values: Values, because: Collection[str]) -> list[Part]:
        """The trackers that such an event brings closer to being met."""
        cells, callers = self._alphabet.cells(values), []
        for tracker, memory in self._scene.hearing(activity):
            state = tracker.state(memory, self._scene.now)
            after = state.step(activity, cells)
            is_named = self._compiled.components[state.component].name in because
            if is_named and after.distance < state.distance and not after.dead:
                callers.append((tracker, memory))
        return callers

    def _earliest(
        self, activity: int, near: Values, start: int, callers: list[Part]
    ) -> tuple[Step, list[Part]] | None:
        """The first such event that serves a caller and does no harm, and whom it serves."""
        proofs, scene, fallback = self._proofs, self._scene, None
        for time in scene.times(start):
            waited = self._stage.at(scene, time)
            # A wait beyond another deadline is proven by the plan, which sees to that meanwhile.
            needs_proof = proofs.exact and proofs.can_spare(waited.broken_since(scene))
            serving = self._serving(waited, activity, near, callers)
            for step, served, after in islice(serving, _MAX_UNPROVEN):
                if not needs_proof or proofs.stays_best(after):
                    return step, served
                fallback = fallback or (step, served)
            if self.tries.is_spent:
                break
        proofs.exact = proofs.exact and not fallback
        return fallback

    def _serving(
        self, scene: Scene, activity: int, near: Values, callers: list[Part]
    ) -> Iterator[tuple[Step, list[Part], Scene]]:
        asked, tried = (scene, activity, near, (), self.tries.budget), []
        for values in chain(self._variants.aimed(*asked) or (), self._variants.every(*asked)):
            if values in tried:
                continue
            tried.append(values)
            after = self.tries.after(scene, step := Step(activity, values, scene.now))
            memories = dict(zip(after.trackers, after.memories, strict=True))
            served = [(t, old) for t, old in callers if (new := memories[t]) and t.served(old, new)]
            if (served or not callers) and self._proofs.can_spare(after.broken_since(scene)):
                yield step, served, after

    def _chosen(self, condition: Formula, *, wanted: bool) -> Formula:
        """Without the observed attributes, which nobody chooses."""
        observed = self._compiled.specification.observed
        return simplified(
            weakened(condition, mentions(observed), wanted) if observed else condition
        )

    def _names(self, components: Collection[int]) -> tuple[str, ...]:
        return tuple([self._compiled.components[each].name for each in sorted(components)])


def time_of(timestamp: str) -> int:
    return microseconds(parsed(timestamp))


def _components(parts: Sequence[Part]) -> set[int]:
    return {tracker.seat.component for tracker, _ in parts}
