"""Limits on planning: a budget of steps for time, and bounded memos for space."""

from collections.abc import Callable, Hashable
from typing import Generic, NoReturn, TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class OutOfStepsError(Exception):
    """The budget is spent. What was proven up to here still holds."""


class Budget:
    __slots__ = ("left",)

    def __init__(self, steps: int) -> None:
        self.left = steps

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            raise OutOfStepsError

    def give_up(self) -> NoReturn:
        self.left = -1
        raise OutOfStepsError


class Memo(Generic[K, V]):
    """Remembers a function's results, and charges for a remembered one what it first cost.

    So a budget runs out at the same point whatever has been remembered, and even an inexact
    assessment is the same on every worker and after every restart.
    """

    def __init__(self, function: Callable[[K, Budget], V], size: int) -> None:
        self._function = function
        self._size = size
        self._results: dict[K, tuple[V, int]] = {}
        self._too_few_steps: dict[K, int] = {}

    def __call__(self, key: K, budget: Budget) -> V:
        if (known := self._results.get(key)) is not None:
            budget.spend(known[1])
            return known[0]
        available = budget.left
        if available <= self._too_few_steps.get(key, -1):
            budget.give_up()
        if len(self._results) + len(self._too_few_steps) >= self._size:
            self._results.clear()
            self._too_few_steps.clear()
        try:
            result = self._function(key, budget)
        except OutOfStepsError:
            self._too_few_steps[key] = available
            raise
        self._results[key] = (result, available - budget.left)
        return result
