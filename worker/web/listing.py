"""The open cases that stand worst."""

from collections.abc import Sequence

from msgspec import Struct

from spec_compiler import Assessment, Verdict


class Row(Struct):
    case_id: str
    rank: str
    """Opaque text that sorts worse cases later."""
    verdict: Verdict
    cost_best: int
    conflicts: tuple[tuple[str, ...], ...]
    violated: list[str]
    at_risk: bool
    due: str | None
    activity: str | None
    timestamp: str | None

    @staticmethod
    def of(a: Assessment, standing: bytes) -> "Row":
        lost = [n for n, verdict in a.components.items() if verdict is Verdict.PERMANENTLY_VIOLATED]
        at_risk = any(o.cost_best > a.cost_best for each in a.recommended for o in each.outcomes)
        due = min((each.due for each in a.recommended if each.due), default=None)
        findings = (a.verdict, a.cost_best, a.conflicts, sorted(lost), at_risk, due)
        return Row(a.case_id, standing.hex(), *findings, a.activity, a.timestamp)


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
        rows.sort(key=lambda row: row.case_id)
        rows.sort(key=lambda row: row.rank, reverse=True)
        return Listing(rows[:count], total, sorted(missing))
