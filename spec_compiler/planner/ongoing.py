"""What the planner adds in continuous mode, where nothing is lost and overdue care stays owed."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.turns import Turns
from spec_compiler.automata.diagrams import Region
from spec_compiler.automata.situations import Situation
from spec_compiler.automata.states import Product, State
from spec_compiler.automata.stepper import Stepper
from spec_compiler.automata.trackers.tracker import relaxed
from spec_compiler.automata.triggers import Triggers
from spec_compiler.model.relations import is_relation, weakened
from spec_compiler.model.specification import Constraint
from spec_compiler.model.times import stamp
from spec_compiler.planner.advice import Advice
from spec_compiler.planner.dated import Dated, merged_plan
from spec_compiler.planner.dispatch import Dispatch
from spec_compiler.planner.outlook import Outlook, Planner
from spec_compiler.planner.records import Option, ReadOnly, Recommendation
from spec_compiler.planner.solver import Engine
from spec_compiler.planner.survey import Survey


class _Overdue(NamedTuple):
    due: int
    component: str
    activities: int
    """Those that count as its care, if the component recommends them."""
    awaited: int


class OngoingPlanner(Planner):
    def __init__(
        self, compiled: Compiled, triggers: Triggers, stepper: Stepper, steps: int
    ) -> None:
        super().__init__(compiled, triggers, stepper, steps)
        self._compiled = compiled
        self.turns = Turns(compiled, self.situations, self.surveyor.verdict_of)
        self._numbers = {name: number for number, name in enumerate(self._names)}
        # An option's plan meets all that it keeps, even what costs nothing.
        self._has_free = not all(component.cost for component in compiled.components)
        engine = Engine(compiled, priced=False)
        self._plans = Dispatch(
            compiled, engine, self._wording, self.situations, steps, plans_only=True
        ).advise

    def can_be_met(self, components: Sequence[int], situation: Situation) -> bool:
        """Whether it is proven that they can, together."""
        states = self.surveyor.states(self.situations.product(situation))
        parts = [state for each in components for state in self.surveyor.parts(each, states)]
        if any(state.dead for state in parts):
            return False
        dated = self._plans((*parts, self._compiled.closer), situation)
        return all(each.advice.exact and not each.advice.conflicts for each in dated)

    def _while_open(self, situation: Situation) -> Outlook:
        survey = self._surveyed(product := self.situations.product(situation), situation)
        advised = [self._advise(cluster, survey, situation) for cluster in survey.clusters]
        if overdue := sorted(self._overdue(situation)):
            advised = [[self._with_overdue(each, overdue) for each in own] for own in advised]
        dated = [each for own in advised for each in own]
        outlook = self._outlook(situation, product, survey, dated, situation.excused)
        if outlook.lost:
            outlook = self._with_doomed(outlook, situation, product, overdue)
        if outlook.options:
            options = [self._planned(each, survey, advised, situation) for each in outlook.options]
            outlook = outlook._replace(options=tuple(options))
        if overdue:
            earliest = {each.component: stamp(each.due) for each in reversed(overdue)}
            outlook = outlook._replace(overdue=ReadOnly(sorted(earliest.items())))
        return outlook

    def _surveyed(self, product: Product, situation: Situation) -> Survey:
        return self._survey(product, situation.excused)

    def _advise(self, cluster: Product, survey: Survey, situation: Situation) -> list[Dated]:
        return self._dispatch.advise(cluster, situation)

    def _without(
        self,
        given_up: Collection[int],
        cluster: Product,
        own: list[Dated],
        survey: Survey,
        situation: Situation,
    ) -> list[Dated]:
        """The cluster's plan for an option. `own` is its advice."""
        kept = tuple([state for state in cluster if state.component not in given_up])
        is_same = len(kept) == len(cluster) and not self._has_free
        return own if is_same else self._plans(kept, situation)

    def _overdue(self, situation: Situation) -> Iterator[_Overdue]:
        for slot, memory, missed, _ in situation.tracks:
            if missed is not None and memory:
                tracker = self._compiled.trackers[slot]
                if (component := tracker.seat.component) not in situation.excused:
                    # What must come first is overdue too, but in a file it may serve another line.
                    is_file = len(self._compiled.slots[component]) > 1
                    due, awaited = (
                        min(tracker.overdue(memory)),
                        tracker.awaited(memory, situation.now),
                    )
                    yield _Overdue(due, self._names[component], awaited if is_file else -1, awaited)

    def _with_overdue(self, dated: Dated, overdue: Sequence[_Overdue]) -> Dated:
        """A plan that begins with overdue care goes before all others."""
        advice, overdue = dated.advice, [*overdue, *self._inherited(dated.advice, overdue)]
        for event in advice.recommended_if_first if advice.plan else ():
            if event.activity == advice.plan[0].activity and (due := self._missed(event, overdue)):
                dated = dated._replace(first_due=due[0])
        return dated._replace(
            advice=advice._replace(
                recommended=[self._marked(each, overdue) for each in advice.recommended],
                recommended_if_first=[
                    self._marked(e, overdue) for e in advice.recommended_if_first
                ],
            )
        )

    def _inherited(self, advice: Advice, overdue: Sequence[_Overdue]) -> Iterator[_Overdue]:
        """What a rule puts before overdue care is as urgent, since that cannot be advised yet."""
        numbers, planned = self._compiled.alphabet.numbers, {step.activity for step in advice.plan}
        for event, _ in advice.avoid:
            for due, _, _, awaited in overdue if event.activity in planned else ():
                if awaited >> numbers[event.activity] & 1:
                    yield from (_Overdue(due, name, -1, 0) for name in event.because)

    def _missed(self, event: Recommendation, overdue: Sequence[_Overdue]) -> list[int]:
        bit = 1 << self._compiled.alphabet.numbers[event.activity]
        return sorted(
            [due for due, name, care, _ in overdue if care & bit and name in event.because]
        )

    def _marked(self, event: Recommendation, overdue: Sequence[_Overdue]) -> Recommendation:
        missed = self._missed(event, overdue)
        return replace(event, due=stamp(missed[0]), overdue=True) if missed else event

    def _planned(
        self, option: Option, survey: Survey, advised: Sequence[list[Dated]], situation: Situation
    ) -> Option:
        given_up = {self._numbers[name] for name in option.give_up}
        dated = []
        for cluster, own in zip(survey.clusters, advised, strict=True):
            dated += self._without(given_up, cluster, own, survey, situation)
        return replace(option, plan=merged_plan(dated, situation.now)[0])

    def _with_doomed(
        self, outlook: Outlook, situation: Situation, product: Product, overdue: Sequence[_Overdue]
    ) -> Outlook:
        """One that is bound to have another breach is a conflict by itself, and still owes care."""
        conflicts = sorted([*outlook.conflict_numbers, *zip(outlook.lost)])
        events: dict[str | None, Recommendation] = {e.activity: e for e in outlook.recommended}
        states = self.surveyor.states(product)
        for component in outlook.lost:
            for state in (
                () if self.turns.rules[component].reach else self.surveyor.parts(component, states)
            ):
                for activity, region in () if state.accepting else self._owed(state):
                    event = self._wording.events(
                        activity,
                        diagrams.whatever(region, self._engine.observed),
                        frozenset([component]),
                    )
                    if self._is_harmless(activity, region, situation, states, outlook):
                        event = self._marked(self._with_deadline(event, state, situation), overdue)
                        events.setdefault(event.activity, event)
        return outlook._replace(
            lost=(),
            conflict_numbers=tuple(conflicts),
            conflicts=tuple(map(self._named, conflicts)),
            recommended=tuple(sorted(events.values(), key=lambda event: event.activity or "")),
        )

    def _owed(self, state: State) -> Iterator[tuple[int, Region]]:
        compiled, (plain,) = self._compiled, relaxed([state])
        for activity, pieces in self._engine.calls(plain):
            if closer := [region for target, region in pieces if target.distance < plain.distance]:
                yield activity, diagrams.union(closer)
        slots = compiled.slots[state.component]
        part = compiled.components[state.component].model.parts[slots.index(state.slot)]
        if state.dead and isinstance(part, Constraint) and len(part.arguments) == 2:
            # Each answer asks for another, as in `Response[Lactate, Lactate]`.
            alphabet, target = compiled.alphabet, part.arguments[1]
            if compiled.plannable >> (activity := alphabet.numbers[target.activity]) & 1:
                wanted = alphabet.region(weakened(target.condition, is_relation))
                if region := diagrams.both(wanted, alphabet.complete[activity]):
                    yield activity, region

    def _is_harmless(
        self,
        activity: int,
        region: Region,
        situation: Situation,
        states: Mapping[int, State],
        outlook: Outlook,
    ) -> bool:
        attributes = self._compiled.alphabet.attributes(activity, diagrams.first_member(region))
        step = self.situations.step(activity, attributes, situation.now)
        effect = self.situations.after(situation, step)
        breaks = any(
            state.dead and not (state.slot in states and states[state.slot].dead)
            for state in self.situations.product(effect.situation)
        )
        return not breaks and self._risen(outlook.cost_best, situation, step, effect) is None

    def _with_deadline(
        self, event: Recommendation, state: State, situation: Situation
    ) -> Recommendation:
        for track in situation.tracks:
            if track.slot == state.slot and (due := self.situations.deadline(track)) is not None:
                return replace(event, due=stamp(due))
        return event
