"""Lets the components that read the patient take part in clusters, by the activities they reach."""

from collections.abc import Collection, Mapping
from functools import lru_cache, reduce
from operator import or_

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.states import Product, State
from spec_compiler.automata.triggers import Triggers
from spec_compiler.model.formulas import Verdict
from spec_compiler.model.terms import state_of
from spec_compiler.planner.clusters import Clusters


class Proxy(State):
    """It stands for one component, or for all that are alike in their reach."""

    __slots__ = ("_harms",)

    def __init__(
        self, slot: int, component: int, reach: tuple[int, int, int], *, is_owing: bool
    ) -> None:
        verdict = Verdict.TEMPORARILY_VIOLATED if is_owing else Verdict.TEMPORARILY_SATISFIED
        super().__init__(slot, component, 0, verdict)
        self.uses, self._harms, self.sees = reach
        self.demands, self.moves_on = self.uses, 0

    def can_be_upset(self, activities: int) -> bool:
        return bool(activities & self._harms)


class PatientClusters(Clusters):
    def __init__(self, compiled: Compiled, triggers: Triggers) -> None:
        super().__init__(compiled, triggers)
        reaches = {
            r.number: (r.reach.helps, r.reach.harms, r.reach.sees)
            for r in compiled.rules
            if r.reach
        }
        self._owing = {
            number: {
                slot: Proxy(slot, number, reach, is_owing=True) for slot in compiled.slots[number]
            }
            for number, reach in reaches.items()
        }
        self._beyond_plans = _beyond_plans(compiled)
        kinds: dict[tuple[int, int, int], set[int]] = {}
        for rule in compiled.rules:
            if rule.reach:
                needs = kinds.setdefault(reaches[rule.number], set())
                needs.add(rule.reach.needs & self._beyond_plans)
        self._kinds, self._needs = dict[int, Proxy](), dict[int, set[int]]()
        for slot, (reach, needs) in enumerate(kinds.items(), start=compiled.closer.slot + 1):
            self._kinds[slot] = Proxy(slot, -1 - slot, reach, is_owing=False)
            self._needs |= {} if 0 in needs else {-1 - slot: needs}
        self._idle = lru_cache(maxsize=2_000)(self._find_idle)

    def idle(self, truth: int) -> tuple[int, ...]:
        """The proxies of rules that wait for a state which neither holds nor any plan would start.

        Nothing can upset those, so they are to be left out like components that are excused.
        """
        return self._idle(truth & self._beyond_plans)

    def _find_idle(self, truth: int) -> tuple[int, ...]:
        lacking = ~truth
        return tuple([n for n, needs in self._needs.items() if all(e & lacking for e in needs)])

    def find(
        self, states: Mapping[int, State], violated: Collection[int], lost: Collection[int]
    ) -> list[Product]:
        others = self._compiled.patient_slots
        seen = {slot: state for slot, state in states.items() if slot not in others} | self._kinds
        for component in violated:
            seen.update(self._owing.get(component, ()))
        return super().find(seen, violated, lost)


def _beyond_plans(compiled: Compiled) -> int:
    """The terms of the states that only such events start as no component could ask for."""
    assert compiled.terms is not None, "there is a patient to follow"
    terms, wanted = compiled.terms, 0
    for rule in compiled.rules:
        wanted |= rule.reach.helps if rule.reach else 0
        for state in [] if rule.reach else [s for part in rule.parts for s in part.states]:
            wanted |= state.uses | state.moves_on & 1
        wanted |= reduce(or_, [part.demands for part in rule.parts])
    wanted = compiled.plannable if wanted & 1 else wanted & compiled.plannable
    idle = [each.state for each in terms.planned if not (each.by_time or each.starters & wanted)]
    return sum([bit for term, bit in terms.bits.items() if state_of(term) in idle])
