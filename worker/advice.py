"""An assessment's advice and evidence as people read them, in the terminal and on the pages."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from spec_compiler import Alert, Assessment, Evidence, Outcome
from spec_compiler.internal import SECOND, lost_in, microseconds, parsed, stamp

_MILLISECOND = 1_000


class Advice(NamedTuple):
    kind: Literal["Do next", "Avoid", "Banned"]
    activity: str | None
    when: str | None
    because: tuple[str, ...]
    not_before: str | None = None
    due: str | None = None
    until: str | None = None
    cost_best: int | None = None
    outcomes: tuple[Outcome, ...] = ()

    @property
    def event(self) -> tuple[str | None, str | None]:
        return self.activity, self.when


class Changes(NamedTuple):
    new: list[Advice]
    dropped: list[Advice]
    """No longer given. That need not make an event that was to be avoided harmless."""
    lifted: list[Advice]
    """Bans that have ended while their rules still stand."""


def advice_in(assessment: Assessment) -> list[Advice]:
    """An event that is both banned and to be avoided comes once, as banned."""
    to_do = [
        Advice("Do next", a.activity, a.when, a.because, a.not_before, a.due, outcomes=a.outcomes)
        for a in assessment.recommended
    ]
    avoid = [
        Advice("Avoid", a.activity, a.when, a.because, until=_up(a.until), cost_best=a.cost_best)
        for a in assessment.avoid
    ]
    banned = []
    for each in assessment.banned:
        ban = Advice("Banned", each.activity, each.when, each.because, until=_up(each.until))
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
    # A rule that is lost asks for nothing more, but its drug is no less needed and no less harmful.
    lost = set(lost_in(after))
    gone = [
        each
        for each in known
        if each not in now and each.activity not in settled and lost.isdisjoint(each.because)
    ]
    dropped = [each for each in gone if each.kind != "Banned"]
    return Changes(new, dropped, [each for each in gone if each.kind == "Banned"])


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


def wait(not_before: str) -> tuple[str, str]:
    """Words, and a time in whole seconds, by which nobody acts too early."""
    time = microseconds(parsed(not_before))
    if 0 < time % SECOND < _MILLISECOND:  # the first moment past a ban
        return "after", stamp(time - time % SECOND)
    return "not before", stamp(time + -time % SECOND)


def _up(until: str | None) -> str | None:
    """Times are shown in whole seconds, and a ban must not seem to end early."""
    if until is None:
        return None
    time = microseconds(parsed(until))
    return stamp(time + -time % SECOND)
