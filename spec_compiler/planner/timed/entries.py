"""Recommendations with their times, and those that only time brings."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.diagrams import Region
from spec_compiler.automata.states import Product, State
from spec_compiler.automata.trackers.tracker import relaxed
from spec_compiler.planner.advice import Advice
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.records import Recommendation
from spec_compiler.planner.search import Move
from spec_compiler.planner.solver import Engine
from spec_compiler.planner.timed.course import Course, stepped, unmet
from spec_compiler.planner.timed.engine import TimedEngine
from spec_compiler.planner.timed.spans import Spans
from spec_compiler.planner.timed.states import TimedState, memories_in
from spec_compiler.planner.wording import Wording


class Entry(NamedTuple):
    """A recommendation. Its times count from now."""

    event: Recommendation
    activity: int
    region: Region
    not_before: int
    due: int | None


class Entries:
    def __init__(
        self, compiled: Compiled, engine: TimedEngine, plain: Engine, wording: Wording
    ) -> None:
        self._engine = engine
        self._plain = plain
        self._wording = wording
        self._names = [component.name for component in compiled.components]
        self._numbers = {name: number for number, name in enumerate(self._names)}

    def after_a_wait(
        self, cluster: Product, advice: Advice, spans: Spans, budget: Budget
    ) -> Iterator[Entry]:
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
        edges = [0, *[time for bound in spans.bounds for time in (bound, bound + 1)]]
        for (activity, piece), callers in helped.items():
            move = Move(activity, diagrams.first_member(piece))
            times = [time for time in edges if self._opens(move, time, callers, cluster)]
            if not any(self._served(move, time, callers, spans, budget) for time in times):
                continue
            time = spans.earliest(activity, piece, callers, times[0])
            if time and (served := self._served(move, time, callers, spans, budget)):
                key = (activity, time, served)
                later[key] = diagrams.either(later.get(key, 0), piece)
        for (activity, time, served), region in later.items():
            yield Entry(self._worded(activity, region, served), activity, region, time, None)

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

    def urgent(
        self, cluster: Product, course: Course, known: Sequence[Entry], spans: Spans
    ) -> Iterator[Entry]:
        """Steps that could as well be the first, and whose due time must not pass unseen."""
        memories, listed = memories_in(cluster), {entry.activity for entry in known}
        for position, (move, time) in enumerate(course if spans.bounds else ()):
            if not time and move.activity not in listed:
                listed.add(move.activity)
                moved = [course[position], *course[:position], *course[position + 1 :]]
                if unmet(cluster, memories, moved) <= unmet(cluster, memories, course):
                    entry = self.first(cluster, moved, (), spans)
                    if entry.due is not None:
                        yield entry

    def first(
        self, cluster: Product, course: Course, entries: Sequence[Entry], spans: Spans
    ) -> Entry:
        (activity, values), time = course[0]
        for entry in entries:
            if entry.activity == activity and diagrams.evaluate(entry.region, values):
                return entry
        pieces = self._engine.states.split(
            self._engine.alphabet.complete[activity], activity, cluster
        )
        region = next(piece for piece in pieces if diagrams.evaluate(piece, values))
        memories = memories_in(cluster)
        in_need = unmet(cluster, memories, course[1:]) - unmet(cluster, memories, course)
        return self.with_due(
            Entry(self._worded(activity, region, in_need), activity, region, time, None), spans
        )

    def with_due(self, entry: Entry, spans: Spans) -> Entry:
        callers = [self._numbers[name] for name in entry.event.because]
        values = diagrams.first_member(entry.region)
        return entry._replace(due=spans.due(entry.activity, entry.region, callers, values))

    def _worded(self, activity: int, region: Region, callers: Collection[int]) -> Recommendation:
        event = self._wording.events(activity, diagrams.whatever(region, self._engine.observed))
        return replace(event, because=tuple([self._names[each] for each in sorted(callers)]))
