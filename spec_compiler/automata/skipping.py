"""How a net could take an event if steps were skipped, whatever the guards say."""

from collections.abc import Callable, Container, Iterable
from functools import lru_cache
from typing import Generic

from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.diagrams import T
from spec_compiler.automata.from_net import fired
from spec_compiler.model.nets import Marking, Net

Firing = tuple[int, Marking]
"""A transition, by its position, and where it leads."""


class Skipping(Generic[T]):
    """A run is a marking and what is known of the variables.

    `forget` takes away what a transition writes, since nobody knows what a skipped step found. Only
    `markings` are visited: without its guards a net can be unbounded.
    """

    def __init__(
        self,
        net: Net,
        markings: Container[Marking],
        alphabet: Alphabet,
        forget: Callable[[int, T], T],
    ) -> None:
        self._net, self._markings, self._forget = net, markings, forget
        self._labels = [
            each.activity and alphabet.numbers[each.activity] for each in net.transitions
        ]
        self._firings = lru_cache(maxsize=10_000)(self._find_firings)

    def nearest(self, runs: Iterable[tuple[Marking, T]], activity: int) -> list[tuple[Firing, T]]:
        """The ways to take it after the fewest missed visible steps, with what is known before."""
        level = list(dict.fromkeys(runs))
        seen = set(level)
        while level:
            found, further = [], []
            for marking, known in level:
                for index, target in self._firings(marking):
                    run, label = (target, self._forget(index, known)), self._labels[index]
                    if label == activity:
                        found.append(((index, target), known))
                    elif label is not None:
                        further.append(run)
                    elif run not in seen:
                        seen.add(run)
                        level.append(run)
            if found:
                return found
            # A marking that was passed sooner has nothing new to offer.
            passed = {marking for marking, _ in seen}
            level = [run for run in dict.fromkeys(further) if run[0] not in passed]
            seen.update(level)
        return []

    def _find_firings(self, marking: Marking) -> list[Firing]:
        return [
            (index, target)
            for index, transition in enumerate(self._net.transitions)
            if (target := fired(marking, transition)) is not None and target in self._markings
        ]
