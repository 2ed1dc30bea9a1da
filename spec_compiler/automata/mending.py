"""Where a constraint that pairs no events goes on from, after a breach in continuous mode."""

from collections.abc import Callable

from spec_compiler.automata.dfa import Dfa, side_by_side
from spec_compiler.model.formulas import TRUE, Formula, InWindow, all_of
from spec_compiler.model.specification import Constraint
from spec_compiler.model.templates import BINARY

_BREACHED_ONCE = ("Existence", "Choice", "Init", "End")


def mended(constraint: Constraint, translate: Callable[[Formula], Dfa]) -> tuple[Dfa, list[int]]:
    """The automaton, and for each of its states the one that follows a breach there.

    That is mostly the same one, as though the event had not come.
    """
    dfa = translate(constraint.formula)
    if (afterwards := _afterwards(constraint)) is None:
        return dfa, list(range(len(dfa.accepting)))
    both, (_, second) = side_by_side([dfa, translate(afterwards)])
    return both, [max(state, second) for state in range(len(both.accepting))]


def _afterwards(constraint: Constraint) -> Formula | None:
    if constraint.template == "Exclusive Choice":  # both have happened, so either offends again
        timely = InWindow() if constraint.window else TRUE
        events = [all_of(argument.event, timely) for argument in constraint.arguments]
        return BINARY["Not Choice"].formula(*events)
    return TRUE if constraint.template in _BREACHED_ONCE else None
