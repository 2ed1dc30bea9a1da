"""Assesses events, and the passing of time, under a specification that has trackers."""

from collections import defaultdict
from collections.abc import Iterator

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.trackers.tracker import MAX_REMEMBERED
from spec_compiler.errors import EventError
from spec_compiler.model.formulas import Reference
from spec_compiler.model.times import microseconds, parsed, stamp
from spec_compiler.monitor.alerts import about_deadline, news
from spec_compiler.monitor.assessor import Assessor, Findings, findings
from spec_compiler.monitor.case import Position, Track
from spec_compiler.monitor.missing import lack_of
from spec_compiler.monitor.outlook import Outlook
from spec_compiler.monitor.records import Alert, Event
from spec_compiler.monitor.tracked.advice import Grounding, Stage
from spec_compiler.monitor.tracked.situations import Effect, Situation, Situations, Step


class TrackedAssessor(Assessor):
    def __init__(self, compiled: Compiled, budget: int, lead: int | None) -> None:
        """`lead` is how long before a deadline it is due soon."""
        super().__init__(compiled, budget)
        self._lead = lead
        self._timed = compiled.specification.timed()
        self._situations = situations = Situations(compiled, self._stepper, self._outlooks)
        self._stage = Stage(compiled, situations, self._outlooks)

    def at_start(self) -> Outlook:
        return Grounding(self._stage, Situation((), (), 0)).outlook()

    def assess(self, before: Position, event: Event) -> tuple[Position, bool, Findings]:
        letter, step = self._letter(event.activity, event.attributes), self._step(event)
        effect = self._situations.after(_situation(before), step)
        warnings = [*self._lacking(before, letter), *self._lacked(effect, event)]
        warnings += self._overtaken(before, step)
        position, found = self._report(before, effect.situation, (), warnings)
        return position, effect.is_last, found

    def skim(self, before: Position, event: Event) -> tuple[Position, bool]:
        effect = self._situations.after(_situation(before), self._step(event))
        product, tracks, now = effect.situation
        return before._replace(product=product, tracks=tracks, now=now), effect.is_last

    def close(self, before: Position) -> Findings:
        product = self._situations.product(_situation(before))
        outlook, limits = self._outlooks.at_close(product), self._limits(_situation(before))
        alerts = news(before, product, outlook, self._compiled, closing=True)
        return findings(outlook._replace(exact=not limits), alerts, tuple(limits))

    def recall(self, before: Position, position: Position) -> Findings:
        return self._report(before, _situation(position), (), [])[1]

    def timer(self, position: Position) -> int | None:
        times = [
            self._timer(track, due, position.now)
            for track in position.tracks
            if (due := self._situations.deadline(track)) is not None
        ]
        return min(times, default=None)

    def ring(self, position: Position, now: int) -> tuple[Position, Findings] | None:
        if (time := self.timer(position)) is None or time >= now:
            return None
        alerts, tracks = [], []
        for track in position.tracks:
            due = self._situations.deadline(track)
            if due is not None and self._timer(track, due, time) <= time:
                assert track.memory is not None, "a broken tracker has no deadline"
                state = self._compiled.trackers[track.slot].state(track.memory, position.now)
                alerts.append(about_deadline(state, stamp(due), due <= time, self._compiled))
                track = Track(track.slot, None, due) if due <= time else track._replace(warned=due)
            tracks.append(track)
        situation = Situation(position.product, tuple(tracks), time)
        return self._report(position, situation, tuple(alerts), [])

    def _timer(self, track: Track, due: int, now: int) -> int:
        return max(due - self._lead, now) if self._lead and track.warned != due else due

    def _step(self, event: Event) -> Step:
        activity = self._letter(event.activity, {})[0]
        if not self._timed:
            return Step(activity, event.attributes, 0)
        if event.timestamp is None:
            raise EventError(
                f"the event {event.activity!r} of case {event.case_id!r} has no timestamp, "
                f"which the time window of {self._timed[0].name!r} needs"
            )
        return Step(activity, event.attributes, microseconds(parsed(event.timestamp)))

    def _report(
        self, before: Position, after: Situation, timers: tuple[Alert, ...], warnings: list[str]
    ) -> tuple[Position, Findings]:
        outlook, limits = Grounding(self._stage, after).outlook(), self._limits(after)
        outlook = outlook._replace(exact=outlook.exact and not limits)
        product = self._situations.product(after)
        missed = [alert.components for alert in timers if alert.kind == "deadline"]
        alerts = [
            alert
            for alert in news(before, product, outlook, self._compiled, closing=False)
            if not (alert.kind == "violation" and alert.components in missed)
        ]
        reported = (outlook.lost, outlook.conflict_numbers, outlook.risk_numbers)
        position = Position(after.product, *reported, after.tracks, after.now)
        return position, findings(outlook, (*timers, *alerts), (*warnings, *limits))

    def _lacked(self, effect: Effect, event: Event) -> list[str]:
        needed_by: dict[Reference, set[str]] = defaultdict(set)
        for component, lacked in effect.lacking:
            expected = None if event.attributes.get(lacked.attribute) is None else lacked.kind
            needed_by[Reference(lacked.attribute, expected)].add(self._name(component))
        return sorted(lack_of(r.attribute, r.kind, names) for r, names in needed_by.items())

    def _overtaken(self, before: Position, step: Step) -> Iterator[str]:
        for track in before.tracks:
            tracker = self._compiled.trackers[track.slot]
            in_time = track.missed is not None and step.time <= track.missed
            if in_time and tracker.listens >> step.activity & 1:
                name = self._name(tracker.seat.component)
                yield (
                    f"the event happened before the deadline of {name}, "
                    "but arrived after that had been reported as missed"
                )

    def _limits(self, situation: Situation) -> list[str]:
        live = self._situations.live(situation)
        components = {t.seat.component: None for t, memory in live if t.overflowed(memory)}
        return [
            f"{self._name(component)} had more than {MAX_REMEMBERED} events or runs to remember, "
            "so a violation of it may go unnoticed"
            for component in components
        ]

    def _name(self, component: int) -> str:
        return self._compiled.components[component].name


def assessor_for(compiled: Compiled, budget: int, lead: int | None = None) -> Assessor:
    return (
        TrackedAssessor(compiled, budget, lead) if compiled.trackers else Assessor(compiled, budget)
    )


def _situation(position: Position) -> Situation:
    return Situation(position.product, position.tracks, position.now)
