"""Looks for real times and values with which a relaxed plan works."""

from collections.abc import Iterator
from typing import NamedTuple

from spec_compiler.automata.alphabet import UNNAMED
from spec_compiler.planner.advice import Adviser
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.values import duties
from spec_compiler.planner.values.scenes import Scene, Stage, Step
from spec_compiler.planner.values.variants import Values, Variants

_STEPS = 16_000
"""For one rehearsal, which takes some hundredths of a second if it spends them all."""

_STEPS_FOR_A_DUTY = 400
"""More, for each open duty and each tracker that may have a say in it."""

_STEPS_FOR_AN_EVENT = 30
_DETOURS = 4


class Tools(NamedTuple):
    """What all rehearsals share."""

    stage: Stage
    variants: Variants
    adviser: Adviser
    plannable: int


class Rehearsal:
    """Once its steps are spent it finds nothing more, so the answer counts as unproven."""

    def __init__(self, tools: Tools, scene: Scene) -> None:
        self._stage, self._variants, self._adviser, plannable = tools
        self._allowed = plannable & scene.helpful
        steps = _STEPS_FOR_A_DUTY * _duties(scene) * len(scene.trackers)
        self.budget = Budget(_STEPS + steps + _STEPS_FOR_AN_EVENT * scene.size())
        self._reserve = _STEPS // 2
        self._solved: dict[tuple[Scene, frozenset[int]], tuple[list[Step], int]] = {}
        """The scenes on the paths that were found, each with where the rest of its path starts."""

    @property
    def is_spent(self) -> bool:
        return self.budget.left < 0

    def after(self, scene: Scene, step: Step) -> Scene:
        self.budget.left -= _STEPS_FOR_AN_EVENT
        return self._stage.after(scene, step)

    def path(self, scene: Scene, given_up: frozenset[int]) -> list[Step] | None:
        """Events after which only the components `given_up` are unmet, if some are found."""
        if (known := self._solved.get((scene, given_up))) is not None:
            return known[0][known[1] :]
        relaxed = self._relaxed(scene, given_up)
        if not relaxed:
            return None if relaxed is None else []
        steps = [Step(activity, values, scene.now) for activity, values in relaxed]
        is_safe = all(self._allowed >> step.activity & 1 for step in steps)
        if is_safe and self._stage.through(scene, steps).unmet() <= given_up:
            return steps
        kept = [part for part in scene.live() if part[0].seat.component not in given_up]
        if any(duties.is_hopeless(*part) for part in kept):
            return None
        owed = _duties(scene)
        longest = 2 * len(steps) + scene.size() + owed * (len(scene.trackers) - 1) + _DETOURS
        path = self._search(scene, given_up, longest)
        if path is None and self.is_spent and self._reserve:
            # A search that may go deep can lose itself below one bad step.
            self.budget.left, self._reserve = self._reserve, 0
            path = self._search(scene, given_up, len(steps) + owed + 1)
        return path

    def _relaxed(self, scene: Scene, given_up: frozenset[int]) -> list[tuple[int, Values]] | None:
        states = scene.relaxed(given_up)
        if any(state.dead for state in states):
            return None
        if (moves := self._adviser.moves(states)) is None:
            return None
        return [(move.activity, self._stage.alphabet.attributes(*move)) for move in moves]

    def _search(self, start: Scene, given_up: frozenset[int], longest: int) -> list[Step] | None:
        """Depth first. It tries any step of a relaxed plan as early as it can, and plans again."""
        seen = {start}
        taken: list[tuple[Step, Scene]] = []
        stack = [self._next(start, self._relaxed(start, given_up) or [], given_up, seen)]
        while stack and not self.is_spent:
            if (found := next(stack[-1], None)) is None:
                stack.pop()
                del taken[-1:]
                continue
            scene = found[1]
            if scene in seen or (relaxed := self._relaxed(scene, given_up)) is None:
                continue
            if not relaxed:
                path = [step for step, _ in (*taken, found)]
                for position, (_, each) in enumerate(taken, start=1):
                    self._solved[each, given_up] = path, position
                return path
            seen.add(scene)
            if len(stack) + len(relaxed) <= longest:
                taken.append(found)
                stack.append(self._next(scene, relaxed, given_up, seen))
        return None

    def _next(
        self,
        scene: Scene,
        relaxed: list[tuple[int, Values]],
        given_up: frozenset[int],
        seen: set[Scene],
    ) -> Iterator[tuple[Step, Scene]]:
        """Where a duty says what it needs, other values come only after that fails at all times."""
        kinds = [
            each
            for position, each in enumerate(relaxed)
            if self._allowed >> each[0] & 1 and each not in relaxed[:position]
        ]
        variants, put_off = self._variants, []
        for time in scene.times(scene.now):
            waited = self._stage.at(scene, time)
            if waited is not scene:
                if self.is_spent or self._relaxed(waited, given_up) is None:
                    break
                seen.add(waited)  # so that an event that changes nothing leads nowhere
            failed = []
            for activity, near in kinds:
                asked = (waited, activity, near, given_up, self.budget)
                if (aimed := variants.aimed(*asked)) is not None:
                    put_off.append(asked)
                for values in variants.every(*asked) if aimed is None else aimed:
                    step = Step(activity, values, time)
                    yield step, (after := self.after(waited, step))
                    failed += [step] if after.broken_since(waited) - given_up else []
            for step in failed:
                yield from self._forerunners(waited, step, given_up, len(scene.trackers))
        for asked in put_off:
            waited, activity, *_ = asked
            for values in () if self.is_spent else variants.every(*asked):
                step = Step(activity, values, waited.now)
                yield step, self.after(waited, step)
        if scene.hearing(UNNAMED, given_up):  # it may part two events that must not be neighbours
            step = Step(UNNAMED, {}, scene.now)
            yield step, self.after(scene, step)

    def _forerunners(
        self, scene: Scene, step: Step, given_up: frozenset[int], depth: int
    ) -> Iterator[tuple[Step, Scene]]:
        """The events for whose lack the step breaks a Precedence, then those that they lack."""
        event, variants = step.seen(self._stage.alphabet), self._variants
        for tracker, memory in scene.hearing(step.activity, given_up) if depth else ():
            for activity, condition in duties.forerunners(tracker, memory, event):
                values = variants.nearest(condition, variants.plain(activity), self.budget)
                if values is not None and self._allowed >> activity & 1:
                    earlier = Step(activity, values, step.time)
                    yield earlier, self.after(scene, earlier)
                    yield from self._forerunners(scene, earlier, given_up, depth - 1)


def _duties(scene: Scene) -> int:
    return sum([duties.count(tracker, memory) for tracker, memory in scene.live()])
