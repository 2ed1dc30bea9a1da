"""The planner's one door: from a case's situation to its verdicts, costs and advice."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

from msgspec.structs import replace

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.diagrams import TooLargeError
from spec_compiler.automata.situations import Effect, Situation, Situations
from spec_compiler.automata.states import Product, State
from spec_compiler.automata.stepper import Stepper
from spec_compiler.automata.trackers.tracker import relaxed
from spec_compiler.automata.triggers import Triggers
from spec_compiler.model.formulas import Verdict
from spec_compiler.planner.advice import ALL_CONFLICTS_UP_TO, OPTIONS_SHOWN, Advice
from spec_compiler.planner.bans import Bans
from spec_compiler.planner.budget import Budget, OutOfStepsError
from spec_compiler.planner.clusters import Clusters
from spec_compiler.planner.dated import Dated, merged_plan
from spec_compiler.planner.dispatch import Dispatch
from spec_compiler.planner.hitting_sets import Choice
from spec_compiler.planner.records import Avoidance, Ban, Option, PlanStep, ReadOnly, Recommendation
from spec_compiler.planner.results import Risk
from spec_compiler.planner.solver import Engine
from spec_compiler.planner.wording import Wording

VERDICT_STEPS = 500_000
"""For deciding whether a file's constraints can still be met together, whatever the budget."""

_SATISFIED, _VIOLATED = Verdict.TEMPORARILY_SATISFIED, Verdict.TEMPORARILY_VIOLATED
_MET, _LOST = Verdict.PERMANENTLY_SATISFIED, Verdict.PERMANENTLY_VIOLATED


class Outlook(NamedTuple):
    verdict: Verdict
    cost_now: int
    cost_best: int
    exact: bool
    components: Mapping[str, Verdict]
    lost: tuple[int, ...]
    conflict_numbers: tuple[tuple[int, ...], ...] = ()
    conflicts: tuple[tuple[str, ...], ...] = ()
    options: tuple[Option, ...] = ()
    recommended: tuple[Recommendation, ...] = ()
    avoid: tuple[Avoidance, ...] = ()
    plan: tuple[PlanStep, ...] = ()
    banned: tuple[Ban, ...] = ()
    tipping: int | None = None
    """The moment after which waiting alone raises the best cost, if no deadline comes first."""
    risks: Sequence[Risk] = ()
    risk_numbers: tuple[tuple[int, ...], ...] = ()


class _Survey(NamedTuple):
    """What follows from the states alone, whatever the times and values."""

    exact: bool
    components: Mapping[str, Verdict]
    lost: Choice
    cost_now: int
    verdict: Verdict
    """Unless there is a conflict."""
    clusters: Sequence[Product]
    banned: tuple[Ban, ...]


class Planner:
    """A product holds the parts that have ever moved; all others are in their initial state."""

    def __init__(
        self, compiled: Compiled, triggers: Triggers, stepper: Stepper, steps: int
    ) -> None:
        self.situations = Situations(compiled, stepper, self._verdict_of)
        self._compiled = compiled
        self._engine = engine = Engine(compiled)
        self._clusters = Clusters(compiled, triggers)
        wording = Wording(compiled)
        self._dispatch = Dispatch(compiled, engine, wording, self.situations, steps)
        self._bans = Bans(compiled, wording, self.situations)
        self._names = [component.name for component in compiled.components]
        self._costs = engine.hitting_sets.costs
        self._files = {number for number, slots in enumerate(compiled.slots) if len(slots) > 1}
        self._initial = initial = [compiled.initial(slot) for slot in range(len(compiled.automata))]
        self._unsettled = sum(not state.settled for state in initial)
        small = len(compiled.components) <= ALL_CONFLICTS_UP_TO
        self._always_shown = {s.slot: s for s in initial if small or not s.accepting}
        # Without trackers a situation is its product, and `while_open` already remembers those.
        self._survey = lru_cache(maxsize=2_000 * bool(compiled.trackers))(self._find_survey)
        self._at_close = lru_cache(maxsize=2_000)(self._find_at_close)
        self.while_open = lru_cache(maxsize=2_000)(self._while_open)

    def cache_infos(self) -> dict[str, Any]:
        return {"outlook": self.while_open.cache_info(), "cluster": self._dispatch.cache_info()}

    def at_close(self, situation: Situation) -> Outlook:
        return self._at_close(self.situations.product(situation))

    def _while_open(self, situation: Situation) -> Outlook:
        survey = self._survey(self.situations.product(situation))
        advise = self._dispatch.advise
        dated = [each for cluster in survey.clusters for each in advise(cluster, situation)]
        advice = [each.advice for each in dated]
        lost, exact = survey.lost, survey.exact
        conflicts: list[tuple[int, ...]] = []
        risks: list[Risk] = []
        options, cost_best = [lost], lost.cost
        for part in advice:
            exact, cost_best = exact and part.exact, cost_best + part.cost_best
            risks += part.risks
            if part.conflicts:
                conflicts += [tuple(sorted(each)) for each in part.conflicts]
                options = sorted([a.plus(b) for a in options for b in part.options])[:OPTIONS_SHOWN]
        conflicts.sort()
        plan, first = merged_plan(dated, situation.now)
        avoid, banned, tipping = _avoid(advice, cost_best), survey.banned, None
        if situation.tracks:
            price, gone = (
                partial(self._risen, situation, survey, advice, cost_best),
                lost.components,
            )
            banned, avoid = self._bans.with_trackers(banned, avoid, situation, gone, price)
            tipping = min([c.tipping for c in dated if c.tipping is not None], default=None)
        if len(avoid) > 1:
            avoid.sort(key=lambda event: (event.activity or "", event.cost_best))
        return Outlook(
            _LOST if conflicts else survey.verdict,
            survey.cost_now,
            cost_best,
            exact,
            survey.components,
            lost.components,
            tuple(conflicts),
            tuple(map(self._named, conflicts)),
            tuple([Option(self._named(o.components), o.cost) for o in options if o.size]),
            _recommended(dated, first, cost_best),
            tuple(avoid),
            plan,
            banned,
            tipping,
            risks,
            tuple([(risk.activity, *risk.conflict) for risk in risks]) if risks else (),
        )

    def _risen(
        self,
        before: Situation,
        survey: _Survey,
        advice: Sequence[Advice],
        cost_best: int,
        effect: Effect,
    ) -> int | None:
        """The best cost after a supposed event, if it is higher."""
        after = effect.situation
        if effect.is_last:
            cost = self.at_close(after).cost_best
        elif (lost := self._only_lost(before, survey, advice, after)) is not None:
            cost = cost_best + sum(
                [self._costs[each] for each in lost.difference(survey.lost.components)]
            )
        else:
            states = self._states(self.situations.product(after))
            _, _, violated, gone = self._verdicts(states)
            clusters = self._clusters.find(states, violated, gone.components)
            cost = gone.cost + sum([self._dispatch.cost(each, after) for each in clusters])
        return cost if cost > cost_best else None

    def _only_lost(
        self, before: Situation, survey: _Survey, advice: Sequence[Advice], after: Situation
    ) -> set[int] | None:
        """The components that an event breaks, if the others' plan is as good as before."""
        tracks = tuple(set(after.tracks).difference(before.tracks))
        automata = tuple(set(after.product).difference(before.product))
        lost, helpful, members = set(), 1, set()
        for cluster in survey.clusters:
            for state in cluster:
                members.add(state.slot)
                helpful |= -1 if state.moves_on & 1 else state.uses
        for state in self.situations.product(Situation(automata, tracks, after.now)):
            if state.dead:
                lost.add(state.component)
            elif not self._dispatch.is_free(state) and (
                state.slot in members or state.can_be_upset(state.sees & helpful)
            ):
                return None
        is_unpriced = any(
            [not part.exact or any(map(lost.intersection, part.conflicts)) for part in advice]
        )  # noqa: C419
        return None if is_unpriced else lost

    def _find_survey(self, product: Product) -> _Survey:
        states = self._states(product)
        verdicts, exact, violated, lost = self._verdicts(states)
        if lost.size:
            verdict = _LOST
        else:
            verdict = _VIOLATED if violated else _MET if self._all_settled(product) else _SATISFIED
        names = self._names
        return _Survey(
            exact=exact,
            components=ReadOnly({names[number]: each for number, each in verdicts.items()}),
            lost=lost,
            cost_now=lost.cost + sum([self._costs[component] for component in violated]),
            verdict=verdict,
            clusters=self._clusters.find(states, violated, lost.components),
            banned=self._bans.of_automata(product, lost.components),
        )

    def _verdicts(
        self, states: Mapping[int, State]
    ) -> tuple[dict[int, Verdict], bool, list[int], Choice]:
        """Also whether they are certain, who is temporarily violated, and who is for good."""
        verdicts = {state.component: state.verdict for state in states.values()}
        exact = True
        for component in self._files.intersection(verdicts):
            try:
                verdicts[component] = self._file_verdict(self._parts(component, states))
            except (OutOfStepsError, TooLargeError):
                verdicts[component], exact = _VIOLATED, False
        violated = [component for component, verdict in verdicts.items() if verdict is _VIOLATED]
        lost = self._engine.hitting_sets.choice([c for c, v in verdicts.items() if v is _LOST])
        return verdicts, exact, violated, lost

    def _verdict_of(self, component: int, product: Product) -> Verdict:
        parts = self._parts(component, self._states(product))
        try:
            return self._file_verdict(parts) if len(parts) > 1 else parts[0].verdict
        except (OutOfStepsError, TooLargeError):
            return _VIOLATED

    def _parts(self, component: int, states: Mapping[int, State]) -> Product:
        return tuple([states.get(s) or self._initial[s] for s in self._compiled.slots[component]])

    def _states(self, product: Product) -> dict[int, State]:
        return self._always_shown | {state.slot: state for state in product}

    def _find_at_close(self, product: Product) -> Outlook:
        states = self._states(product).values()
        lost = self._engine.hitting_sets.choice({s.component for s in states if not s.accepting})
        components = {self._names[state.component]: _MET for state in states}
        components |= dict.fromkeys(self._named(lost.components), _LOST)
        options = (Option(self._named(lost.components), lost.cost),) if lost.size else ()
        return Outlook(
            verdict=_LOST if lost.size else _MET,
            cost_now=lost.cost,
            cost_best=lost.cost,
            exact=True,
            components=ReadOnly(components),
            lost=lost.components,
            options=options,
        )

    def _file_verdict(self, parts: Product) -> Verdict:
        if all(state.accepting for state in parts):
            return _MET if all(state.settled for state in parts) else _SATISFIED
        if any(state.dead for state in parts):
            return _LOST
        unsettled = relaxed([state for state in parts if not state.settled])
        return _VIOLATED if self._engine.can_be_met(unsettled, Budget(VERDICT_STEPS)) else _LOST

    def _all_settled(self, product: Product) -> bool:
        # Only an automaton that starts unsettled can move, and so be in the product.
        return len(product) == self._unsettled and all(state.settled for state in product)

    def _named(self, components: Sequence[int]) -> tuple[str, ...]:
        return tuple([self._names[component] for component in components])


def _recommended(
    dated: Sequence[Dated], first: Dated | None, cost_best: int
) -> tuple[Recommendation, ...]:
    """Another cluster's first step is shown too if it is due, or its deadline would pass unseen."""
    events = [
        _priced(event, cost_best) if event.outcomes else event
        for each in dated
        for event in (
            each.advice.recommended_if_first
            if each is first or each.first_due is not None
            else each.advice.recommended
        )
    ]
    return tuple(sorted(events, key=lambda event: event.activity or ""))


def _priced(event: Recommendation, cost_best: int) -> Recommendation:
    outcomes = [replace(each, cost_best=cost_best + each.cost_best) for each in event.outcomes]
    return replace(event, outcomes=tuple(outcomes))


def _avoid(advice: Sequence[Advice], cost_best: int) -> list[Avoidance]:
    return [
        Avoidance(event.activity, event.when, event.example, cost_best + rise, None, event.because)
        for part in advice
        for event, rise in part.avoid
    ]
