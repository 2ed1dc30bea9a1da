"""From a case's position and an event or a timer, to the next position and what to say."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.turns import Turn
from spec_compiler.automata.situations import Situation, Step
from spec_compiler.automata.stepper import Letter, Stepper
from spec_compiler.automata.triggers import Triggers
from spec_compiler.monitor.alerts import News
from spec_compiler.monitor.case import Position
from spec_compiler.monitor.letter_case import LetterCase
from spec_compiler.monitor.records import Alert
from spec_compiler.monitor.timers import Timers
from spec_compiler.monitor.warnings import Warnings
from spec_compiler.planner.outlook import Outlook, Planner


class Findings(NamedTuple):
    position: Position
    fields: tuple[Any, ...]
    """An assessment's, from `verdict` on."""
    is_last: bool = False
    turns: Sequence[Turn] = ()
    """In continuous mode, what has happened to the parts. An event's own is the last."""
    unsaid: tuple[str, ...] = ()
    """The warnings about an event that was not assessed."""


class Assessor:
    """For trace mode."""

    def __init__(
        self,
        compiled: Compiled,
        budget: int,
        lead: int | None = None,
        planner: type[Planner] = Planner,
    ) -> None:
        """`lead` is how long before a deadline it is due soon."""
        triggers = Triggers(compiled)
        self._stepper = stepper = Stepper(compiled, triggers)
        self._planner = planner(compiled, triggers, stepper, budget)
        self._situations = situations = self._planner.situations
        self._news = News(compiled, self._planner)
        self._warnings = Warnings(compiled, stepper)
        self.letter_case = LetterCase(compiled, triggers)
        self.timers = Timers(situations, compiled.terms, self._news, lead)
        self._letter_is_all = not (compiled.trackers or compiled.terms)
        self._of_letter = lru_cache(maxsize=2_000)(self._assess_letter)
        self._skim_letter = lru_cache(maxsize=2_000)(self._find_skimmed)

    def at_start(self) -> Outlook:
        """Of a case without events."""
        return self._planner.while_open(Situation((), (), 0))

    def assess(
        self, before: Position, activity: str | None, attributes: Mapping[str, Any], time: int
    ) -> Findings:
        """Without trackers, all cases in one position share their findings."""
        letter = self._stepper.letter(activity, attributes)
        if self._letter_is_all:
            return self._of_letter(before, letter)
        return self._assess(before, Step(letter, attributes, time))

    def skim(
        self, before: Position, activity: str | None, attributes: Mapping[str, Any], time: int
    ) -> Findings:
        """Applies the event without assessing it, so what is news stays news."""
        letter = self._stepper.letter(activity, attributes)
        if self._letter_is_all:
            return self._skim_letter(before, letter)
        return self._skim(before, Step(letter, attributes, time))

    def missed(self, before: Position, time: int) -> Findings:
        """Lets time pass without assessing it. Here a missed deadline leaves a part as unmet."""
        return Findings(before, ())

    def close(self, before: Position) -> Findings:
        outlook = self._planner.at_close(before.situation)
        alerts = self._news.since(before, before.situation, outlook, closing=True)
        return Findings(before, self._fields(outlook, before.situation, alerts, ()))

    def recall(self, before: Position, position: Position) -> Findings:
        """Those of the event that led from one position to the other, but for its warnings."""
        return self._report(before, position.situation, ())

    def ring(self, before: Position, time: int) -> Findings:
        """Goes on to the position's timer, which is at `time`."""
        after, alerts, warned = self.timers.rung(before, time)
        missed = [alert.components for alert in alerts if alert.kind == "deadline"]
        if is_past := bool(missed) or time == before.tipping:  # the bound itself was still in time
            after = self._situations.at(after, time + 1)
        outlook = self._planner.while_open(after)
        news = self._news.since(before, after, outlook, by_waiting=is_past)
        alerts += [a for a in news if not (a.kind == "violation" and a.components in missed)]
        position = position_at(before._replace(tipping_warned=warned), after, outlook)
        return Findings(position, self._fields(outlook, after, tuple(alerts), ()))

    def cache_counts(self) -> dict[str, tuple[int, int]]:
        caches = {"assessment": self._of_letter.cache_info(), **self._planner.cache_infos()}
        return {name: (info.hits, info.misses) for name, info in caches.items()}

    def _find_skimmed(self, before: Position, letter: Letter) -> Findings:
        return self._skim(before, Step(letter, {}, 0))

    def _skim(self, before: Position, step: Step) -> Findings:
        effect = self._situations.after(before.situation, step)
        product, tracks, now, *_ = effect.situation
        warnings = self._warnings.of_event(before, step, effect)
        position = Position(product, *before[1:4], tracks, now)
        return Findings(position, (), effect.is_last, unsaid=warnings)

    def _assess_letter(self, before: Position, letter: Letter) -> Findings:
        return self._assess(before, Step(letter, {}, 0))

    def _assess(self, before: Position, step: Step) -> Findings:
        effect = self._situations.after(before.situation, step)
        warnings = self._warnings.of_event(before, step, effect)
        return self._report(before, effect.situation, warnings, effect.is_last)

    def _report(
        self, before: Position, after: Situation, warnings: tuple[str, ...], is_last: bool = False
    ) -> Findings:
        outlook = self._planner.while_open(after)
        fields = self._fields(outlook, after, self._news.since(before, after, outlook), warnings)
        return Findings(position_at(before, after, outlook), fields, is_last)

    def _fields(
        self,
        outlook: Outlook,
        situation: Situation,
        alerts: tuple[Alert, ...],
        warnings: tuple[str, ...],
    ) -> tuple[Any, ...]:
        limits = () if self._letter_is_all else self._warnings.of_limits(situation)
        return (
            outlook.verdict,
            outlook.cost_now,
            outlook.cost_best,
            outlook.exact and not limits,
            outlook.components,
            alerts,
            outlook.conflicts,
            outlook.options,
            outlook.recommended,
            outlook.avoid,
            outlook.plan,
            warnings + limits,
            outlook.banned,
        )


def position_at(before: Position, after: Situation, outlook: Outlook) -> Position:
    reported = (outlook.lost, outlook.conflict_numbers, outlook.risk_numbers)
    warned = before.tipping_warned and before.tipping == outlook.tipping
    return Position(after.product, *reported, after.tracks, after.now, outlook.tipping, warned)
