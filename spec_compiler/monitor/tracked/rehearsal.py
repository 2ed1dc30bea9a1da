"""Looks for real times and values with which a relaxed plan works."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, islice

from spec_compiler.model.formulas import TRUE, Formula, all_of, negation
from spec_compiler.model.pairings import SECOND
from spec_compiler.model.relations import simplified
from spec_compiler.model.values import Value
from spec_compiler.monitor.outlook import Outlooks
from spec_compiler.monitor.tracked.samples import meeting
from spec_compiler.monitor.tracked.situations import Situation, Situations, Step
from spec_compiler.planner.budget import Budget, OutOfStepsError

STEPS = 12_000
"""For one rehearsal, which takes about a tenth of a second if it spends them all."""

_STEPS_FOR_AN_EVENT = 30
_DETOURS = 4
_MAX_TIMES = 24
_MAX_VARIANTS = 8


class Rehearsal:
    """Once its steps are spent it finds nothing more, so the answer counts as unproven."""

    def __init__(self, situations: Situations, outlooks: Outlooks) -> None:
        self._situations = situations
        self._outlooks = outlooks
        self._alphabet = situations.alphabet
        self._budget = Budget(STEPS)

    @property
    def is_spent(self) -> bool:
        return self._budget.left < 0

    def unmet_after(self, situation: Situation, steps: Sequence[Step]) -> set[int]:
        for step in steps:
            situation, is_last, _, _ = self._situations.after(situation, step)
            if is_last:
                break
        return self._outlooks.unmet(self._situations.product(situation))

    def path(
        self, situation: Situation, given_up: frozenset[int], *, ended: bool = False
    ) -> list[Step] | None:
        """Events after which only the components `given_up` are unmet, if some are found."""
        relaxed = self._relaxed_steps(situation, given_up)
        if not relaxed or ended:
            return None if relaxed else relaxed
        if self.unmet_after(situation, relaxed) <= given_up:
            return relaxed
        longest = 2 * len(relaxed) + self._size(situation) + _DETOURS
        return self._search(situation, given_up, set(), longest)

    def times(self, situation: Situation) -> list[int]:
        """Now, then each moment at which a window opens and just after each at which one closes."""
        live = self._situations.live(situation)
        bounds = {bound for tracker, memory in live for bound in tracker.bounds(memory)}
        later = {time for bound in bounds for time in (bound, bound + SECOND)}
        return [situation.now, *sorted(time for time in later if time > situation.now)][:_MAX_TIMES]

    def variants(
        self, situation: Situation, activity: int, near: Mapping[str, Value], time: int
    ) -> Iterator[Step]:
        """First with the values that please every tracker, then with those that please one."""
        if self.is_spent:
            return
        wishes: list[Formula] = []
        harms: list[Formula] = []
        tests: list[Formula] = []
        for tracker, memory in self._situations.hearing(situation, activity):
            wishes.append(tracker.wish(memory, activity))
            harms += [each for a, each in tracker.suspects(memory, time) if a == activity]
            tests += tracker.tests(memory, activity)
        harmless = all_of(*map(negation, harms))
        wanted = [all_of(*wishes, harmless), all_of(*wishes), *wishes, harmless, TRUE]
        found = chain.from_iterable(
            islice(self.meeting(condition, near, tests), _MAX_VARIANTS)
            for condition in dict.fromkeys(map(simplified, wanted))
        )
        tried = []
        for attributes in found:
            if attributes not in tried:
                tried.append(attributes)
                self._budget.left -= _STEPS_FOR_AN_EVENT + self._size(situation)
                yield Step(activity, attributes, time)

    def meeting(
        self, condition: Formula, near: Mapping[str, Value], tests: Sequence[Formula] = ()
    ) -> Iterator[dict[str, Value]]:
        try:
            yield from meeting(condition, tests, near, self._alphabet, self._budget)
        except OutOfStepsError:
            return

    def _size(self, situation: Situation) -> int:
        return sum(tracker.size(memory) for tracker, memory in self._situations.live(situation))

    def _relaxed_steps(self, situation: Situation, given_up: Collection[int]) -> list[Step] | None:
        moves = self._outlooks.moves(self._situations.product(situation), given_up)
        if moves is None:
            return None
        return [Step(m.activity, self._alphabet.attributes(*m), situation.now) for m in moves]

    def _search(
        self, situation: Situation, given_up: frozenset[int], seen: set[Situation], longest: int
    ) -> list[Step] | None:
        """Depth first. It tries any step of a relaxed plan as early as it can, and plans again."""
        relaxed = self._relaxed_steps(situation, given_up)
        if not relaxed or not longest:
            return None if relaxed else relaxed
        steps = {(step.activity, repr(step.attributes)): step for step in relaxed}.values()
        for time in self.times(situation):
            waited = self._situations.at(situation, time)
            if self.is_spent or self._relaxed_steps(waited, given_up) is None:
                break
            seen.add(waited)  # so that an event that changes nothing leads nowhere
            for activity, attributes, _ in steps:
                for step in self.variants(waited, activity, attributes, time):
                    after, is_last, _, _ = self._situations.after(waited, step)
                    rest = None
                    if is_last:
                        rest = self.path(after, given_up, ended=True)
                    elif after not in seen:
                        rest = self._search(after, given_up, seen, longest - 1)
                        seen.add(after)
                    if rest is not None:
                        return [step, *rest]
        return None
