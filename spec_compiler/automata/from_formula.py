"""LTLf to automata, by progression.

A state is what the rest of the trace still owes: a boolean function of obligations, each of
which says "there is a next event, and this formula holds there". Held as a diagram, the function
is canonical, so the states are finitely many. At the end of a trace every obligation is false.
"""

from collections.abc import Mapping

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.dfa import Dfa, colours, explore, minimise, started_by
from spec_compiler.automata.diagrams import Diagram, Region
from spec_compiler.model.formulas import (
    Activity,
    And,
    AtLeast,
    Atom,
    Comparison,
    Formula,
    HasVerdict,
    Iff,
    InWindow,
    Next,
    Not,
    Or,
    Relation,
    Until,
    atoms,
    negation,
)


def formula_to_dfa(
    formula: Formula, start: Region | None, alphabet: Alphabet, components: Mapping[str, Dfa]
) -> Dfa:
    """The minimal automaton. `components` has that of each one whose verdict `formula` tests."""
    dfa, switches = with_switches(formula, alphabet)
    verdicts = {atom: i for atom, i in switches.items() if isinstance(atom, HasVerdict)}
    if start is not None:
        dfa = started_by(dfa, start)
    if verdicts:
        dfa = _observing(minimise(dfa), verdicts, components)
    return minimise(dfa)


def with_switches(formula: Formula, alphabet: Alphabet) -> tuple[Dfa, dict[Atom, int]]:
    """An automaton that tests a `switch` variable for each atom that no letter decides."""
    tests: list[Atom] = [a for a in atoms(formula) if not isinstance(a, Activity | Comparison)]
    switches = {
        test: i for i, test in enumerate(dict.fromkeys(tests), start=alphabet.first_free_variable)
    }
    return _Progression(alphabet, switches).automaton(formula), switches


class _Progression:
    def __init__(self, alphabet: Alphabet, switches: Mapping[Atom, int]) -> None:
        self._alphabet = alphabet
        self._switches = switches
        self._first_obligation = alphabet.first_free_variable + len(switches)
        self._variables: dict[Formula, int] = {}
        self._obligations: dict[int, Formula] = {}
        self._unfolded: dict[Formula, Region] = {}

    def automaton(self, formula: Formula) -> Dfa:
        return explore(
            self._next(formula, weak=_holds_on_empty_trace(formula)),
            lambda state: diagrams.substitute(state, lambda v: self._unfold(self._obligations[v])),
            lambda state: diagrams.evaluate(state, {}) == 1,
            cut=self._first_obligation,
        )

    def _next(self, formula: Formula, *, weak: bool = False) -> Region:
        if weak:
            return diagrams.complement(self._next(negation(formula)))
        variable = self._variables.setdefault(
            formula, self._first_obligation + len(self._variables)
        )
        self._obligations[variable] = formula
        return diagrams.switch(variable)

    def _unfold(self, formula: Formula) -> Region:
        """`formula` as a function of the current event and of obligations."""
        if formula not in self._unfolded:
            self._unfolded[formula] = self._alphabet.region(formula, self._unfold_temporal)
        return self._unfolded[formula]

    def _unfold_temporal(self, formula: Formula) -> Region:
        match formula:
            case HasVerdict() | Relation() | InWindow():
                return diagrams.switch(self._switches[formula])
            case Next((operand,)):
                return self._next(operand)
            case Until((held, goal), weak):
                later = diagrams.both(self._unfold(held), self._next(formula, weak=weak))
                return diagrams.either(self._unfold(goal), later)
            case AtLeast(_, 0):
                return 1
            case AtLeast(operands, count):
                fewer = self._next(AtLeast(operands, count - 1)) if count > 1 else 1
                return diagrams.choose(self._unfold(operands[0]), fewer, self._next(formula))
        raise AssertionError(f"{formula} is not temporal")


def _holds_on_empty_trace(formula: Formula) -> bool:
    match formula:
        case Not((operand,)):
            return not _holds_on_empty_trace(operand)
        case And(operands):
            return all(map(_holds_on_empty_trace, operands))
        case Or(operands):
            return any(map(_holds_on_empty_trace, operands))
        case Iff((left, right)):
            return _holds_on_empty_trace(left) == _holds_on_empty_trace(right)
        case Until(_, weak):
            return weak
        case AtLeast(_, count):
            return count == 0
    return False


def _observing(dfa: Dfa, verdicts: Mapping[HasVerdict, int], components: Mapping[str, Dfa]) -> Dfa:
    """`dfa` run beside the components that it watches, which supply its verdict variables."""
    names = list(dict.fromkeys(test.component for test in verdicts))
    coloured = {name: colours(components[name]) for name in names}
    tests = {variable: test for test, variable in verdicts.items()}

    def successors(state: tuple[int, ...]) -> Diagram[tuple[int, ...]]:
        moves = {name: components[name].transitions[state[i]] for i, name in enumerate(names, 1)}

        def meaning(variable: int) -> Region | None:
            if (test := tests.get(variable)) is None:
                return None
            colour = coloured[test.component]
            return diagrams.transform(
                moves[test.component], lambda target: int(colour[target] is test.verdict)
            )

        own = diagrams.substitute(dfa.transitions[state[0]], meaning)
        joint: Diagram[tuple[int, ...]] = diagrams.transform(own, lambda target: (target,))
        for move in moves.values():
            joint = diagrams.combine(lambda targets, target: (*targets, target), joint, move)
        return joint

    return explore((0,) * (len(names) + 1), successors, lambda state: dfa.accepting[state[0]])
