"""Makes up patients who follow the monitor's advice, but for a share of deviations."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from heapq import heappop, heappush
from itertools import count
from random import Random

from msgspec.structs import replace

from spec_compiler.authoring.charts import Charts
from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.domains import Domain
from spec_compiler.automata.states import State
from spec_compiler.automata.triggers import Triggers
from spec_compiler.model.nets import Net
from spec_compiler.model.times import microseconds, parsed, stamp
from spec_compiler.model.values import Kind, Value
from spec_compiler.monitor.case import CaseState
from spec_compiler.monitor.continuing import assessor_for
from spec_compiler.monitor.monitor import Monitor
from spec_compiler.monitor.records import Assessment, Event, total_cost
from spec_compiler.planner.outlook import Outlook
from spec_compiler.planner.records import Avoidance, Ban, Recommendation

UNRELATED = "Other care"
"""Stands in where a plan calls for an activity that no component names."""

_BEGINNING = datetime(2026, 1, 5, 8, tzinfo=UTC)
_SECOND = timedelta(seconds=1)
_SECONDS_BETWEEN_EVENTS = 20 * 60
_ATTEMPTS = 6
_SCENES = (4, 12)
_PATIENCE = 20
"""A case that wanders this many times as far as it had to goes straight to its end."""

Proposal = tuple[str | None, Mapping[str, Value]]
Story = Iterator[tuple[datetime, Event]]


def _openings(compiled: Compiled) -> Iterator[int]:
    """The activities with which some part can begin."""
    for initial, *_ in compiled.automata:
        for activity, branch in initial.on.items():
            targets = [each for each in diagrams.parts(branch) if isinstance(each, State)]
            if not all(target.dead for target in targets):
                yield activity


class Simulator:
    def __init__(self, compiled: Compiled, budget: int, seed: int, deviations: float) -> None:
        self._alphabet = compiled.alphabet
        self._monitor = Monitor(compiled, budget)
        self._triggers = Triggers(compiled)
        self._start = assessor_for(compiled, budget).at_start()
        self._random = Random(seed)
        self._deviations = deviations
        terms = compiled.terms
        self._charts = Charts(compiled.specification, terms, self._random) if terms else None
        self._activities: dict[str, list[int]] = {}
        starters: dict[int, None] = {}
        for component, slots in zip(compiled.components, compiled.slots, strict=True):
            named = {a for slot in slots for a in diagrams.bits(compiled.automata[slot][0].named)}
            self._activities[component.name] = sorted(named)
            if component.starts_on is not None and slots[0] not in compiled.patient_slots:
                starters |= dict.fromkeys(diagrams.bits(compiled.automata[slots[0]][0].moves_on))
        # Rules alone call for nothing until something happens.
        only_rules = not any(isinstance(c.model.parts[0], Net) for c in compiled.components)
        if only_rules and (self._monitor.continuous or not starters):
            starters = dict.fromkeys(range(len(self._alphabet.activities)))
        if not starters and not self._start.plan:  # the nets accept a case without events
            starters = dict.fromkeys(_openings(compiled))
        if compiled.terms is not None:  # the charts see to what only rules about the patient name
            plain = [each for each in compiled.rules if not each.reach]
            heard = {a for each in plain for a in diagrams.bits(each.listens(self._alphabet))}
            starters = {activity: None for activity in starters if activity in heard}
        self._starters = [activity for activity in starters if activity]

    def events(
        self, cases: int, at_once: int, *, close: bool, prefix: str = "case"
    ) -> Iterator[Event]:
        """The events of `cases` cases, of which `at_once` are under way at a time."""
        names = (f"{prefix}-{number}" for number in range(1, cases + 1))
        queue: list[tuple[datetime, int, Event, Story]] = []
        order = count()

        def go_on(story: Story | None, now: datetime) -> None:
            """Queues the next event of `story`, or else the first of a new case."""
            while not (story and (upcoming := next(story, None))):
                if (name := next(names, None)) is None:
                    return
                story = self._case(name, now, close)
            heappush(queue, (upcoming[0], next(order), upcoming[1], story))

        for _ in range(min(at_once, cases)):
            go_on(None, _BEGINNING)
        while queue:
            now, _, event, story = heappop(queue)
            yield event
            go_on(story, now)

    def _case(self, case_id: str, now: datetime, close: bool) -> Story:
        random = self._random
        to_start = random.sample(self._starters, min(len(self._starters), random.randint(2, 5)))
        state = CaseState()
        current: Outlook | Assessment = self._start
        scenes = random.randint(*_SCENES) if self._charts else 0
        patience = _PATIENCE * (1 + len(to_start) + scenes + len(self._start.plan))
        course: list[Proposal] = []
        scene: list[Proposal] = []
        while to_start or scenes or scene or current.plan or course:
            if state.seq >= patience:
                course = course or [(step.activity, step.attributes) for step in current.plan]
                if not course:
                    break
                proposals, deviates = [course.pop(0)], False
            elif to_start and (not current.plan or random.random() < 0.5):
                starter = to_start.pop()
                proposals, deviates = [self._varied(starter) for _ in range(_ATTEMPTS)], False
            elif (scenes or scene) and (not current.plan or random.random() < 0.3):
                if not scene:
                    scene, scenes = self._next_scene(state, current), scenes - 1
                proposals, scene = scene[:1], scene[1:]
                if deviates := random.random() < self._deviations:
                    proposals += self._deviating(current)
            else:
                deviates = random.random() < self._deviations
                proposals = self._deviating(current) if deviates else self._advised(current)
            time = self._next_time(now, state, current, late=deviates)
            for activity, attributes in proposals:
                timestamp = stamp(microseconds(time))
                event = Event(
                    case_id, activity or UNRELATED, self._whole(activity, attributes), timestamp
                )
                after, assessments = self._monitor.step(state, event)
                raised = _cost_in_all(assessments[-1]) > _cost_in_all(current)
                if raised == deviates or state.seq >= patience:
                    state, current, now = after, assessments[-1], time
                    yield now, replace(event, id=f"{case_id}/{state.seq}")
                    break
            else:
                patience -= 1
            if state.closed:
                return
        if close and state.seq:
            yield now, Event(case_id, timestamp=stamp(microseconds(now)), end=True)

    def _next_scene(self, state: CaseState, current: Outlook | Assessment) -> list[Proposal]:
        """Routine care is in no plan, as it is not owed yet."""
        assert self._charts is not None
        if current.recommended and not current.plan and self._random.random() < 0.4:
            return self._instances(self._random.choice(current.recommended))[:1]
        steps = self._charts.next_scene(state.position.ledger.patient)
        return [(step.activity, step.attributes) for step in steps]

    def _whole(self, activity: str | None, attributes: Mapping[str, Value]) -> dict[str, Value]:
        return self._charts.with_results(activity, attributes) if self._charts else dict(attributes)

    def _instances(self, entry: Recommendation | Avoidance | Ban) -> list[Proposal]:
        others = self._charts.alike(entry) if self._charts else ()
        return [(entry.activity, values) for values in (*others, entry.example)]

    def _next_time(
        self, now: datetime, state: CaseState, current: Outlook | Assessment, *, late: bool
    ) -> datetime:
        """After any wait that the plan asks for, and in time for a deadline unless `late`."""
        pause = timedelta(seconds=round(self._random.expovariate(1 / _SECONDS_BETWEEN_EVENTS)))
        if current.plan and (wait := current.plan[0].not_before) and not late:
            now = max(now, parsed(wait))
        due = self._monitor.timer(state)
        if due is None or due.year == datetime.max.year:
            return now + pause
        if due < now:  # it is the end of what the plan waits for, and no deadline
            return now
        return due + pause if late else now + min(pause, (due - now) // (2 * _SECOND) * _SECOND)

    def _advised(self, current: Outlook | Assessment) -> list[Proposal]:
        step = current.plan[0]
        if not current.recommended:  # the budget ran out
            return [(step.activity, step.attributes)]
        advice = self._random.choice(current.recommended)
        if self._charts:  # values at random would harm nothing, but would not help either
            return [*self._instances(advice), (step.activity, step.attributes)]
        varied = [self._varied(self._alphabet.numbers[advice.activity]) for _ in range(_ATTEMPTS)]
        result = self._random.choice(advice.outcomes).example if advice.outcomes else {}
        return [
            *varied,
            (advice.activity, {**advice.example, **result}),
            (step.activity, step.attributes),
        ]

    def _deviating(self, current: Outlook | Assessment) -> list[Proposal]:
        """First what one guideline calls for at another's expense, then steps out of order."""
        proposals = [self._instances(each)[0] for each in current.avoid]
        if self._monitor.continuous:  # so that a rule is breached again and again
            proposals += [self._instances(each)[0] for each in current.banned]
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


def _cost_in_all(current: Outlook | Assessment) -> int:
    return total_cost(current) if isinstance(current, Assessment) else current.cost_best
