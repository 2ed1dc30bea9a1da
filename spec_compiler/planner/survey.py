"""What follows from the parts' states alone: each component's verdict, and the clusters."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.diagrams import TooLargeError
from spec_compiler.automata.states import Product, State
from spec_compiler.automata.trackers.tracker import relaxed
from spec_compiler.model.formulas import Verdict
from spec_compiler.planner.budget import Budget, OutOfStepsError
from spec_compiler.planner.clusters import Clusters
from spec_compiler.planner.hitting_sets import Choice
from spec_compiler.planner.records import ReadOnly
from spec_compiler.planner.solver import ALL_CONFLICTS_UP_TO, Engine

VERDICT_STEPS = 500_000
"""For deciding whether a file's constraints can still be met together, whatever the budget."""

_SATISFIED, _VIOLATED = Verdict.TEMPORARILY_SATISFIED, Verdict.TEMPORARILY_VIOLATED
_MET, _LOST = Verdict.PERMANENTLY_SATISFIED, Verdict.PERMANENTLY_VIOLATED


class Survey(NamedTuple):
    exact: bool
    components: Mapping[str, Verdict]
    lost: Choice
    """In continuous mode, those that cannot be met without another breach."""
    cost_now: int
    verdict: Verdict
    """Unless there is a conflict."""
    clusters: Sequence[Product]


class Surveyor:
    """A product holds the parts that have ever moved; all others are in their initial state."""

    def __init__(self, compiled: Compiled, clusters: Clusters, engine: Engine) -> None:
        self._compiled = compiled
        self._engine = engine
        self._clusters = clusters
        self._names = [component.name for component in compiled.components]
        self._costs = engine.hitting_sets.costs
        self._files = {number for number, slots in enumerate(compiled.slots) if len(slots) > 1}
        self._initial = initial = [compiled.initial(slot) for slot in range(len(compiled.automata))]
        self._unsettled = sum(not state.settled for state in initial)
        small = len(compiled.components) <= ALL_CONFLICTS_UP_TO
        self._always_shown = {s.slot: s for s in initial if small or not s.accepting}

    def survey(self, product: Product, excused: Collection[int] = ()) -> Survey:
        states = self.states(product)
        verdicts, exact, violated, lost = self._verdicts(states)
        if excused:
            violated = [each for each in violated if each not in excused]
            lost = self._engine.hitting_sets.choice(set(lost.components).difference(excused))
        if self._compiled.specification.continuous and _LOST in verdicts.values():
            verdicts = {c: _VIOLATED if each is _LOST else each for c, each in verdicts.items()}
        if lost.size:
            verdict = _LOST
        else:
            verdict = _VIOLATED if violated else _MET if self._all_settled(product) else _SATISFIED
        names = self._names
        return Survey(
            exact=exact,
            components=ReadOnly({names[number]: each for number, each in verdicts.items()}),
            lost=lost,
            cost_now=lost.cost + sum([self._costs[component] for component in violated]),
            verdict=verdict,
            clusters=self._clusters.find(states, violated, (*lost.components, *excused)),
        )

    def _verdicts(
        self, states: Mapping[int, State]
    ) -> tuple[dict[int, Verdict], bool, list[int], Choice]:
        """Also whether they are certain, who is temporarily violated, and who is for good."""
        verdicts = {state.component: state.verdict for state in states.values()}
        exact = True
        for component in self._files.intersection(verdicts):
            try:
                verdicts[component] = self._file_verdict(self.parts(component, states))
            except (OutOfStepsError, TooLargeError):
                verdicts[component], exact = _VIOLATED, False
        violated = [component for component, verdict in verdicts.items() if verdict is _VIOLATED]
        lost = self._engine.hitting_sets.choice([c for c, v in verdicts.items() if v is _LOST])
        return verdicts, exact, violated, lost

    def verdict_of(self, component: int, product: Product) -> Verdict:
        parts = self.parts(component, self.states(product))
        try:
            return self._file_verdict(parts) if len(parts) > 1 else parts[0].verdict
        except (OutOfStepsError, TooLargeError):
            return _VIOLATED

    def parts(self, component: int, states: Mapping[int, State]) -> Product:
        return tuple([states.get(s) or self._initial[s] for s in self._compiled.slots[component]])

    def states(self, product: Product) -> dict[int, State]:
        return self._always_shown | {state.slot: state for state in product}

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
