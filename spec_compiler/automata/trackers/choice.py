"""Decides whether a part needs a tracker, and of which kind."""

from collections.abc import Container

from spec_compiler.automata.trackers.formulas import FormulaTracker
from spec_compiler.automata.trackers.nets import NetTracker
from spec_compiler.automata.trackers.pairs import PairTracker
from spec_compiler.automata.trackers.tracker import Seat, Tracker
from spec_compiler.errors import SpecificationError
from spec_compiler.model.formulas import (
    TRUE,
    Formula,
    HasVerdict,
    InWindow,
    Relation,
    atoms,
    comparisons,
)
from spec_compiler.model.nets import Net
from spec_compiler.model.pairings import CLAUSES, Pairing
from spec_compiler.model.relations import MAX_TEXT, is_relation
from spec_compiler.model.specification import Constraint


def tracker_for(part: Net | Constraint, seat: Seat, tracked: Container[str]) -> Tracker | None:
    """`None` if an automaton will do. `tracked` are the components that have a tracker."""
    if isinstance(part, Net):
        if not part.relates_values:
            return None
        _refuse_long_text([each.guard for each in part.transitions], part)
        return NetTracker(part, seat)
    pairing = part.pairing
    if seat.life and part.template in CLAUSES and any(map(is_relation, atoms(part.formula))):
        pairing = pairing or Pairing(part.template, TRUE)  # a formula would not tell pairs apart
    if pairing is not None:
        _refuse_long_text([part.formula, pairing.link], part)
        return PairTracker(part, pairing, seat)
    for atom in atoms(part.formula):
        if isinstance(atom, InWindow | Relation) or (
            isinstance(atom, HasVerdict) and (seat.life or atom.component in tracked)
        ):
            return FormulaTracker(part, seat)
    return None


def _refuse_long_text(formulas: list[Formula], part: Net | Constraint) -> None:
    for test in (test for formula in formulas for test in comparisons(formula)):
        if isinstance(test.constant, str) and len(test.constant) > MAX_TEXT:
            raise SpecificationError(
                f"{test.attribute!r} is compared with more than {MAX_TEXT} characters of text, "
                "which is too long where there is a time window or values are related",
                part.where,
            )
