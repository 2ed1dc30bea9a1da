"""Lets the components that read the patient take part in clusters, by the activities they reach."""

from collections.abc import Collection, Mapping

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.states import Product, State
from spec_compiler.automata.triggers import Triggers
from spec_compiler.model.formulas import Verdict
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
        kinds = enumerate(dict.fromkeys(reaches.values()), start=compiled.closer.slot + 1)
        self._kinds = {slot: Proxy(slot, -1 - slot, reach, is_owing=False) for slot, reach in kinds}

    def find(
        self, states: Mapping[int, State], violated: Collection[int], lost: Collection[int]
    ) -> list[Product]:
        others = self._compiled.patient_slots
        seen = {slot: state for slot, state in states.items() if slot not in others} | self._kinds
        for component in violated:
            seen.update(self._owing.get(component, ()))
        return super().find(seen, violated, lost)
