"""The open cases that stand worst."""

import math
from collections.abc import Mapping, Sequence

from msgspec import Struct

from spec_compiler import Assessment, Ban, Verdict
from spec_compiler.internal import lost_in, parsed
from worker.advice import Choice, to_do_in, urgent_in


class Row(Struct, omit_defaults=True):
    case_id: str
    rank: str
    """Opaque text that sorts worse cases later."""
    verdict: Verdict
    cost_best: int
    conflicts: tuple[tuple[str, ...], ...]
    violated: list[str]
    at_risk: bool
    due: str | None
    due_activity: str | None
    activity: str | None
    timestamp: str | None
    critical: tuple[str, ...] = ()
    overdue: Mapping[str, str] = {}
    banned: tuple[Ban, ...] = ()
    breaches: Mapping[str, int] = {}
    cost_spent: int = 0
    urgent: tuple[str, ...] = ()
    """The components whose standing breach is to be ended now."""
    due_is_choice: bool = False
    """Whether `due_activity` is only one of several alternatives."""

    @staticmethod
    def of(a: Assessment, rank: bytes, critical: Sequence[str] = ()) -> "Row":
        outcomes = [outcome for each in a.recommended for outcome in each.outcomes]
        deadlines = [
            (step.due, isinstance(item, Choice), step.activity)
            for item in to_do_in(a)
            for step in item.steps
            if step.due and not step.overdue
        ]
        due, due_is_choice, due_activity = min(
            deadlines, key=lambda each: (_time(each[0]), each[1]), default=(None, False, None)
        )
        return Row(
            case_id=a.case_id,
            rank=rank.hex(),
            verdict=a.verdict,
            cost_best=a.cost_best,
            conflicts=a.conflicts,
            violated=sorted(lost_in(a)),
            at_risk=any(outcome.cost_best > a.cost_best for outcome in outcomes),
            due=due,
            due_activity=due_activity,
            activity=a.activity,
            timestamp=a.timestamp,
            critical=tuple(critical),
            overdue=dict(a.overdue),
            banned=a.banned,
            breaches=dict(a.breaches),
            cost_spent=a.cost_spent,
            urgent=tuple(urgent_in(a)),
            due_is_choice=due_is_choice,
        )


class Listing(Struct):
    cases: list[Row]
    open: int
    missing_partitions: list[int]
    """Those whose cases are not counted."""

    def merged(self, others: Sequence["Listing"], count: int) -> "Listing":
        """A worker that answers for partitions that are already covered is left out."""
        rows, total, missing = [*self.cases], self.open, set(self.missing_partitions)
        for other in others:
            if missing.difference(other.missing_partitions):
                rows += other.cases
                total += other.open
                missing.intersection_update(other.missing_partitions)
        rows.sort(key=lambda row: (_time(row.due), row.case_id))
        rows.sort(key=lambda row: row.rank, reverse=True)
        return Listing(rows[:count], total, sorted(missing))


def _time(due: str | None) -> float:
    return math.inf if due is None else parsed(due).timestamp()
