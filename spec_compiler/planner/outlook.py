"""The planner's one door: from a case's situation to its verdicts, costs and advice."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

from msgspec.structs import replace

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.situations import Effect, Situation, Situations, Step
from spec_compiler.automata.states import Product
from spec_compiler.automata.stepper import Stepper
from spec_compiler.automata.triggers import Triggers
from spec_compiler.model.formulas import Verdict
from spec_compiler.planner.advice import OPTIONS_SHOWN, Advice
from spec_compiler.planner.bans import Bans
from spec_compiler.planner.clusters import Clusters
from spec_compiler.planner.dated import Dated, merged_plan
from spec_compiler.planner.dispatch import Dispatch
from spec_compiler.planner.records import (
    Alternatives,
    Avoidance,
    Ban,
    Option,
    PlanStep,
    ReadOnly,
    Recommendation,
)
from spec_compiler.planner.results import Risk
from spec_compiler.planner.solver import Engine
from spec_compiler.planner.survey import Survey, Surveyor
from spec_compiler.planner.wording import Wording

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
    overdue: Mapping[str, str] = ReadOnly()
    alternatives: tuple[Alternatives, ...] = ()


class Planner:
    def __init__(
        self, compiled: Compiled, triggers: Triggers, stepper: Stepper, steps: int
    ) -> None:
        self._engine = engine = Engine(compiled)
        self.surveyor = Surveyor(compiled, self._clusters(compiled, triggers), engine)
        self.situations = Situations(compiled, stepper, self.surveyor.verdict_of)
        self._wording = wording = Wording(compiled)
        self._dispatch = Dispatch(compiled, engine, wording, self.situations, steps)
        self._bans = Bans(compiled, wording, self.situations)
        self._names = [component.name for component in compiled.components]
        # Without trackers a situation is its product, and `while_open` already remembers those.
        self._survey = lru_cache(maxsize=2_000 * bool(compiled.trackers))(self.surveyor.survey)
        self._at_close = lru_cache(maxsize=2_000)(self._find_at_close)
        self.while_open = lru_cache(maxsize=2_000)(self._while_open)

    def cache_infos(self) -> dict[str, Any]:
        return {"outlook": self.while_open.cache_info(), "cluster": self._dispatch.cache_info()}

    def at_close(self, situation: Situation) -> Outlook:
        return self._at_close(self.situations.product(situation), situation.excused)

    def _clusters(self, compiled: Compiled, triggers: Triggers) -> Clusters:
        return Clusters(compiled, triggers)

    def _while_open(self, situation: Situation) -> Outlook:
        survey = self._survey(product := self.situations.product(situation), situation.excused)
        advise = self._dispatch.advise
        dated = [each for cluster in survey.clusters for each in advise(cluster, situation)]
        return self._outlook(situation, product, survey, dated, survey.lost.components)

    def _outlook(
        self,
        situation: Situation,
        product: Product,
        survey: Survey,
        dated: Sequence[Dated],
        silent: Collection[int],
    ) -> Outlook:
        """The `silent` components ban nothing."""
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
        avoid, tipping = _avoid(advice, cost_best), None
        banned = self._bans.of_automata(product, silent)
        if situation.tracks:
            price = partial(self._risen, cost_best, situation)
            banned, avoid = self._bans.with_trackers(banned, avoid, situation, silent, price)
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

    def _risen(self, cost_best: int, before: Situation, step: Step, effect: Effect) -> int | None:
        """The best cost after a supposed event, if it is higher."""
        after = effect.situation
        if effect.is_last:
            cost = self.at_close(after).cost_best
        else:
            survey = self._survey(self.situations.product(after), after.excused)
            cost = survey.lost.cost + sum([self._dispatch.cost(c, after) for c in survey.clusters])
        return cost if cost > cost_best else None

    def _find_at_close(self, product: Product, excused: Collection[int]) -> Outlook:
        states = self.surveyor.states(product).values()
        lost = self._engine.hitting_sets.choice(
            {s.component for s in states if not s.accepting}.difference(excused)
        )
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
        Avoidance(e.activity, e.when, e.example, cost_best + rise, None, e.because, e.partial)
        for part in advice
        for e, rise in part.avoid
    ]
