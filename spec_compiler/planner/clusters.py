"""Finds the automata that have a say in a case's future, and splits them into independent sets.

Only some activities can ever help: those of unsatisfied components, then those of whatever these
could upset, and so on. Any other event in a trace could be an unnamed one and do no worse. An
automaton that no trace of helpful activities can upset is satisfied come what may, and drops out.
That is how a patient on three guidelines costs the same in any size of hospital.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import UNNAMED
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.states import Product, State
from spec_compiler.automata.triggers import Triggers


class _Threats(NamedTuple):
    """The initial states that an activity wakes. Most are bans that need one other activity too."""

    partners: int
    by_partner: Mapping[int, Sequence[State]]
    others: Sequence[State]


class Clusters:
    def __init__(self, compiled: Compiled, triggers: Triggers) -> None:
        self._compiled = compiled
        self._initial = [compiled.initial(slot) for slot in range(len(compiled.automata))]
        self._woken_by = [
            [state for state in states if state.slot not in compiled.trackers]
            for states in triggers.woken_by
        ]
        for slot, tracker in compiled.trackers.items():
            for activity in diagrams.bits(0 if slot in compiled.patient_slots else tracker.wakes):
                self._woken_by[activity].append(tracker.asleep)
        self._every_activity = compiled.alphabet.every_activity
        self._can_be_upset = lru_cache(maxsize=50_000)(lambda state, seen: state.can_be_upset(seen))
        self._threats = cache(self._find_threats)
        self._upset_at_start = lru_cache(maxsize=10_000)(self._find_upset_at_start)

    def find(
        self, states: Mapping[int, State], violated: Collection[int], lost: Collection[int]
    ) -> list[Product]:
        """`states` holds, by slot, every automaton that has moved or that is not satisfied.

        `violated` are the components that are so temporarily, and `lost` those that are for good.
        """
        if not violated:
            return []
        members: dict[int, State] = {}
        helpful = 1 << UNNAMED
        for component in violated:
            for slot in self._compiled.slots[component]:
                state = states.get(slot) or self._initial[slot]
                if not state.settled:
                    members[slot] = state
                    # If any event at all moves it on, every activity is called for.
                    helpful |= self._every_activity if state.moves_on & 1 else state.uses

        can_be_upset, considered = self._can_be_upset, 0
        while considered != helpful:
            considered = helpful
            upset = [s for s in self._upset_at_start(helpful) if s.slot not in states]
            upset += [
                state
                for state in states.values()
                if (seen := state.sees & helpful) and can_be_upset(state, seen)
            ]
            for state in upset:
                if state.component not in lost:
                    members[state.slot] = state
                    helpful |= state.demands
        return independent(members, helpful)

    def _find_upset_at_start(self, helpful: int) -> list[State]:
        woken, upset = {self._compiled.closer}, list[State]()
        for activity in diagrams.bits(helpful):
            partners, by_partner, others = self._threats(activity)
            woken.update(others)
            for partner in diagrams.bits(partners & helpful) if partners & helpful else ():
                upset += by_partner[partner]
        return upset + [state for state in woken if self._can_be_upset(state, state.sees & helpful)]

    def _find_threats(self, activity: int) -> _Threats:
        partners, by_partner, others = 0, defaultdict(list), []
        for state in self._woken_by[activity]:
            other = state.sees & ~(1 << activity)
            if other.bit_count() == 1 and not state.can_be_upset(1 << activity):
                if state.can_be_upset(state.sees):
                    partners |= other
                    by_partner[other.bit_length() - 1].append(state)
            else:
                others.append(state)
        return _Threats(partners, by_partner, others)


def independent(members: Mapping[int, State], helpful: int) -> list[Product]:
    """Splits the automata so that no helpful activity and no component spans two sets."""
    clusters: list[tuple[int, list[int]]] = []
    previous = None
    for slot in sorted(members):
        state = members[slot]
        activities, slots = state.sees & helpful, [slot]
        if state.component == previous:  # a component's slots are consecutive
            earlier_activities, earlier_slots = clusters.pop()
            activities, slots = activities | earlier_activities, earlier_slots + slots
        previous = state.component
        apart = []
        for cluster in clusters:
            if cluster[0] & activities:
                activities, slots = activities | cluster[0], cluster[1] + slots
            else:
                apart.append(cluster)
        clusters = [*apart, (activities, slots)]
    ordered = sorted([sorted(slots) for _, slots in clusters])
    return [tuple([members[slot] for slot in slots]) for slots in ordered]
