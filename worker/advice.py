"""An assessment's advice and evidence as people read them, in the terminal and on the pages."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Literal, NamedTuple

from spec_compiler import Alert, Assessment, Evidence, Outcome, Verdict
from spec_compiler.internal import SECOND, lost_in, microseconds, parsed, stamp

BREACHES = ("deadline", "violation")
GOOD_NEWS = ("withdrawn", "resolved")
"""The kinds of alert that report one."""

_MILLISECOND = 1_000


class Advice(NamedTuple):
    kind: Literal["Do next", "Avoid", "Banned"]
    activity: str | None
    when: str | None
    because: tuple[str, ...]
    not_before: str | None = None
    due: str | None = None
    overdue: bool = False
    outcomes: tuple[Outcome, ...] = ()
    until: str | None = None
    cost_best: int | None = None

    @property
    def event(self) -> tuple[str | None, str | None]:
        return self.activity, self.when


class Changes(NamedTuple):
    new: list[Advice]
    dropped: list[Advice]
    """No longer given. That need not make an event that was to be avoided harmless."""
    lifted: list[Advice]
    """Bans that have ended while their rules still stand."""


class Urgency(IntEnum):
    """How soon somebody should look at a case. The numbers are stored with it."""

    ROUTINE = 0
    CRITICAL_OWED = 1
    OVERDUE = 2
    CRITICAL_IN_TROUBLE = 3
    """In a conflict, or breached and still not met."""
    CRITICAL_OVERDUE = 4


def urgency(assessment: Assessment, severities: Mapping[str, str]) -> Urgency:
    critical = critical_in(assessment, severities)
    if not critical:
        return Urgency.OVERDUE if assessment.overdue else Urgency.ROUTINE
    if any(name in assessment.overdue for name in critical):
        return Urgency.CRITICAL_OVERDUE
    if not set(assessment.breaches).union(*assessment.conflicts).isdisjoint(critical):
        return Urgency.CRITICAL_IN_TROUBLE
    return Urgency.OVERDUE if assessment.overdue else Urgency.CRITICAL_OWED


def critical_in(assessment: Assessment, severities: Mapping[str, str]) -> list[str]:
    """The critical components that are owed something, or are in a conflict."""
    verdicts = assessment.components.items()
    owed = {name for name, verdict in verdicts if verdict is Verdict.TEMPORARILY_VIOLATED}
    pressing = owed.union(assessment.overdue, *assessment.conflicts)
    return sorted([name for name in pressing if severities[name] == "critical"])


def advice_in(assessment: Assessment) -> list[Advice]:
    """Overdue care is first. An event both banned and to be avoided comes once, as banned."""
    to_do = [
        Advice("Do next", a.activity, a.when, a.because, a.not_before, a.due, a.overdue, a.outcomes)
        for a in sorted(assessment.recommended, key=lambda each: not each.overdue)
    ]
    avoid = [
        Advice(
            "Avoid", a.activity, a.when, a.because, until=rounded_up(a.until), cost_best=a.cost_best
        )
        for a in assessment.avoid
    ]
    banned = []
    for each in assessment.banned:
        ban = Advice("Banned", each.activity, each.when, each.because, until=rounded_up(each.until))
        if twin := next((other for other in avoid if other.event == ban.event), None):
            avoid.remove(twin)
            ban = ban._replace(
                because=tuple(dict.fromkeys(ban.because + twin.because)),
                until=ban.until and twin.until and max(ban.until, twin.until),
                cost_best=twin.cost_best,
            )
        banned.append(ban)
    return to_do + avoid + banned


def changes(before: Assessment | None, after: Assessment) -> Changes:
    """What a reader who knows the advice in `before` has yet to be told."""
    if after.closed:
        return Changes([], [], [])
    now = advice_in(after)
    # The reader takes what has just happened as done, so it is news if it is needed again.
    known = [
        each
        for each in (advice_in(before) if before else ())
        if each.kind != "Do next" or after.activity is None or each.activity != after.activity
    ]
    new = [each for each in now if each not in known]
    settled = {after.activity, *(each.activity for each in new)}
    # In trace mode a lost rule asks for nothing more, but its drug is as needed, or as harmful.
    lost = set(lost_in(after))
    gone = [
        each
        for each in known
        if each not in now and each.activity not in settled and lost.isdisjoint(each.because)
    ]
    dropped = [each for each in gone if each.kind != "Banned"]
    return Changes(new, dropped, [each for each in gone if each.kind == "Banned"])


def longest_first(overdue: Mapping[str, str]) -> list[tuple[str, str]]:
    """Each component with its missed deadline."""
    return sorted(overdue.items(), key=lambda each: parsed(each[1]))


def held_back(assessment: Assessment | None) -> list[str]:
    """The components that are overdue, but for which nothing is advised now."""
    if assessment is None or not assessment.overdue:
        return []
    advised = {name for each in assessment.recommended for name in each.because}
    return [name for name in assessment.overdue if name not in advised]


def further_evidence(
    alert: Alert, assessment: Assessment, attributes: Mapping[str, object]
) -> list[Evidence]:
    """What adds to a line that shows the assessment's own event with these attributes."""
    return [
        each
        for each in alert.evidence
        if (each.seq, each.activity) != (assessment.seq, assessment.activity)
        or not each.attributes.keys() <= attributes.keys()
    ]


def seconds_between(due: str, now: str | None) -> float:
    """How long ago `due` was, or 0 if it is still ahead."""
    return max(0.0, (parsed(now) - parsed(due)).total_seconds()) if now else 0.0


def wait(not_before: str) -> tuple[str, str]:
    """Words, and a time in whole seconds, by which nobody acts too early."""
    time = microseconds(parsed(not_before))
    if 0 < time % SECOND < _MILLISECOND:  # the first moment past a ban
        return "after", stamp(time - time % SECOND)
    return "not before", stamp(time + -time % SECOND)


def rounded_up(until: str | None) -> str | None:
    """Times are shown in whole seconds, and a ban must not seem to end early."""
    if until is None:
        return None
    time = microseconds(parsed(until))
    return stamp(time + -time % SECOND)


def newly_overridden(before: Assessment | None, now: Assessment) -> list[str]:
    known = before.overridden if before else {}
    return [name for name, override in now.overridden.items() if known.get(name) != override]


def occasion(before: Assessment | None, now: Assessment) -> str:
    """What brought about an assessment that has no activity."""
    if now.revised:
        return "closed case revised" if before and before.closed else "record revised"
    if before and before.seq == now.seq and not now.alerts and {*now.warnings} - {*before.warnings}:
        return "nothing changes"
    if now.closed:
        return "case closed"
    if newly_overridden(before, now):
        return "override"
    return "override lapses" if before and before.overridden != now.overridden else "time passes"
