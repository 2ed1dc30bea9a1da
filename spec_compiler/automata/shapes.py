"""Translates formulas that differ only in their activities once: a hospital has few shapes."""

from functools import lru_cache

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import ACTIVITY, UNNAMED, Alphabet
from spec_compiler.automata.dfa import Dfa
from spec_compiler.automata.diagrams import Diagram, Node
from spec_compiler.automata.from_formula import formula_to_dfa
from spec_compiler.model.formulas import Activity, Atom, Formula, atoms, rewrite

_MAX_ACTIVITIES = 10


def by_shape(formula: Formula, alphabet: Alphabet) -> Dfa | None:
    """`None` if it tests more than activities. They keep their order, so states keep theirs."""
    tests = list(atoms(formula))
    names = [atom.name for atom in tests if isinstance(atom, Activity)]
    numbers = sorted({alphabet.numbers[name] for name in names})
    if len(names) < len(tests) or len(numbers) > _MAX_ACTIVITIES:
        return None
    masks = [1 << number for number in numbers]
    masks.insert(UNNAMED, alphabet.every_activity ^ sum(masks))

    def renamed(atom: Atom) -> Formula:
        assert isinstance(atom, Activity)
        return Activity(f"a{numbers.index(alphabet.numbers[atom.name])}")

    def widened(step: Diagram[int]) -> Diagram[int]:
        if not isinstance(step, Node):
            return step
        edges = [(sum([masks[n] for n in diagrams.bits(mask)]), to) for mask, to in step.edges]
        return diagrams.node(ACTIVITY, edges)

    shape = _translated(rewrite(formula, renamed))
    return Dfa(list(map(widened, shape.transitions)), shape.accepting)


@lru_cache(maxsize=1_000)
def _translated(shape: Formula) -> Dfa:
    return formula_to_dfa(shape, None, Alphabet(atoms(shape), (), ()), {})
