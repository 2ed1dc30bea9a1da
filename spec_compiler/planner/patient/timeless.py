"""Remembers the advice for sets of rules in which no event ever has to wait.

Such a set's plan can be carried out at once, so its advice is the same at any time and for any
patient who stands alike. Only `due` differs: it is the first deadline of the rules that an event
is for, provided that no other deadline can press for that event.
"""

from collections.abc import Callable, Collection, Sequence
from functools import cache, lru_cache, partial

from msgspec.structs import replace

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.patient.forms import FormTracker
from spec_compiler.automata.patient.reading import Patient
from spec_compiler.automata.states import Product, State
from spec_compiler.model.times import stamp
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.dated import Dated
from spec_compiler.planner.patient.adviser import PatientAdviser
from spec_compiler.planner.patient.clusters import Proxy
from spec_compiler.planner.patient.independence import Independence
from spec_compiler.planner.patient.problem import Means, Problem
from spec_compiler.planner.patient.search import Aim
from spec_compiler.planner.patient.times import Times
from spec_compiler.planner.patient.world import Act, FixedMemories, World


class Timeless(tuple[State, ...]):
    """A cluster of this kind. It has every rule that its plans can concern."""

    __slots__ = ()


class _TimesMatterError(Exception):
    """An event may be due before its own deadline, for the sake of another."""


class _OwnDeadlines(Times):
    """For a world whose deadlines are all at time 0, which is the worst case for any event."""

    def __init__(
        self, problem: Problem, cheapest: Sequence[Collection[int]], concerned: Collection[int]
    ) -> None:
        super().__init__(problem, cheapest, concerned)
        self.moments = []

    def due(
        self,
        act: Act,
        is_alike: Callable[[Act], bool],
        helped: Collection[int],
        meets: Collection[int],
        start: int,
    ) -> int | None:
        """0 if the event has a deadline of its own. Without that, it could be put off for ever."""
        own = [tracker for tracker in self._deadlines if tracker.seat.slot in meets]
        memories = dict(self._problem.world.memories)
        for tracker in own:
            assert isinstance(tracker, FormTracker)
            memories[tracker.seat.slot] = tracker.timeless(
                memories[tracker.seat.slot], is_due=False
            )
        world, aim = (
            self._problem.world._replace(memories=memories),
            Aim(act, is_alike, self._never),
        )
        if len(self._rules) > 1 and not any(
            problem._replace(world=world).solve(aim, helped).course
            for problem in self._kept(helped)
        ):
            raise _TimesMatterError
        return 0 if own else None

    def tipping(self) -> None:
        return None


class TimelessAdviser:
    def __init__(
        self, compiled: Compiled, means: Means, adviser: PatientAdviser, steps: int
    ) -> None:
        self._means, self._stage, self._adviser, self._steps = means, means.stage, adviser, steps
        self._independence = Independence(compiled, means.stage.terms)
        self._names, self._slots = [each.name for each in compiled.components], compiled.slots
        self._proxy = cache(self._find_proxy)
        self._split = lru_cache(maxsize=5_000)(self._find_split)
        self._advice = lru_cache(maxsize=10_000)(self._find_advice)
        self._plan = lru_cache(maxsize=10_000)(self._find_plan)

    def split(self, cluster: Product, world: World, left_out: tuple[int, ...]) -> list[Product]:
        """Into its `Timeless` clusters, and one for the rest. Empty if it cannot be split."""
        owing = tuple(dict.fromkeys([s.component for s in cluster if not s.accepting]))
        patient = self._stage.terms.retimed(world.patient, lambda _: 0)
        return self._split(owing, patient, frozenset(world.memories), left_out)

    def advise(self, cluster: Timeless, world: World, now: int) -> Dated | None:
        """`None` if the times of its deadlines matter after all."""
        numbers = tuple([state.component for state in cluster])
        dated = self._advice(numbers, self._without_times(numbers, world))
        if dated is None or not any(entry.due for entry in dated.advice.recommended):
            return dated
        dues = {
            self._names[tracker.seat.component]: now + since + tracker.window.most
            for tracker, since in self._stage.deadlines(world)
            if tracker.window
        }
        own = [
            min([dues[n] for n in e.because if n in dues]) if e.due else None
            for e in dated.advice.recommended
        ]
        entries = [
            entry if due is None else replace(entry, due=stamp(due))
            for entry, due in zip(dated.advice.recommended, own, strict=True)
        ]
        advice = dated.advice._replace(recommended=entries, recommended_if_first=entries)
        return dated._replace(advice=advice, first_due=min([due for due in own if due is not None]))

    def plan(self, cluster: Timeless, world: World, given_up: Collection[int]) -> Dated:
        numbers = tuple([state.component for state in cluster])
        own = frozenset(given_up).intersection(numbers)
        return self._plan(numbers, self._without_times(numbers, world), own)

    def _find_split(
        self,
        owing: tuple[int, ...],
        patient: Patient,
        slots: frozenset[int],
        left_out: tuple[int, ...],
    ) -> list[Product]:
        sets = self._independence.split(self._means.rules(owing), patient, slots, left_out) or []
        clusters, rest = list[Product](), list[State]()
        for rules in sets:
            numbers = sorted([rule.number for rule in rules])
            proxies = [self._proxy(number, number in owing) for number in numbers]
            if not all(map(self._independence.is_timeless, rules)):
                rest += proxies
            elif any(number in owing for number in numbers):
                clusters.append(Timeless(proxies))
        return [*clusters, tuple(rest)] if any(not s.accepting for s in rest) else clusters

    def _find_proxy(self, number: int, is_owing: bool) -> Proxy:
        return Proxy(self._slots[number][0], number, (0, 0, 0), is_owing=is_owing)

    def _without_times(self, numbers: Sequence[int], world: World) -> World:
        stage = self._stage
        own = stage.part_of(world, [stage.rules[number] for number in numbers])
        memories = FixedMemories()
        for slot, memory in own.memories.items():
            tracker = stage.trackers[slot]
            assert isinstance(tracker, FormTracker)
            memories[slot] = tracker.timeless(memory, is_due=True)
        return World(memories, own.patient)

    def _find_advice(self, numbers: tuple[int, ...], world: World) -> Dated | None:
        try:
            return self._adviser.advise(partial(self._pose, numbers, world), (), 0, _OwnDeadlines)
        except _TimesMatterError:
            return None

    def _find_plan(self, numbers: tuple[int, ...], world: World, given_up: frozenset[int]) -> Dated:
        return self._adviser.plan(partial(self._pose, numbers, world), given_up, 0)

    def _pose(self, numbers: tuple[int, ...], world: World) -> Problem:
        owing = frozenset([n for n in numbers if self._stage.rules[n].owes(world.memories)])
        counts = frozenset(numbers).__contains__
        return Problem(self._means, world, owing, counts, Budget(self._steps), counts).with_harms()
