"""How a case stands, in the few words at the end of an event's line."""

from collections.abc import Iterator

from spec_compiler import Assessment, Verdict
from spec_compiler.internal import total_cost
from worker.advice import longest_first, seconds_between
from worker.text import counted, lasting

_OVERDUE_NAMED = 3


def standing(assessment: Assessment) -> Iterator[tuple[str, str]]:
    """Each piece is text and its style."""
    if prospect := _prospect(assessment):
        yield prospect
    if assessment.overdue:
        yield f"{'; ' if prospect else ''}overdue: {_overdue(assessment)}", "bold red"
    if assessment.breaches:
        breaches = counted(sum(assessment.breaches.values()), "breach", "breaches")
        spent = "" if assessment.closed else f" so far, cost {assessment.cost_spent}"
        yield f"; {breaches}{spent}", "dim"


def _overdue(assessment: Assessment) -> str:
    named = [
        f"{name} for {lasting(seconds)}"
        if (seconds := seconds_between(due, assessment.timestamp))
        else name
        for name, due in longest_first(assessment.overdue)
    ]
    more = len(named) - _OVERDUE_NAMED
    return ", ".join(named[:_OVERDUE_NAMED]) + (f" and {more} more" if more > 0 else "")


def _prospect(assessment: Assessment) -> tuple[str, str] | None:
    """`None` if all there is to say is that care is overdue."""
    lost = assessment.verdict is Verdict.PERMANENTLY_VIOLATED
    if assessment.closed:
        final = f"final cost {total_cost(assessment)}"
        return (final, "bold red") if lost or assessment.breaches else ("all met", "green")
    if not assessment.exact:
        return f"not proven; cost at least {assessment.cost_best}", "magenta"
    if lost:
        state = "in conflict" if assessment.conflicts else "violated"
        return f"{state}, best cost {assessment.cost_best}", "red"
    if assessment.overdue:
        return None
    unfinished = assessment.verdict is Verdict.TEMPORARILY_VIOLATED
    if assessment.breaches:
        return ("still to do", "") if unfinished else ("nothing owed", "green")
    return "on track" if unfinished else "all met so far", "green"
