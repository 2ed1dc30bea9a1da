"""What a case remembers in continuous mode."""

from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.parts import FinitePart
from spec_compiler.automata.patient.reading import Patient
from spec_compiler.automata.situations import Situation, Track
from spec_compiler.automata.states import Product
from spec_compiler.automata.trackers.tracker import Memory


class Ledger(NamedTuple):
    """What a case has in continuous mode beside its situation. Components are numbers."""

    memories: tuple[tuple[int, Memory], ...] = ()
    """By slot, of the parts that are no trackers. The situation's product follows from them."""
    breaches: tuple[tuple[int, int], ...] = ()
    """How many each component has had."""
    applied: int = 0
    """The components that have applied to the case, as a mask."""
    watched: tuple[int, ...] = ()
    """Those that have had a breach, and whose verdict a formula tests."""
    excused: tuple[int, ...] = ()
    """They follow the case, but have no breach and no part in costs, conflicts or advice."""
    untold: tuple[int, ...] = ()
    """Those with a breach that has had no alert yet."""
    announced: tuple[tuple[int, ...], ...] = ()
    """The conflicts that have had an alert, and of which something is left."""
    patient: Patient = Patient()

    def situation(self, product: Product, tracks: tuple[Track, ...], now: int) -> Situation:
        watched, excused = self.watched, self.excused
        return Situation(product, tracks, now, watched, excused, self.patient, self.memories)

    def with_breaches(self, components: Iterable[int]) -> "Ledger":
        counts = Counter(dict(self.breaches))
        counts.update(components)
        return self._replace(breaches=tuple(sorted(counts.items())))


class Views:
    """From a ledger's memories to the states that the planner sees."""

    def __init__(self, compiled: Compiled) -> None:
        parts = [part for rule in compiled.rules for part in rule.parts]
        finite = {part.seat.slot: part for part in parts if isinstance(part, FinitePart)}
        self._view = lru_cache(maxsize=20_000)(lambda entry: finite[entry[0]].view(entry[1]))

    def of(self, memories: Iterable[tuple[int, Memory]]) -> Product:
        return tuple(map(self._view, memories))
