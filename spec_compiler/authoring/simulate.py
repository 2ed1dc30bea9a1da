"""Makes up patients who follow the monitor's advice, but for a share of deviations."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from random import Random

from msgspec.structs import replace

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.domains import Domain
from spec_compiler.automata.triggers import Triggers
from spec_compiler.model.nets import Net
from spec_compiler.model.values import Kind, Value
from spec_compiler.monitor.case import CaseState
from spec_compiler.monitor.monitor import Monitor
from spec_compiler.monitor.outlook import Outlook, outlook_at_start
from spec_compiler.monitor.records import Assessment, Event

UNRELATED = "Other care"
"""Stands in where a plan calls for an activity that no component names."""

_BEGINNING = datetime(2026, 1, 5, 8, tzinfo=UTC)
_MINUTES_BETWEEN_EVENTS = 20
_ATTEMPTS = 6
_PATIENCE = 20
"""A case that wanders this many times as far as it had to goes straight to its end."""

Proposal = tuple[str | None, Mapping[str, Value]]


class Simulator:
    def __init__(self, compiled: Compiled, budget: int, seed: int, deviations: float) -> None:
        self._alphabet = compiled.alphabet
        self._monitor = Monitor(compiled, budget)
        self._triggers = Triggers(compiled)
        self._start = outlook_at_start(compiled, budget)
        self._random = Random(seed)
        self._deviations = deviations
        self._activities: dict[str, list[int]] = {}
        starters: dict[int, None] = {}
        for component, slots in zip(compiled.components, compiled.slots, strict=True):
            named = {a for slot in slots for a in diagrams.bits(compiled.automata[slot][0].named)}
            self._activities[component.name] = sorted(named)
            if component.starts_on is not None:
                starters |= dict.fromkeys(diagrams.bits(compiled.automata[slots[0]][0].moves_on))
        # Rules alone call for nothing until something happens.
        if not starters and not any(isinstance(c.model.parts[0], Net) for c in compiled.components):
            starters = dict.fromkeys(range(len(self._alphabet.activities)))
        self._starters = [activity for activity in starters if activity]

    def events(self, cases: int, at_once: int, *, close: bool) -> Iterator[Event]:
        """The events of `cases` cases, of which `at_once` are under way at a time."""
        waiting = (self._case(f"case-{number}", close) for number in range(1, cases + 1))
        active = [case for _, case in zip(range(at_once), waiting, strict=False)]
        now = _BEGINNING
        while active:
            chosen = self._random.randrange(len(active))
            if (event := next(active[chosen], None)) is not None:
                minutes = self._random.expovariate(len(active) / _MINUTES_BETWEEN_EVENTS)
                now += timedelta(minutes=minutes)
                yield replace(event, timestamp=f"{now:%Y-%m-%dT%H:%M:%SZ}")
            elif (following := next(waiting, None)) is not None:
                active[chosen] = following
            else:
                del active[chosen]

    def _case(self, case_id: str, close: bool) -> Iterator[Event]:
        random = self._random
        to_start = random.sample(self._starters, min(len(self._starters), random.randint(2, 5)))
        state = CaseState()
        current: Outlook | Assessment = self._start
        patience = _PATIENCE * (1 + len(to_start) + len(self._start.plan))
        course: list[Proposal] = []
        while to_start or current.plan or course:
            if state.seq >= patience:
                course = course or [(step.activity, step.attributes) for step in current.plan]
                if not course:
                    break
                proposals, deviates = [course.pop(0)], False
            elif to_start and (not current.plan or random.random() < 0.5):
                starter = to_start.pop()
                proposals, deviates = [self._varied(starter) for _ in range(_ATTEMPTS)], False
            else:
                deviates = random.random() < self._deviations
                proposals = self._deviating(current) if deviates else self._advised(current)
            for activity, attributes in proposals:
                event = Event(case_id, activity or UNRELATED, dict(attributes))
                after, assessments = self._monitor.step(state, event)
                raised = assessments[-1].cost_best > current.cost_best
                if raised == deviates or state.seq >= patience:
                    state, current = after, assessments[-1]
                    yield replace(event, id=f"{case_id}/{state.seq}")
                    break
            else:
                patience -= 1
            if state.closed:
                return
        if close and state.seq:
            yield Event(case_id, end=True)

    def _advised(self, current: Outlook | Assessment) -> list[Proposal]:
        step = current.plan[0]
        if not current.recommended:  # the budget ran out
            return [(step.activity, step.attributes)]
        advice = self._random.choice(current.recommended)
        varied = [self._varied(self._alphabet.numbers[advice.activity]) for _ in range(_ATTEMPTS)]
        return [*varied, (advice.activity, advice.example)]

    def _deviating(self, current: Outlook | Assessment) -> list[Proposal]:
        """First what one guideline calls for at another's expense, then steps out of order."""
        proposals: list[Proposal] = [(each.activity, each.example) for each in current.avoid]
        self._random.shuffle(proposals)
        unmet = [
            n for n, verdict in current.components.items() if verdict == "temporarily_violated"
        ]
        activities = [activity for name in sorted(unmet) for activity in self._activities[name]]
        if activities:
            proposals += map(self._varied, self._random.choices(activities, k=_ATTEMPTS))
        return proposals

    def _varied(self, activity: int) -> Proposal:
        """A complete event of this activity, with random values."""
        complete = diagrams.first_member(self._alphabet.complete[activity])
        attributes = self._alphabet.attributes(activity, complete)
        for domain in self._triggers.tested_on[activity]:
            attributes[domain.name] = self._value(domain)
        return self._alphabet.activities[activity], attributes

    def _value(self, domain: Domain) -> Value:
        if not domain.numbers or self._random.random() < 0.2:  # so that `==` can come true
            return self._random.choice([each for each in domain.samples if each is not None])
        low, high = domain.numbers[0], domain.numbers[-1]
        margin = (high - low or abs(low) or 4) / 4
        value = self._random.uniform(low - (margin if low else 0), high + margin)
        return round(value) if Kind.INTEGER in domain.kinds else round(value, 2)
