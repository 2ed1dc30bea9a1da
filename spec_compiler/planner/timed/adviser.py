"""Everything that the planner has to say about one cluster in which time can bind."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.diagrams import TooLargeError
from spec_compiler.automata.situations import Situation
from spec_compiler.automata.states import Product, State
from spec_compiler.automata.trackers.tracker import ASLEEP, Standing, relaxed
from spec_compiler.model.times import stamp
from spec_compiler.planner.advice import Advice, Adviser
from spec_compiler.planner.budget import Budget, OutOfStepsError
from spec_compiler.planner.dated import Dated
from spec_compiler.planner.hitting_sets import Choice
from spec_compiler.planner.records import Recommendation
from spec_compiler.planner.search import Move
from spec_compiler.planner.solver import Engine
from spec_compiler.planner.timed.course import Course, Timed, trimmed, unmet
from spec_compiler.planner.timed.engine import TimedEngine
from spec_compiler.planner.timed.entries import Entries, Entry
from spec_compiler.planner.timed.spans import Spans
from spec_compiler.planner.timed.states import memories_in
from spec_compiler.planner.wording import Wording


class _Relative(NamedTuple):
    advice: Advice
    course: Course = ()
    entries: Sequence[Entry] = ()
    first: Entry | None = None
    """That of the plan's first step, which may not be among the others."""
    tipping: int | None = None


class _Now(Adviser):
    """Costs, conflicts, and what an event would do at this instant. The plan needs times."""

    def _plan(
        self, moves: list[Move], cluster: Product, best: Choice, budget: Budget
    ) -> list[Move]:
        return []


class TimedAdviser:
    def __init__(
        self, compiled: Compiled, plain: Engine, wording: Wording, adviser: Adviser, steps: int
    ) -> None:
        self._engine = TimedEngine(compiled, plain)
        self._entries = Entries(compiled, self._engine, plain, wording)
        self._untimed = adviser
        self._now = _Now(self._engine, wording, steps, plans_only=adviser.plans_only)
        self._wording = wording
        self._steps = steps
        self._relative = lru_cache(maxsize=5_000)(self._advise)

    def cost(self, cluster: Product, situation: Situation) -> int:
        return self._now.cost(self._from_now(cluster, situation)[0])

    def advise(self, cluster: Product, situation: Situation) -> Dated:
        states, origin = self._from_now(cluster, situation)
        advice, course, entries, first, tipping = self._relative(states)

        def dated(entry: Entry) -> Recommendation:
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
        cheapest = self._engine.hitting_sets.cheapest(advice.options)
        entries = [
            Entry(event, activity, region, 0, None)
            for (activity, region), event in zip(
                advice.regions.items(), advice.recommended, strict=True
            )
        ]
        found = _Relative(advice._replace(exact=False, plan=(), moves=()), entries=entries)
        if not advice.exact:
            return found
        spans = Spans(self._engine, cluster, cheapest, budget)
        try:
            course = self._course(cluster, advice.options[0], next(spans.kept()), budget)
            moves = [move for move, _ in course]
            plan = [self._wording.step(a, self._engine.alphabet.attributes(a, v)) for a, v in moves]
            found = found._replace(
                advice=found.advice._replace(plan=plan, moves=moves), course=course
            )
            if self._now.plans_only:
                return found._replace(advice=found.advice._replace(exact=True))
            entries = [*entries, *self._entries.after_a_wait(cluster, advice, spans, budget)]
            entries = [self._entries.with_due(entry, spans) for entry in entries]
            first = self._entries.first(cluster, course, entries, spans) if course else None
            entries += self._entries.urgent(
                cluster, course, [*entries, first] if first else (), spans
            )
            exact = found.advice._replace(exact=True)
            return _Relative(exact, course, entries, first, spans.tipping())
        except (OutOfStepsError, TooLargeError):
            return found

    def _course(self, cluster: Product, best: Choice, kept: Product, budget: Budget) -> Course:
        """The plan. That of the plain automata will do, if there are times for it."""
        engine, memories = self._engine, memories_in(cluster)

        def is_best(course: Course) -> bool:
            budget.spend(len(cluster) * (1 + len(course)) // 4)
            return engine.hitting_sets.is_as_good(unmet(cluster, memories, course), best)

        def works(course: Course) -> Course | None:
            retimed = engine.timed(kept, [move for move, _ in course], budget)
            return retimed if retimed is not None else course if is_best(course) else None

        untimed = self._untimed.advise(relaxed(cluster))
        at_once = [Timed(move, 0) for move in untimed.moves]
        if untimed.exact and untimed.cost_best == best.cost and is_best(at_once):
            return at_once
        course = engine.find(kept, None, budget).course
        assert course is not None, "an option has been proven"
        return trimmed(course, works)


def _all(times: Sequence[int], *, merge: bool) -> Sequence[int]:
    return times
