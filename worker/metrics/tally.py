"""What a worker hands to its metrics. Noting it takes next to no time for each event."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

from spec_compiler import Assessment, Monitor, Verdict


class Tally:
    """What one batch adds, once it is committed."""

    def __init__(self) -> None:
        self.outcomes: dict[str, int] = defaultdict(int)
        self.rejections: dict[str, int] = defaultdict(int)
        self.assessments: dict[Monitor, list[Assessment]] = defaultdict(list)
        """By the version of the specification that made them, which knows their costs."""
        self.published: list[int] = []
        """When each event that has an answer on the alerts topic was sent, in milliseconds."""
        self.skews: list[float] = []
        """How far events' times were ahead of their Kafka timestamps, in seconds."""
        self.future_events = 0
        self.overrides: list[str] = []
        self.withdrawals: list[str] = []
        """The component of each. What a merge withdraws from one case is raised in the other."""
        self.reassessed = 0
        self.unmapped: list[str] = []
        """The codes in feeds that no rule is for."""


class Cohort(NamedTuple):
    """Open cases that stand alike."""

    cases: int
    cost_best: int
    conflicts: int
    verdict: Verdict


class Overdue(NamedTuple):
    """Care that one open case still owes to one component."""

    component: str
    severity: str
    due: int
    """In microseconds since 1970."""


class Readings(NamedTuple):
    """Of the partitions that a worker holds now, so that workers add up."""

    cohorts: Sequence[Cohort] = ()
    timers: int = 0
    overdue: Sequence[Overdue] = ()
    cases_overdue: int = 0
    lag: int = 0
    ready: int = 0
    recovering: int = 0
    lost: int = 0
    lost_at: float = 0


class TopicProblem(NamedTuple):
    topic: str
    kind: Literal["compacted", "not_compacted", "few_replicas", "few_in_sync", "unchecked"]
    message: str
