"""Proposes values for a step, the likeliest first."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, islice

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.model.formulas import FALSE, TRUE, Comparison, Formula, all_of, negation
from spec_compiler.model.relations import conjuncts, kept, simplified
from spec_compiler.model.values import Value
from spec_compiler.planner.budget import Budget, Memo, OutOfStepsError
from spec_compiler.planner.values.duties import Duty, next_duties
from spec_compiler.planner.values.samples import decided, meeting
from spec_compiler.planner.values.scenes import Part, Scene

_MAX_VARIANTS = 8

Values = Mapping[str, Value]


class Variants:
    """A budget that is spent gives no more values."""

    def __init__(self, alphabet: Alphabet) -> None:
        self._alphabet = alphabet
        self._nearest = Memo(self._find_nearest, size=10_000)

    def plain(self, activity: int) -> Values:
        alphabet = self._alphabet
        return alphabet.attributes(activity, diagrams.first_member(alphabet.complete[activity]))

    def nearest(self, condition: Formula, near: Values, budget: Budget) -> Values | None:
        """Remembered, as a duty asks the same at each event for as long as it is open."""
        try:
            return self._nearest((condition, tuple(near.items()), repr(near)), budget)
        except OutOfStepsError:
            return None

    def first(
        self, condition: Formula, near: Values, budget: Budget, tests: Sequence[Formula] = ()
    ) -> Iterator[Values]:
        try:
            yield from islice(
                meeting(condition, tests, near, self._alphabet, budget), _MAX_VARIANTS
            )
        except OutOfStepsError:
            return

    def aimed(
        self, scene: Scene, activity: int, near: Values, given_up: Collection[int], budget: Budget
    ) -> Iterator[Values] | None:
        """Values that see to the most urgent duties. `None` if none waits for the activity."""
        parts = scene.hearing(activity, given_up)
        asked = [next_duties(tracker, memory, activity, scene.now) for tracker, memory in parts]
        if all(each is None for each in asked):
            return None
        duties = sorted([duty for each in asked for duty in each or ()], key=lambda duty: duty.due)
        wishes = [
            tracker.wish(memory, activity)
            for (tracker, memory), each in zip(parts, asked, strict=True)
            if each is None
        ]
        return self._aimed(duties, wishes, parts, activity, near, scene.now, budget)

    def every(
        self, scene: Scene, activity: int, near: Values, given_up: Collection[int], budget: Budget
    ) -> Iterator[Values]:
        """First the values that please every tracker, then those that please one."""
        parts = scene.hearing(activity, given_up)
        wishes = [tracker.wish(memory, activity) for tracker, memory in parts]
        tests = [test for tracker, memory in parts for test in tracker.tests(memory, activity)]
        harmless = _harmless(parts, activity, scene.now)
        wanted = [all_of(*wishes, harmless), all_of(*wishes), *wishes, harmless, TRUE]
        found = (
            self.first(simplified(condition), near, budget, tests)
            for position, condition in enumerate(wanted)
            if condition not in wanted[:position]
        )
        return _distinct(chain.from_iterable(found))

    def _aimed(
        self,
        duties: Sequence[Duty],
        wishes: Sequence[Formula],
        parts: Sequence[Part],
        activity: int,
        near: Values,
        now: int,
        budget: Budget,
    ) -> Iterator[Values]:
        if not duties:
            return
        wanted = [[duty.with_its_like for duty in duties], [duty.asks for duty in duties]]
        wanted += [[each] for duty in duties for each in (duty.with_its_like, duty.asks)]
        for position, asked in enumerate(wanted):
            condition = all_of(*asked, *wishes)
            if asked not in wanted[:position] and (
                (values := self.nearest(condition, near, budget)) is not None
            ):
                yield values
                # Bans can be many and are seldom in the way, so they are read only after a failure.
                fixed = {
                    each.attribute: kept(values[each.attribute])
                    for each in conjuncts(condition)
                    if isinstance(each, Comparison) and each.operator == "=="
                }
                harmless = decided(_harmless(parts, activity, now), fixed)
                if harmless not in (TRUE, FALSE):
                    other = next(self.first(all_of(condition, harmless), near, budget), values)
                    yield from [other] * (other != values)

    def _find_nearest(
        self, key: tuple[Formula, tuple[tuple[str, Value], ...], str], budget: Budget
    ) -> Values | None:
        """The key's text tells `True` from 1."""
        return next(meeting(key[0], (), dict(key[1]), self._alphabet, budget), None)


def _harmless(parts: Sequence[Part], activity: int, now: int) -> Formula:
    suspects = [each for tracker, memory in parts for each in tracker.suspects(memory, now)]
    return all_of(*[negation(condition) for a, condition in suspects if a == activity])


def _distinct(found: Iterator[Values]) -> Iterator[Values]:
    tried = []
    for values in found:
        if values not in tried:
            tried.append(values)
            yield values
