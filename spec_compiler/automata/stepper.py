"""Moves the automata of a case by one event, touching only those that the event concerns."""

from collections.abc import Mapping
from functools import lru_cache
from operator import attrgetter

from spec_compiler.automata.alphabet import UNNAMED
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.domains import Spread
from spec_compiler.automata.states import Product, State
from spec_compiler.automata.triggers import Triggers
from spec_compiler.model.spelling import canonical

Letter = tuple[int, ...]
"""An event as the automata see it: its activity, then a cell for each attribute tested on it.

An attribute that the event does not have is 0, which tells it from one of the wrong type.
"""

SLOT = attrgetter("slot")


class Stepper:
    """Leaves out the slots that have a tracker, and those that read the patient."""

    def __init__(self, compiled: Compiled, triggers: Triggers) -> None:
        self._alphabet = compiled.alphabet
        self._closer = compiled.closer
        self._left_out = compiled.patient_slots
        breaches = compiled.breach_activities
        self._numbers = {
            n: a for n, a in compiled.alphabet.numbers.items() if not breaches >> a & 1
        }
        self._tested_on = triggers.tested_on
        self._woken_by = [
            [state for state in states if state.slot not in compiled.trackers]
            for states in triggers.woken_by
        ]
        self._woken = lru_cache(maxsize=5_000)(self._find_woken)

    def letter(self, name: str | None, attributes: Mapping[str, object]) -> Letter:
        if (activity := self._numbers.get(name)) is None:
            activity = self._numbers.get(canonical(name or ""), UNNAMED)
        letter: Letter = (activity,)
        for domain in self._tested_on[activity]:
            value = attributes.get(domain.name)
            letter += (0 if value is None else domain.classify(value),)
        return letter

    def values(self, letter: Letter) -> dict[int, int]:
        """The cells of the attributes that the event has, by variable."""
        if len(letter) == 1:
            return {}
        cells = zip(self._tested_on[letter[0]], letter[1:], strict=True)
        return {domain.variable: cell for domain, cell in cells if cell}

    def stand_ins(self, letter: Letter) -> dict[str, object]:
        """Attributes that give this letter."""
        cells = zip(self._tested_on[letter[0]], letter[1:], strict=True)
        return {
            domain.name: str(cell.range) if isinstance(cell, Spread) else domain.sample(cell)
            for domain, cell in cells
            if cell
        }

    def is_last(self, letter: Letter) -> bool:
        return self._moved(self._closer, letter) is not self._closer

    def listeners(self, product: Product, activity: int) -> list[State]:
        """The automata that have moved before, then those that this activity may move first."""
        moved = set(map(SLOT, product))
        own = [s for s in product if s.slot not in self._left_out] if self._left_out else product
        return [*own, *[s for s in self._woken_by[activity] if s.slot not in moved]]

    def advance(self, product: Product, letter: Letter) -> tuple[Product, bool]:
        """The next product, and whether this event is the case's last."""
        activity, values = letter[0], self.values(letter)
        bit, left_out = 1 << activity, self._left_out
        if values and Spread in map(type, letter):
            after = [s if s.slot in left_out else self._moved(s, letter) for s in product]
            is_last = self.is_last(letter)
        else:
            after = [
                s.step(activity, values) if s.sees & bit and s.slot not in left_out else s
                for s in product
            ]
            is_last = self._closer.step(activity, values) is not self._closer
        if woken := self._woken(letter):
            moved = set(map(SLOT, product))
            after += [state for state in woken if state.slot not in moved]
            after.sort(key=SLOT)
        return tuple(after), is_last

    def _moved(self, state: State, letter: Letter) -> State:
        values = self.values(letter)
        if values and Spread in map(type, letter):
            values = self._alphabet.cells_for(values, state.slot)
        return state.step(letter[0], values)

    def _find_woken(self, letter: Letter) -> list[State]:
        """Where the event takes the automata that it moves from their initial state."""
        woken = self._woken_by[activity := letter[0]]
        if Spread in map(type, letter):
            return [new for old in woken if (new := self._moved(old, letter)).number]
        values = self.values(letter)
        return [new for old in woken if (new := old.step(activity, values)).number]
