"""Gives each cluster to the least machinery that is exact for it."""

from functools import lru_cache
from typing import Any, NamedTuple

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.situations import Situation, Situations
from spec_compiler.automata.states import Product
from spec_compiler.automata.trackers.tracker import Standing, relaxed
from spec_compiler.planner.advice import Adviser
from spec_compiler.planner.dated import Dated
from spec_compiler.planner.solver import Engine
from spec_compiler.planner.timed.adviser import TimedAdviser
from spec_compiler.planner.timed.slack import Slack, Slacks
from spec_compiler.planner.values.grounding import Grounder
from spec_compiler.planner.wording import Wording


class _Shape(NamedTuple):
    has_windows: bool
    """Among the parts that test no values."""
    tests_values: bool
    slack: Slack | None
    """Given if no window can raise a cost."""


class Dispatch:
    def __init__(
        self,
        compiled: Compiled,
        engine: Engine,
        wording: Wording,
        situations: Situations,
        steps: int,
        *,
        plans_only: bool = False,
    ) -> None:
        self._has_trackers = bool(compiled.trackers)
        self._adviser = adviser = Adviser(engine, wording, steps, plans_only=plans_only)
        self._slacks = Slacks(compiled, engine, wording, adviser)
        self._timed = TimedAdviser(compiled, engine, wording, adviser, steps)
        self._grounder = Grounder(compiled, engine, wording, adviser, situations, steps)
        self._shape = lru_cache(maxsize=20_000)(self._find_shape)

    def cache_info(self) -> Any:
        return self._adviser.advise.cache_info()

    def advise(self, cluster: Product, situation: Situation) -> list[Dated]:
        if not self._has_trackers:
            return [Dated(self._adviser.advise(cluster))]
        has_windows, tests_values, slack = self._shape(cluster)
        if slack is not None:
            return self._slacks.advise(slack, situation)
        if has_windows:
            dated = self._timed.advise(cluster, situation)
        else:
            dated = Dated(self._adviser.advise(relaxed(cluster)))
        return [self._grounder.grounded(dated, cluster, situation) if tests_values else dated]

    def cost(self, cluster: Product, situation: Situation) -> int:
        """The best, or where values are tested a lower bound."""
        has_windows, _, slack = self._shape(cluster)
        if slack is not None:
            return sum([self._adviser.cost(each) for each in slack.clusters])
        if has_windows:
            return self._timed.cost(cluster, situation)
        return self._adviser.cost(relaxed(cluster))

    def _find_shape(self, cluster: Product) -> _Shape:
        tests = {state.tracker.tests_values for state in cluster if isinstance(state, Standing)}
        slack = self._slacks.of(cluster) if tests == {False} else None
        return _Shape(False in tests, True in tests, slack)
