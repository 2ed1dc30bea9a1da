"""What goes into a monitor and what comes out."""

from collections.abc import Mapping
from typing import Any, Literal

import msgspec
from msgspec import Struct

from spec_compiler.model.formulas import Verdict
from spec_compiler.model.specification import Severity
from spec_compiler.planner.records import (
    Alternatives,
    Avoidance,
    Ban,
    Option,
    PlanStep,
    Recommendation,
)

SCHEMA = 1


class Event(Struct, frozen=True, omit_defaults=True):
    """Something that happened in a case.

    With `end`, the case closes after the activity, or at once if there is none. Without `end`,
    an `activity` of `None` is one that no component names, as in a plan, unless the record
    `retracts`, is an `override` or is a merge. The manual's page on revisions describes those.
    """

    case_id: str
    activity: str | None = None
    attributes: Mapping[str, Any] = {}
    timestamp: str | None = None
    id: str | None = None
    end: bool = False
    replaces: str | None = None
    retracts: str | None = None
    override: Mapping[str, Any] | None = None
    merge_into: str | None = None


AlertKind = Literal[
    "deadline", "conflict", "violation", "at_risk", "due_soon", "withdrawn", "resolved"
]
"""The most urgent first."""


class Evidence(Struct, frozen=True, gc=False, omit_defaults=True):
    """An event that brought an alert about."""

    seq: int | None = None
    activity: str | None = None
    timestamp: str | None = None
    id: str | None = None
    attributes: Mapping[str, Any] = {}
    """The values that were tested."""


class Alert(Struct, frozen=True, gc=False, omit_defaults=True):
    """News that somebody should read."""

    kind: AlertKind
    components: tuple[str, ...]
    message: str
    due: str | None = None
    severity: Severity | None = None
    """The highest of its components'. Only a record of an earlier release has none."""
    sources: tuple[str, ...] = ()
    evidence: tuple[Evidence, ...] = ()
    key: str | None = None
    """In continuous mode. It stays the same when the case is revised."""


class Override(Struct, frozen=True, gc=False, omit_defaults=True):
    """Why a component has no breach, and no part in costs, conflicts or advice."""

    reason: str
    by: str | None = None
    since: str | None = None
    until: str | None = None
    id: str | None = None


class Assessment(Struct, frozen=True, gc=False, omit_defaults=True):
    """How a case stands after an event. The manual's page on records defines each field."""

    schema: int
    id: str
    spec: str
    case_id: str
    seq: int
    activity: str | None
    timestamp: str | None
    closed: bool
    verdict: Verdict
    cost_now: int
    cost_best: int
    exact: bool
    components: Mapping[str, Verdict]
    alerts: tuple[Alert, ...]
    conflicts: tuple[tuple[str, ...], ...]
    options: tuple[Option, ...]
    recommended: tuple[Recommendation, ...]
    avoid: tuple[Avoidance, ...]
    plan: tuple[PlanStep, ...]
    warnings: tuple[str, ...]
    banned: tuple[Ban, ...] = ()
    overdue: Mapping[str, str] = {}
    cost_spent: int = 0
    breaches: Mapping[str, int] = {}
    done_late: Mapping[str, str] = {}
    overridden: Mapping[str, Override] = {}
    revised: bool = False
    alternatives: tuple[Alternatives, ...] = ()

    def to_json(self) -> bytes:
        """One line of UTF-8, as on the alerts topic."""
        return msgspec.json.encode(self)

    def to_dict(self) -> dict[str, Any]:
        """A copy made of plain dicts and lists, equal to the parsed JSON."""
        plain: dict[str, Any] = msgspec.json.decode(self.to_json())
        return plain


def lost_in(assessment: Assessment) -> list[str]:
    """The components that are permanently violated."""
    verdicts = assessment.components.items()
    return [name for name, verdict in verdicts if verdict is Verdict.PERMANENTLY_VIOLATED]


def total_cost(assessment: Assessment) -> int:
    """The least at which the case can end, with what it has cost so far."""
    if assessment.closed and assessment.breaches:  # what closing cost is spent too
        return assessment.cost_spent
    return assessment.cost_spent + assessment.cost_best
