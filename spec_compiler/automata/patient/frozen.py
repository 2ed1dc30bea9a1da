"""Results as a plan sees them: constants, which neither a new test nor waiting changes.

All that can change is whether there is a recent result, and only for a rule that *demands* one,
as `never = "Contrast && !(latest(eGFR, value, 7d) >= 30)"` does. For that rule the result expires,
and a test supplies it again. Every other rule reads it as it was when the plan began.
"""

from typing import Any, NamedTuple

from spec_compiler.automata.occurrence import Time
from spec_compiler.automata.patient.reading import Entries
from spec_compiler.automata.patient.series import value_of
from spec_compiler.model.pairings import FOR_EVER
from spec_compiler.model.terms import Series


class Demanded(NamedTuple):
    """Takes the place of the value in a series' only entry, if some rule demands that result."""

    value: Any
    is_recent: bool
    """Whether the rules that demand the result have it now."""
    was_recent: bool
    """Whether all other rules do."""


def frozen(term: Series, entries: Entries, last: Entries, *, is_demanded: bool) -> Entries:
    """`last` has the latest value ever seen, however old."""
    if entries and type(entries[0][1]) is Demanded:
        return entries
    if not is_demanded:
        return ((FOR_EVER, value_of(term, entries)),) if entries else ()
    if entries:
        return ((entries[-1][0], Demanded(value_of(term, entries), True, True)),)
    return ((FOR_EVER, Demanded(last[0][1], False, False)),) if last else ()


def supplied(term: Series, entries: Entries, time: Time, assumed: Any) -> Entries:
    """After a test. Only a result that was never measured takes the `assumed` value."""
    known = entries[0][1] if entries else Demanded(assumed, False, False)
    time = 0 if term.age is None else time
    return () if known.value is None else ((time, known._replace(is_recent=True)),)


def expired(entries: Entries) -> Entries:
    """What is left of a series once all its entries have grown too old."""
    known = entries[0][1]
    return ((FOR_EVER, known._replace(is_recent=False)),) if type(known) is Demanded else ()


def visible(entries: Entries, *, is_demanded: bool) -> Entries:
    """The entries that a rule reads."""
    if not entries or type(known := entries[0][1]) is not Demanded:
        return entries
    return ((0, known.value),) if (known.is_recent if is_demanded else known.was_recent) else ()
