"""Decides what is news, and says it in sentences."""

from collections.abc import Sequence

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import UNNAMED
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous import witnesses
from spec_compiler.automata.continuous.turns import Breach
from spec_compiler.automata.patient.reading import Patient
from spec_compiler.automata.situations import Situation, Track
from spec_compiler.model.nets import Net
from spec_compiler.model.specification import SEVERITIES, Component, Constraint
from spec_compiler.model.times import readable, stamp
from spec_compiler.monitor.case import Position
from spec_compiler.monitor.records import Alert, AlertKind, Evidence
from spec_compiler.planner.outlook import Outlook, Planner
from spec_compiler.planner.results import Risk

_CONSTRAINTS_NAMED = 3


class News:
    def __init__(self, compiled: Compiled, planner: Planner) -> None:
        self._compiled = compiled
        self._planner = planner
        self._reaches = {rule.number: rule.reach for rule in compiled.rules}

    def since(
        self,
        before: Position,
        after: Situation,
        outlook: Outlook,
        *,
        closing: bool = False,
        by_waiting: bool = False,
    ) -> tuple[Alert, ...]:
        """A conflict within an earlier one is no news, unless waiting has made it dearer."""
        alerts = [
            self._violation(component, after, closing)
            for component in outlook.lost
            if component not in before.lost
        ]
        if outlook.conflict_numbers != before.conflicts:
            alerts += [
                self._conflict(conflict, self._setters(after, conflict) if by_waiting else ())
                for conflict in outlook.conflict_numbers
                if conflict not in before.conflicts
                and (by_waiting or not any(map(set(conflict).issubset, before.conflicts)))
            ]
        alerts += [
            self._at_risk(risk, outlook.cost_best + risk.rise)
            for risk, numbers in zip(outlook.risks, outlook.risk_numbers, strict=True)
            if numbers not in before.risks
        ]
        return tuple(alerts)

    def about_deadline(self, track: Track, now: int, due: int, missed: bool) -> Alert:
        assert track.memory is not None, "a broken tracker has no deadline"
        tracker, names = self._compiled.trackers[track.slot], self._compiled.alphabet.activities
        component = self._compiled.components[tracker.seat.component]
        awaited = [names[each] or "" for each in diagrams.bits(tracker.awaited(track.memory, now))]
        what, label, time = (
            " or ".join(awaited) or "The next step",
            _label(component),
            self._time(due),
        )
        evidence = self._setters(Situation((), (track,), now), [tracker.seat.component])
        if missed:
            message = f"{what} was due by {time}: {label} is missed (cost {component.cost})."
            if tracker.seat.life is not None:
                is_owed = component.keeps_overdue
                message += " It is still owed." if is_owed else " It is too late for it now."
            return _alert("deadline", [component], message, stamp(due), evidence)
        message = f"{what} is due by {time}, for {label}."
        return _alert("due_soon", [component], message, stamp(due), evidence)

    def about_breach(self, breach: Breach, count: int, patient: Patient) -> Alert:
        """`count` includes this one."""
        compiled = self._compiled
        component, slots = compiled.components[breach.component], compiled.slots[breach.component]
        parts = [
            component.model.parts[slots.index(each.slot)]
            for each in breach.failures
            if each.slot in slots
        ]
        event = compiled.alphabet.activities[breach.activity or UNNAMED] or "This event"
        what = "is out of step with" if isinstance(parts[0], Net) else "breaches"
        broken = [part.name for part in parts if isinstance(part, Constraint) and len(slots) > 1]
        message = f"{event} {what} {_label(component)} (cost {component.cost}).{_broken(broken)}"
        if breach.activity is None:
            message = f"Time has run out for {_label(component)} (cost {component.cost})."
        message += self._facts(breach.component, patient)
        return _alert("violation", [component], message + _tally(count))

    def _facts(self, component: int, patient: Patient) -> str:
        """What the rule has read of the patient."""
        terms, reach = self._compiled.terms, self._reaches.get(component)
        facts = witnesses.in_words(terms, patient, reach.reads) if terms and reach else ()
        return f" The patient's record has: {'; '.join(facts)}." if facts else ""

    def about_untold(self, number: int, count: int) -> Alert:
        component = self._compiled.components[number]
        message = f"{_label(component)} has been breached (cost {component.cost}).{_tally(count)}"
        return _alert("violation", [component], message)

    def about_resolved(self, numbers: Sequence[int]) -> Alert:
        components = [self._compiled.components[number] for number in numbers]
        every = {1: "", 2: " both"}.get(len(components), " all")
        labels = _listed([_label(each) for each in components])
        return _alert("resolved", components, f"{labels} can{every} be met again.")

    def about_tipping(self, situation: Situation, tipping: int) -> Alert:
        """Names what would come into conflict."""
        now = self._planner.while_open(situation)
        then = self._planner.while_open(self._planner.situations.at(situation, tipping + 1))
        harmed = {
            n for each in set(then.conflict_numbers) - set(now.conflict_numbers) for n in each
        }
        numbers = sorted(harmed.union(then.lost).difference(now.lost))
        components = [self._compiled.components[number] for number in numbers]
        urgent = {
            each.activity or "": None for each in now.recommended if each.due == stamp(tipping)
        }
        message = (
            f"{' or '.join(urgent) or 'The next step'} is due by {self._time(tipping)}, "
            f"or else {_cannot_be_met(components)} (best cost {then.cost_best})."
        )
        return _alert(
            "due_soon", components, message, stamp(tipping), self._setters(situation, numbers)
        )

    def _setters(self, situation: Situation, components: Sequence[int]) -> tuple[Evidence, ...]:
        """The events that set these components' deadlines, as far as they are remembered."""
        trackers = self._compiled.trackers
        found = [
            since
            for track in situation.tracks
            if track.memory
            and (tracker := trackers[track.slot]).seat.component in components
            and tracker.window
            and (since := tracker.waits_since(track.memory))
        ]
        return tuple(Evidence(None, name, stamp(time)) for name, time in dict.fromkeys(found))

    def _time(self, time: int) -> str:
        return readable(stamp(time), self._compiled.specification.timezone)

    def _at_risk(self, risk: Risk, cost: int) -> Alert:
        components = [self._compiled.components[number] for number in risk.conflict]
        activity = self._compiled.alphabet.activities[risk.activity] or "the next event"
        message = (
            f"If {activity} comes with {risk.when or 'another result'}, "
            f"{_cannot_be_met(components)} (best cost {cost})."
        )
        return _alert("at_risk", components, message)

    def _violation(self, number: int, situation: Situation, closing: bool) -> Alert:
        compiled = self._compiled
        component, slots = compiled.components[number], compiled.slots[number]
        what = "was not met when the case closed" if closing else "can no longer be met"
        broken = []
        if len(slots) > 1:
            moved = {state.slot: state for state in self._planner.situations.product(situation)}
            for slot, part in zip(slots, component.model.parts, strict=True):
                state = moved.get(slot, compiled.automata[slot][0])
                if isinstance(part, Constraint) and (
                    state.dead or (closing and not state.accepting)
                ):
                    broken.append(part.name)
        message = f"{_label(component)} {what} (cost {component.cost}).{_broken(broken)}"
        return _alert("violation", [component], message)

    def _conflict(self, numbers: Sequence[int], evidence: tuple[Evidence, ...]) -> Alert:
        components = [self._compiled.components[number] for number in numbers]
        if len(components) == 1:
            message = (
                f"{_label(components[0])} cannot be met by any way in which this case can go on."
            )
        else:
            message = f"{_cannot_be_met(components)}: one of them has to be given up."
        return _alert("conflict", components, message, None, evidence)


def _alert(
    kind: AlertKind,
    components: Sequence[Component],
    message: str,
    due: str | None = None,
    evidence: tuple[Evidence, ...] = (),
) -> Alert:
    severity = SEVERITIES[max([SEVERITIES.index(c.severity) for c in components], default=1)]
    sources = tuple(dict.fromkeys([each.source for each in components if each.source]))
    names = tuple([each.name for each in components])
    return Alert(kind, names, message, due, severity, sources, evidence)


def _broken(constraints: Sequence[str]) -> str:
    named, others = constraints[:_CONSTRAINTS_NAMED], len(constraints) - _CONSTRAINTS_NAMED
    return f" Broken: {_listed([*named, *[f'{others} more'] * (others > 0)])}." if named else ""


def _tally(count: int) -> str:
    return f" That makes {count} breaches of it in this case." if count > 1 else ""


def _cannot_be_met(components: Sequence[Component]) -> str:
    every = {1: "", 2: " both"}.get(len(components), " all")
    labels = _listed([_label(each) for each in components] or ["the rules"])
    return f"{labels} can no longer{every} be met"


def _label(component: Component) -> str:
    if component.description is None:
        return component.name
    return f'"{component.description}" ({component.name})'


def _listed(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
