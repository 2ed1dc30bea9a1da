"""The relaxed automaton of a constraint that pairs events: what is owed, times and values aside."""

from collections.abc import Sequence
from enum import Enum, auto
from itertools import product

from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.dfa import Dfa, side_by_side
from spec_compiler.automata.from_formula import formula_to_dfa
from spec_compiler.automata.shapes import by_shape
from spec_compiler.automata.trackers.clauses import Follower
from spec_compiler.model.formulas import (
    TRUE,
    Formula,
    Next,
    Until,
    all_of,
    always,
    eventually,
    implies,
    negation,
    weak_next,
)
from spec_compiler.model.pairings import Demand, Reach
from spec_compiler.model.relations import is_relation, weakened
from spec_compiler.model.templates import BINARY

_PREFIXES = {Reach.ANYWHERE: "", Reach.UP_TO_NEXT_SUBJECT: "Alternate ", Reach.NEIGHBOUR: "Chain "}


class Phase(Enum):
    PLAIN = auto()
    WAITING = auto()
    COVERED = auto()
    """A partner has been seen that a coming subject may be paired with."""
    OVERDUE = auto()
    """Only subjects wait that have had their breach."""


PHASES = {
    Demand.FOLLOWED: (Phase.PLAIN, Phase.WAITING),
    Demand.PRECEDED: (Phase.PLAIN, Phase.COVERED),
    Demand.ACCOMPANIED: (Phase.PLAIN, Phase.WAITING, Phase.COVERED),
}
"""Of the clauses that ask for a partner. A ban has only the plain one."""


def relaxation(
    followers: Sequence[Follower], alphabet: Alphabet, *, continuous: bool
) -> tuple[Dfa, dict[tuple[Phase, ...], int]]:
    """The automaton, and its state for each phase of each clause."""
    choices = [PHASES.get(each.clause.demand, (Phase.PLAIN,)) for each in followers]
    if continuous:
        choices = [(*each, Phase.OVERDUE) if Phase.WAITING in each else each for each in choices]
    phases, automata = list(product(*choices)), []
    for each in phases:
        owed = all_of(*[_owed(*pair, continuous) for pair in zip(followers, each, strict=True)])
        formula = weakened(owed, is_relation)
        automata.append(by_shape(formula, alphabet) or formula_to_dfa(formula, None, alphabet, {}))
    dfa, starts = side_by_side(automata)
    return dfa, dict(zip(phases, starts, strict=True))


def _owed(follower: Follower, phase: Phase, continuous: bool) -> Formula:
    """What the rest of the case owes, supposing that events pair up whenever that helps."""
    subject, partner = follower.subject.argument.event, follower.partner.argument.event
    demand, reach, _ = follower.clause
    could_be_own = continuous and follower.subject.activity == follower.partner.activity
    if demand is Demand.FOLLOWED:
        answer = Next((partner,)) if could_be_own and reach is Reach.ANYWHERE else partner
        later = BINARY[f"{_PREFIXES[reach]}Response"].formula(subject, answer)
        pending = {
            Reach.ANYWHERE: eventually(partner),
            Reach.UP_TO_NEXT_SUBJECT: Until((negation(subject), partner)),
            Reach.NEIGHBOUR: partner,
        }[Reach.ANYWHERE if phase is Phase.OVERDUE else reach]
        return later if phase is Phase.PLAIN else all_of(pending, later)
    if demand is Demand.PRECEDED:
        if could_be_own and reach is not Reach.NEIGHBOUR:  # the first partner has to be no subject
            first = BINARY["Precedence"].formula(all_of(partner, negation(subject)), subject)
            return first if phase is Phase.PLAIN else TRUE
        if phase is Phase.PLAIN:
            return BINARY[f"{_PREFIXES[reach]}Precedence"].formula(partner, subject)
        preceded = BINARY["Precedence"].formula(partner, subject)
        return {
            Reach.ANYWHERE: TRUE,
            Reach.UP_TO_NEXT_SUBJECT: always(implies(subject, weak_next(preceded))),
            Reach.NEIGHBOUR: always(implies(Next((subject,)), partner)),
        }[reach]
    if demand is Demand.ACCOMPANIED and phase is not Phase.COVERED:
        return implies(eventually(subject) if phase is Phase.PLAIN else TRUE, eventually(partner))
    return TRUE  # a ban may always be met by other times or values
