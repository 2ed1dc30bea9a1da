"""The part of an assessment that follows from the product state alone."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from msgspec.structs import replace

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.diagrams import TooLargeError
from spec_compiler.automata.states import Product, State
from spec_compiler.automata.triggers import Triggers
from spec_compiler.model.formulas import Verdict
from spec_compiler.planner.advice import ALL_CONFLICTS_UP_TO, OPTIONS_SHOWN, Advice, Adviser
from spec_compiler.planner.budget import Budget, OutOfStepsError
from spec_compiler.planner.clusters import Clusters
from spec_compiler.planner.hitting_sets import Choice
from spec_compiler.planner.records import Avoidance, Option, PlanStep, ReadOnly, Recommendation
from spec_compiler.planner.results import Risk
from spec_compiler.planner.search import Move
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
    choices: Sequence[Choice] = ()
    """The options by number. With nothing to give up, that is the one choice."""
    risks: Sequence[Risk] = ()
    risk_numbers: tuple[tuple[int, ...], ...] = ()


class Outlooks:
    """A product holds the automata that have ever moved; all others are in their initial state."""

    def __init__(self, compiled: Compiled, triggers: Triggers, steps: int) -> None:
        self._compiled = compiled
        self._engine = Engine(compiled)
        self._clusters = Clusters(compiled, triggers)
        self.wording = Wording(compiled)
        self._adviser = Adviser(self._engine, self.wording, steps)
        self._names = [component.name for component in compiled.components]
        self._costs = self._engine.hitting_sets.costs
        self._files = {number for number, slots in enumerate(compiled.slots) if len(slots) > 1}
        initial = [states[0] for states in compiled.automata]
        self._unsettled = sum(not state.settled for state in initial)
        small = len(compiled.components) <= ALL_CONFLICTS_UP_TO
        self._always_shown = {s.slot: s for s in initial if small or not s.accepting}
        self.while_open = lru_cache(maxsize=2_000)(self._while_open)
        self.at_close = lru_cache(maxsize=2_000)(self._at_close)

    def cache_infos(self) -> dict[str, Any]:
        return {
            "outlook": self.while_open.cache_info(),
            "cluster": self._adviser.advise.cache_info(),
        }

    def unmet(self, product: Product) -> set[int]:
        return {state.component for state in self._states(product).values() if not state.accepting}

    def verdict_of(self, component: int, product: Product) -> Verdict:
        parts = self._parts(component, self._states(product))
        try:
            return self._file_verdict(parts) if len(parts) > 1 else parts[0].verdict
        except (OutOfStepsError, TooLargeError):
            return _VIOLATED

    def moves(self, product: Product, given_up: Collection[int]) -> list[Move] | None:
        """A trace that meets all other components, if one is found."""
        states = self._states(product)
        unmet = [s for s in states.values() if not s.accepting and s.component not in given_up]
        if any(state.dead for state in unmet):
            return None
        moves = []
        for cluster in self._clusters.find(states, {s.component for s in unmet}, given_up):
            if (own := self._adviser.moves(cluster)) is None:
                return None
            moves += own
        return moves

    def _parts(self, component: int, states: Mapping[int, State]) -> Product:
        automata = self._compiled.automata
        return tuple([states.get(s) or automata[s][0] for s in self._compiled.slots[component]])

    def _states(self, product: Product) -> dict[int, State]:
        return self._always_shown | {state.slot: state for state in product}

    def _at_close(self, product: Product) -> Outlook:
        states = self._states(product).values()
        lost = self._engine.hitting_sets.choice(self.unmet(product))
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

    def _while_open(self, product: Product) -> Outlook:
        states = self._states(product)
        verdicts = {state.component: state.verdict for state in states.values()}
        exact = True
        for component in self._files.intersection(verdicts):
            try:
                verdicts[component] = self._file_verdict(self._parts(component, states))
            except (OutOfStepsError, TooLargeError):
                verdicts[component], exact = _VIOLATED, False
        violated = [component for component, verdict in verdicts.items() if verdict is _VIOLATED]
        lost = self._engine.hitting_sets.choice([c for c, v in verdicts.items() if v is _LOST])
        clusters = self._clusters.find(states, violated, lost.components)
        advice = [self._adviser.advise(cluster) for cluster in clusters]

        conflicts = sorted([tuple(sorted(each)) for part in advice for each in part.conflicts])
        options = [lost]
        for part in advice:
            if part.conflicts:
                options = sorted([a.plus(b) for a in options for b in part.options])[:OPTIONS_SHOWN]
        cost_best = lost.cost + sum([part.cost_best for part in advice])
        if lost.size or conflicts:
            verdict = _LOST
        else:
            verdict = _VIOLATED if violated else _MET if self._all_settled(product) else _SATISFIED
        names, risks = self._names, [risk for part in advice for risk in part.risks]
        return Outlook(
            verdict=verdict,
            cost_now=lost.cost + sum([self._costs[component] for component in violated]),
            cost_best=cost_best,
            exact=exact and all([part.exact for part in advice]),  # noqa: C419
            components=ReadOnly({names[number]: each for number, each in verdicts.items()}),
            lost=lost.components,
            conflict_numbers=tuple(conflicts),
            conflicts=tuple(map(self._named, conflicts)),
            options=tuple([Option(self._named(o.components), o.cost) for o in options if o.size]),
            recommended=_recommended(advice, cost_best),
            avoid=_avoid(advice, cost_best),
            plan=tuple([step for part in advice for step in part.plan]),
            choices=options,
            risks=risks,
            risk_numbers=tuple([(risk.activity, *risk.conflict) for risk in risks]),
        )

    def _file_verdict(self, parts: Product) -> Verdict:
        if all(state.accepting for state in parts):
            return _MET if all(state.settled for state in parts) else _SATISFIED
        if any(state.dead for state in parts):
            return _LOST
        unsettled = tuple([state for state in parts if not state.settled])
        return _VIOLATED if self._engine.can_be_met(unsettled, Budget(VERDICT_STEPS)) else _LOST

    def _all_settled(self, product: Product) -> bool:
        # Only an automaton that starts unsettled can move, and so be in the product.
        return len(product) == self._unsettled and all(state.settled for state in product)

    def _named(self, components: Sequence[int]) -> tuple[str, ...]:
        return tuple([self._names[component] for component in components])


def _recommended(advice: Sequence[Advice], cost_best: int) -> tuple[Recommendation, ...]:
    first = next((part for part in advice if part.plan), None)
    events = [
        _priced(event, cost_best) if event.outcomes else event
        for part in advice
        for event in (part.recommended_if_first if part is first else part.recommended)
    ]
    return tuple(sorted(events, key=lambda event: event.activity or ""))


def _priced(event: Recommendation, cost_best: int) -> Recommendation:
    outcomes = [replace(each, cost_best=cost_best + each.cost_best) for each in event.outcomes]
    return replace(event, outcomes=tuple(outcomes))


def _avoid(advice: Sequence[Advice], cost_best: int) -> tuple[Avoidance, ...]:
    events = [
        Avoidance(event.activity, event.when, event.example, cost_best + rise)
        for part in advice
        for event, rise in part.avoid
    ]
    return tuple(sorted(events, key=lambda event: (event.activity or "", event.cost_best)))
