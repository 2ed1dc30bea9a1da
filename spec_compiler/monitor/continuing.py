"""The assessor for continuous mode: every breach is news, and so is the end of a conflict."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.ledger import Ledger
from spec_compiler.automata.continuous.turns import Breach, Turn
from spec_compiler.automata.situations import Effect, Situation, Step
from spec_compiler.automata.stepper import Letter
from spec_compiler.model.formulas import Verdict
from spec_compiler.model.pairings import CLAUSES
from spec_compiler.model.specification import Constraint
from spec_compiler.model.times import stamp
from spec_compiler.monitor.assessor import Assessor, Findings, position_at
from spec_compiler.monitor.case import Position
from spec_compiler.monitor.records import Alert
from spec_compiler.planner.outlook import Outlook
from spec_compiler.planner.patient.planner import PatientPlanner
from spec_compiler.planner.records import ReadOnly

Conflict = tuple[int, ...]

_LOST = Verdict.PERMANENTLY_VIOLATED


class ContinuingAssessor(Assessor):
    _planner: PatientPlanner

    def __init__(self, compiled: Compiled, budget: int, lead: int | None = None) -> None:
        super().__init__(compiled, budget, lead, PatientPlanner)
        self._components = compiled.components
        self._turns = self._planner.turns
        self._spent = lru_cache(maxsize=2_000)(self._find_spent)
        self._always = sum(
            1 << number
            for number, component in enumerate(compiled.components)
            if component.starts_on is None
            and not all(
                isinstance(p, Constraint) and p.template in (*CLAUSES, "when")
                for p in component.model.parts
            )
        )
        """The components that need no event to apply to a case."""

    def applied(self, position: Position) -> list[str]:
        numbers = diagrams.bits(position.ledger.applied | self._always)
        return [self._components[number].name for number in numbers]

    def skim(
        self, before: Position, activity: str | None, attributes: Mapping[str, Any], time: int
    ) -> Findings:
        situation, ledger, turns = before.situation, before.ledger, self.missed(before, time).turns
        if turns:
            situation, ledger = turns[-1][:2]
        step = Step(self._stepper.letter(activity, attributes), attributes, time)
        waited = _unassessed(before, turns) if turns else before
        turns = [*turns, turn := self._turns.after(situation, ledger, step)]
        effect = self._effect(step, turn)
        warnings = self._warnings.of_event(waited, step, effect)
        return Findings(_unassessed(before, turns), (), effect.is_last, turns, warnings)

    def missed(self, before: Position, time: int) -> Findings:
        """Counts the deadlines before `time`, without assessing them."""
        situation, ledger, turns = before.situation, before.ledger, []
        while (due := self._turns.next_timer(situation)) is not None and due < time:
            turns.append(self._turns.past(situation, ledger, due))
            situation, ledger = turns[-1][:2]
        return Findings(_unassessed(before, turns) if turns else before, (), False, turns)

    def close(self, before: Position) -> Findings:
        situation, outlook = before.situation, self._planner.at_close(before.situation)
        alerts = self._untold(before.ledger)
        alerts += self._news.since(before, situation, outlook, closing=True)
        ledger = before.ledger.with_breaches(outlook.lost)
        if ledger.breaches:
            breached = dict.fromkeys(self._spent(ledger.breaches)[1], _LOST)
            components = ReadOnly({**outlook.components, **breached})
            outlook = outlook._replace(verdict=_LOST, components=components)
        return Findings(before, self._all_fields(outlook, situation, ledger, alerts, ()))

    def recall(self, before: Position, position: Position) -> Findings:
        """Without the alerts, which the case keeps."""
        outlook = self._planner.while_open(position.situation)
        return Findings(
            position, self._all_fields(outlook, position.situation, position.ledger, (), ())
        )

    def ring(self, before: Position, time: int) -> Findings:
        situation, alerts, warned = self.timers.rung(before, time, only_warnings=True)
        turn = self._turns.past(situation, before.ledger, time)
        is_past = time in (self._turns.next_timer(situation), before.tipping)
        if not is_past:
            turn = turn._replace(situation=situation)
        before = before._replace(tipping_warned=warned)
        return self._told(before, turn, alerts, (), by_waiting=is_past)

    def excuse(self, before: Position, excused: Sequence[int], time: int) -> Findings:
        """From `time` on, before which no timer may lie, just these components are excused."""
        ledger = before.ledger._replace(excused=tuple(excused))
        situation = before._replace(ledger=ledger, now=max(time, before.now)).situation
        return self._told(before, Turn(situation, ledger, (), {}, {}, []), (), ())

    def retell(self, told: Position, position: Position, breached: Sequence[int]) -> Findings:
        """The conflicts and risks of a revised case, as news to whoever knew it at `told`."""
        before = position._replace(conflicts=told.conflicts, risks=told.risks)
        ledger = position.ledger._replace(announced=told.ledger.announced, untold=tuple(breached))
        return self._told(before, Turn(position.situation, ledger, (), {}, {}, []), (), ())

    def _assess_letter(self, before: Position, letter: Letter) -> Findings:
        return self._assess(before, Step(letter, self._stepper.stand_ins(letter), 0))

    def _assess(self, before: Position, step: Step) -> Findings:
        turn = self._turns.after(before.situation, before.ledger, step)
        effect = self._effect(step, turn)
        findings = self._told(before, turn, (), self._warnings.of_event(before, step, effect))
        return findings._replace(is_last=True) if effect.is_last else findings

    def _effect(self, step: Step, turn: Turn) -> Effect:
        is_last = turn.is_last if self._turns.terms else self._stepper.is_last(step.letter)
        return Effect(turn.situation, is_last, frozenset(), turn.lacking)

    def _told(
        self,
        before: Position,
        turn: Turn,
        reminders: Sequence[Alert],
        warnings: tuple[str, ...],
        *,
        by_waiting: bool = False,
    ) -> Findings:
        situation, ledger = turn[:2]
        outlook = self._planner.while_open(situation)
        position = position_at(before, situation, outlook)
        alerts = [self._about(breach, ledger) for breach in turn.breaches]
        alerts += [*self._untold(before.ledger), *reminders]
        news = self._news.since(before, situation, outlook, by_waiting=by_waiting)
        if news or before.conflicts != outlook.conflict_numbers:
            standing = self._standing(before.conflicts, outlook, situation)
            breached = {*[each.component for each in turn.breaches], *ledger.untold}
            announced, resolved = _sifted(ledger.announced, standing, breached)
            told = {alert.components for alert in news if alert.kind == "conflict"}
            pairs = zip(outlook.conflict_numbers, outlook.conflicts, strict=True)
            announced.update([numbers for numbers, names in pairs if names in told])
            alerts += [*news, *map(self._news.about_resolved, resolved)]
            ledger = ledger._replace(announced=tuple(sorted(announced)))
            position = position._replace(conflicts=standing)
        if ledger.untold:
            ledger = ledger._replace(untold=())
        late = {self._components[c].name: stamp(due) for c, due in sorted(turn.done_late.items())}
        fields = self._all_fields(outlook, situation, ledger, alerts, warnings, ReadOnly(late))
        return Findings(position._replace(ledger=ledger), fields, False, (turn,))

    def _standing(
        self, earlier: Sequence[Conflict], outlook: Outlook, situation: Situation
    ) -> tuple[Conflict, ...]:
        """The outlook need not list every conflict, so one counts as ended only on proof."""
        listed = outlook.conflict_numbers
        if not listed and outlook.exact:
            return ()
        unlisted = [
            conflict
            for conflict in earlier
            if not any(map(set(conflict).issuperset, listed))
            and set(conflict).isdisjoint(situation.excused)
            and not self._planner.can_be_met(conflict, situation)
        ]
        return tuple(sorted([*listed, *unlisted]))

    def _about(self, breach: Breach, ledger: Ledger) -> Alert:
        if breach.missed is None:
            return self._news.about_breach(
                breach, dict(ledger.breaches)[breach.component], ledger.patient
            )
        track, due = breach.missed
        return self._news.about_deadline(track, due, due, missed=True)

    def _untold(self, ledger: Ledger) -> list[Alert]:
        return [
            self._news.about_untold(each, dict(ledger.breaches)[each]) for each in ledger.untold
        ]

    def _all_fields(
        self,
        outlook: Outlook,
        situation: Situation,
        ledger: Ledger,
        alerts: Sequence[Alert],
        warnings: tuple[str, ...],
        done_late: Mapping[str, str] | None = None,
    ) -> tuple[Any, ...]:
        fields = self._fields(outlook, situation, tuple(alerts), warnings)
        cost, breaches = self._spent(ledger.breaches)
        fields += (outlook.overdue or {}, cost, breaches or {})  # only a dict is left out
        return (*fields, done_late or {}, {}, False, outlook.alternatives)

    def _find_spent(self, breaches: Sequence[tuple[int, int]]) -> tuple[int, Mapping[str, int]]:
        counted = [(self._components[number], count) for number, count in breaches]
        cost = sum([component.cost * count for component, count in counted])
        return cost, ReadOnly({component.name: count for component, count in counted})


def assessor_for(compiled: Compiled, budget: int, lead: int | None = None) -> Assessor:
    kind = ContinuingAssessor if compiled.specification.continuous else Assessor
    return kind(compiled, budget, lead)


def _unassessed(before: Position, turns: Sequence[Turn]) -> Position:
    (product, tracks, now, *_), ledger = turns[-1][:2]
    if breached := {each.component for turn in turns for each in turn.breaches}:
        ledger = ledger._replace(untold=tuple(sorted(breached.union(ledger.untold))))
    return Position(product, *before[1:4], tracks, now, ledger=ledger)


def _sifted(
    announced: Sequence[Conflict], standing: Sequence[Conflict], breached: Collection[int]
) -> tuple[set[Conflict], list[Conflict]]:
    """Those of which something is left, and those that have ended other than by a breach."""
    left = {
        conflict
        for conflict in announced
        if any(set(conflict) >= set(each) or set(conflict) <= set(each) for each in standing)
    }
    return left, [each for each in announced if each not in left and set(each).isdisjoint(breached)]
