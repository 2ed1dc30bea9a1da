"""Proves a cluster's relaxed costs, by finding events that reach them."""

from collections.abc import Callable, Sequence

from spec_compiler.automata.states import CLOSER, Product
from spec_compiler.planner.advice import OPTIONS_SHOWN, Advice
from spec_compiler.planner.hitting_sets import Choice, Conflicts, HittingSets
from spec_compiler.planner.values.rehearsal import Rehearsal, Tools
from spec_compiler.planner.values.scenes import Scene, Step
from spec_compiler.planner.values.trimming import trimmed

Options = Callable[[Product, Conflicts], Sequence[Choice]]
"""The cheapest ways out for some automata, given conflicts that are known."""


class Proofs:
    def __init__(
        self, tools: Tools, options: Options, sets: HittingSets, advice: Advice, scene: Scene
    ) -> None:
        self.exact = advice.exact
        """Once it is false, nothing more is rehearsed."""
        self._stage = tools.stage
        self._rehearsal = Rehearsal(tools, scene)
        self._options = options
        self._sets, self._costs = sets, sets.costs
        self._advice = advice
        self._scene = scene
        self._cheapest = list(map(frozenset, sets.cheapest(advice.options)))

    def plan(self, relaxed: list[Step]) -> list[Step] | None:
        """Events that reach the best cost, none of them needless. Proves the options too."""
        if not self.exact:
            return None
        scene, path = self._scene, self._rehearsal.path
        steps = relaxed if self.is_best(relaxed) else self._other_plan()
        self.exact = steps is not None and all(
            path(scene, frozenset(option.components)) is not None
            for option in self._advice.options[1:]
        )
        return steps

    def is_best(self, steps: Sequence[Step]) -> bool:
        return self._ends_best(self._stage.through(self._scene, steps))

    def stays_best(self, after: Scene) -> bool:
        return self._path(after, self._cheapest) is not None

    def attains(self, after: Scene, rise: int) -> bool:
        options = self._options(after.relaxed(), self._advice.conflicts)
        cheapest = _costing(options, self._advice.cost_best + rise)
        return self.rise(after) == rise and self._path(after, cheapest) is not None

    def rise(self, after: Scene) -> int:
        """How much at least an event has added to the best cost."""
        options = self._options(after.relaxed(), self._advice.conflicts)
        return options[0].cost - self._advice.cost_best if options else 0

    def can_spare(self, components: set[int]) -> bool:
        return not components or any(components <= option for option in self._cheapest)

    def _other_plan(self) -> list[Step] | None:
        scene = self._scene
        if (steps := self._path(scene, self._cheapest)) is None:
            return None
        vital: set[int] = set()
        if len(self._cheapest) < OPTIONS_SHOWN:  # else there may be more of them
            vital = {t.seat.component for t in scene.trackers if self._costs[t.seat.component]}
        vital = vital.difference(*self._cheapest)
        return trimmed(self._stage, scene, steps, vital, self._ends_best)

    def _path(self, scene: Scene, options: Sequence[frozenset[int]]) -> list[Step] | None:
        paths = (self._rehearsal.path(scene, option) for option in options)
        return next((each for each in paths if each is not None), None)

    def _ends_best(self, scene: Scene) -> bool:
        unmet = scene.unmet()
        options = self._advice.options
        return CLOSER not in unmet and any(self._sets.is_as_good(unmet, o) for o in options[:1])


def _costing(options: Sequence[Choice], cost: int) -> list[frozenset[int]]:
    return [frozenset(option.components) for option in options if option.cost == cost]
