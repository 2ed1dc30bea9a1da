"""Everything that the planner has to say about one cluster in which time can bind."""

from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.diagrams import Region, TooLargeError
from spec_compiler.automata.situations import Situation
from spec_compiler.automata.states import Product, State
from spec_compiler.automata.trackers.tracker import ASLEEP, Standing, relaxed
from spec_compiler.model.times import stamp
from spec_compiler.planner.advice import Advice, Adviser
from spec_compiler.planner.budget import Budget, OutOfStepsError
from spec_compiler.planner.dated import Dated
from spec_compiler.planner.records import Recommendation
from spec_compiler.planner.search import Move
from spec_compiler.planner.solver import Engine
from spec_compiler.planner.timed.course import Course, Timed, stepped, trimmed, unmet
from spec_compiler.planner.timed.engine import TimedEngine
from spec_compiler.planner.timed.spans import Spans
from spec_compiler.planner.timed.states import TimedState
from spec_compiler.planner.wording import Wording


class _Entry(NamedTuple):
    """A recommendation. Its times count from now."""

    event: Recommendation
    activity: int
    region: Region
    not_before: int
    due: int | None


class _Relative(NamedTuple):
    advice: Advice
    course: Course = ()
    entries: Sequence[_Entry] = ()
    first: _Entry | None = None
    """That of the plan's first step, which may not be among the others."""
    tipping: int | None = None


class _Now(Adviser):
    """Costs, conflicts, and what an event would do at this instant. The plan needs times."""

    def _plan(self, moves: list[Move], cluster: Product, best: int, budget: Budget) -> list[Move]:
        return []


class TimedAdviser:
    def __init__(
        self, compiled: Compiled, plain: Engine, wording: Wording, adviser: Adviser, steps: int
    ) -> None:
        self._engine = TimedEngine(compiled, plain)
        self._plain = plain
        self._untimed = adviser
        self._now = _Now(self._engine, wording, steps)
        self._wording = wording
        self._steps = steps
        self._names = [component.name for component in compiled.components]
        self._numbers = {name: number for number, name in enumerate(self._names)}
        self._relative = lru_cache(maxsize=5_000)(self._advise)

    def cost(self, cluster: Product, situation: Situation) -> int:
        return self._now.cost(self._from_now(cluster, situation)[0])

    def advise(self, cluster: Product, situation: Situation) -> Dated:
        states, origin = self._from_now(cluster, situation)
        advice, course, entries, first, tipping = self._relative(states)

        def dated(entry: _Entry) -> Recommendation:
            due = None if entry.due is None else stamp(origin + entry.due)
            wait = stamp(origin + entry.not_before) if entry.not_before else None
            return replace(entry.event, due=due, not_before=wait) if due or wait else entry.event

        events = list(map(dated, entries))
        with_first = events if first is None or first in entries else [*events, dated(first)]
        return Dated(
            advice._replace(recommended=events, recommended_if_first=with_first),
            [origin + time for _, time in course],
            None if first is None or first.due is None else origin + first.due,
            None if tipping is None else origin + tipping,
        )

    def _from_now(self, cluster: Product, situation: Situation) -> tuple[Product, int]:
        """With times counted from now, which after a late event is the time of the latest."""
        memories = {track.slot: track.memory for track in situation.tracks}
        timed = {
            state: (state.tracker, memories.get(state.slot) or ASLEEP)
            for state in cluster
            if isinstance(state, Standing) and not state.tracker.tests_values
        }
        awake = [(tracker, memory) for tracker, memory in timed.values() if memory]
        latest = [
            max(t.bounds(m)) - t.window.most for t, m in awake if t.window and list(t.bounds(m))
        ]
        deadlines = [due for t, m in awake if (due := t.deadline(m)) is not None]
        origin = max(situation.now, min([max(latest, default=situation.now), *deadlines]))

        def counted(state: State) -> State:
            if state not in timed:
                return relaxed([state])[0]
            tracker, memory = timed[state]
            if memory and (window := tracker.window):
                memory = tracker.retimed(memory, lambda time: min(0, time - origin))
                memory = tracker.thinned(memory, lambda time: time + window.most < 0, _all)
            return self._engine.states.of(tracker, memory)

        return tuple(map(counted, cluster)), origin

    def _advise(self, cluster: Product) -> _Relative:
        advice, budget = self._now.advise(cluster), Budget(self._steps)
        cheapest = [each.components for each in advice.options if each.cost == advice.cost_best]
        entries = [
            _Entry(event, activity, region, 0, None)
            for (activity, region), event in zip(
                advice.regions.items(), advice.recommended, strict=True
            )
        ]
        found = _Relative(advice._replace(exact=False, plan=(), moves=()), entries=entries)
        if not advice.exact:
            return found
        spans = Spans(self._engine, cluster, cheapest, budget)
        try:
            course = self._course(cluster, advice.cost_best, next(spans.kept()), budget)
            moves = [move for move, _ in course]
            plan = [self._wording.step(a, self._engine.alphabet.attributes(a, v)) for a, v in moves]
            found = found._replace(
                advice=found.advice._replace(plan=plan, moves=moves), course=course
            )
            entries = [*entries, *self._after_a_wait(cluster, advice, spans, budget)]
            entries = [self._with_due(entry, spans) for entry in entries]
            first = self._first(cluster, course, entries, spans) if course else None
            exact = found.advice._replace(exact=True)
            return _Relative(exact, course, entries, first, spans.tipping())
        except (OutOfStepsError, TooLargeError):
            return found

    def _course(self, cluster: Product, best: int, kept: Product, budget: Budget) -> Course:
        """The plan. That of the plain automata will do, if there are times for it."""
        engine, memories = self._engine, _memories(cluster)

        def is_best(course: Course) -> bool:
            budget.spend(len(cluster) * (1 + len(course)) // 4)
            return engine.hitting_sets.choice(unmet(cluster, memories, course)).cost <= best

        def works(course: Course) -> Course | None:
            retimed = engine.timed(kept, [move for move, _ in course], budget)
            return retimed if retimed is not None else course if is_best(course) else None

        untimed = self._untimed.advise(relaxed(cluster))
        at_once = [Timed(move, 0) for move in untimed.moves]
        if untimed.exact and untimed.cost_best == best and is_best(at_once):
            return at_once
        course = engine.find(kept, None, budget).course
        assert course is not None, "an option has been proven"
        return trimmed(course, works)

    def _after_a_wait(
        self, cluster: Product, advice: Advice, spans: Spans, budget: Budget
    ) -> Iterator[_Entry]:
        """Events that will help once time alone has passed, while others are seen to meanwhile."""
        helped: dict[tuple[int, Region], set[int]] = {}
        for state in cluster:
            (plain,) = relaxed([state])
            for activity in (
                () if plain.accepting else diagrams.bits(plain.moves_on & self._engine.plannable)
            ):
                rest = diagrams.choose(
                    advice.regions.get(activity, 0), 0, self._engine.alphabet.complete[activity]
                )
                for piece in self._engine.states.split(rest, activity, cluster) if rest else ():
                    target = plain.step(activity, diagrams.first_member(piece))
                    if not target.dead and self._plain.helps(plain, target):
                        helped.setdefault((activity, piece), set()).add(state.component)
        later: dict[tuple[int, int, frozenset[int]], Region] = {}
        for (activity, piece), callers in helped.items():
            move = Move(activity, diagrams.first_member(piece))
            times = [0, *[time for bound in spans.bounds for time in (bound, bound + 1)]]
            start = next((t for t in times if self._opens(move, t, callers, cluster)), None)
            time = None if start is None else spans.earliest(activity, piece, callers, start)
            if time and (served := self._served(move, time, callers, spans, budget)):
                key = (activity, time, served)
                later[key] = diagrams.either(later.get(key, 0), piece)
        for (activity, time, served), region in later.items():
            yield _Entry(self._worded(activity, region, served), activity, region, time, None)

    def _served(
        self, move: Move, time: int, callers: Collection[int], spans: Spans, budget: Budget
    ) -> frozenset[int]:
        """The callers that the event helps at that time, if it needs no other event before it."""
        served: set[int] = set()
        for kept in spans.kept(callers):
            after = [self._later(state, move, time) for state in kept]
            pairs = zip(kept, after, strict=True)
            helped = {a.component for a, b in pairs if a.component in callers and self._helps(a, b)}
            is_open = not any(state.dead for state in after)
            if helped and is_open and self._engine.hint(relaxed(after), budget) is not None:
                served |= helped
        return frozenset(served)

    def _opens(self, move: Move, time: int, callers: Collection[int], cluster: Product) -> bool:
        """Whether the event would count for a caller at that time."""
        return any(
            self._helps(state, self._later(state, move, time))
            for state in cluster
            if state.component in callers
        )

    def _helps(self, state: State, target: State) -> bool:
        is_moved = not (state.accepting or target.dead or target is state)
        return is_moved and self._engine.helps(state, target)

    def _later(self, state: State, move: Move, time: int) -> State:
        """A deadline that comes first is for other events to meet, unless this one breaks it."""
        if not isinstance(state, TimedState):
            return state.step(*move)
        tracker, memory = state.tracker, state.memory
        due = tracker.deadline(memory) if memory else None
        if (
            after := stepped(tracker, memory, move, time if due is None else min(time, due))
        ) is None:
            return tracker.broken
        if after == memory or (due is not None and due < time):
            return state
        return TimedState(tracker.standing(after, time), after, self._engine.states)

    def _first(
        self, cluster: Product, course: Course, entries: Sequence[_Entry], spans: Spans
    ) -> _Entry:
        (activity, values), time = course[0]
        for entry in entries:
            if entry.activity == activity and diagrams.evaluate(entry.region, values):
                return entry
        pieces = self._engine.states.split(
            self._engine.alphabet.complete[activity], activity, cluster
        )
        region = next(piece for piece in pieces if diagrams.evaluate(piece, values))
        memories = _memories(cluster)
        in_need = unmet(cluster, memories, course[1:]) - unmet(cluster, memories, course)
        return self._with_due(
            _Entry(self._worded(activity, region, in_need), activity, region, time, None), spans
        )

    def _with_due(self, entry: _Entry, spans: Spans) -> _Entry:
        callers = [self._numbers[name] for name in entry.event.because]
        values = diagrams.first_member(entry.region)
        return entry._replace(due=spans.due(entry.activity, entry.region, callers, values))

    def _worded(self, activity: int, region: Region, callers: Collection[int]) -> Recommendation:
        event = self._wording.events(activity, diagrams.whatever(region, self._engine.observed))
        return replace(event, because=tuple([self._names[each] for each in sorted(callers)]))


def _all(times: Sequence[int], *, merge: bool) -> Sequence[int]:
    return times


def _memories(cluster: Product) -> dict[int, tuple[object, ...]]:
    return {state.slot: state.memory for state in cluster if isinstance(state, TimedState)}
