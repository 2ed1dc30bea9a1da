"""An assessment's advice and evidence as people read them, in the terminal and on the pages."""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from itertools import product
from typing import Literal, NamedTuple

from spec_compiler import Alert, Assessment, Evidence, Outcome, PlanStep, Recommendation, Verdict
from spec_compiler.internal import SECOND, lost_in, microseconds, parsed, stamp

BREACHES = ("deadline", "violation")
GOOD_NEWS = ("withdrawn", "resolved")
"""The kinds of alert that report one."""

TO_DO = ("Do now", "Do next", "Later")
"""The kinds of advice that ask for an event. The others warn against one."""

_MILLISECOND = 1_000
_PARTIAL = "others of its class may do as well"
_PARTIAL_HARM = "others of its class may be as harmful"
_UNCHECKED = "NOT checked against the other rules"
_LONGEST_COURSE = "the longest course: no rule asks for it sooner"
_NEEDED_ANYWAY = "needed anyway for another rule"
_NO_CHOICE = "no longer a choice"
_OTHER_BANS = "unless another ban covers it"

Kind = Literal["Do now", "Do next", "Later", "Avoid", "Banned"]


class Advice(NamedTuple):
    """One event to do or to keep from, under the heading `kind`."""

    kind: Kind
    activity: str | None
    when: str | None
    because: tuple[str, ...]
    not_before: str | None = None
    due: str | None = None
    overdue: bool = False
    outcomes: tuple[Outcome, ...] = ()
    until: str | None = None
    cost_best: int | None = None
    caveats: tuple[str, ...] = ()
    """Phrases that every reader shows with the event."""

    @property
    def event(self) -> tuple[str | None, str | None]:
        return self.activity, self.when

    @property
    def steps(self) -> tuple["Advice", ...]:
        return (self,)

    def with_caveat(self, caveat: str) -> "Advice":
        return self._replace(caveats=(*self.caveats, caveat))


class Choice(NamedTuple):
    """Alternatives: doing all the steps of ONE of the `ways` is enough for `because`."""

    kind: Kind
    ways: tuple[tuple[Advice, ...], ...]
    because: tuple[str, ...]

    @property
    def steps(self) -> tuple[Advice, ...]:
        return tuple(step for way in self.ways for step in way)


class Changes(NamedTuple):
    new: list[Advice | Choice]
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


def to_do_in(assessment: Assessment) -> list[Advice | Choice]:
    """The recommendations as items that are ALL to be done: urgent, then overdue, then the rest.

    Alternatives make one item, a `Choice`. An entry is an item by itself only for the components
    that offer no alternative to it.
    """
    entries = assessment.recommended
    reasons = [list(each.because) for each in entries]
    choices: dict[frozenset[frozenset[int]], list[str]] = {}
    for each in assessment.alternatives:
        choices.setdefault(frozenset(map(frozenset, each.ways)), []).append(each.because)
        for position in {position for way in each.ways for position in way}:
            reasons[position] = [name for name in reasons[position] if name != each.because]
    alone = [n for n, each in enumerate(entries) if reasons[n] or not each.because]
    for unordered in list(choices):
        # Where all of one way is needed anyway, there is nothing left to choose.
        if taken := next(
            (way for way in sorted(map(sorted, unordered)) if {*way} <= {*alone}), None
        ):
            for position, name in product(taken, choices.pop(unordered)):
                reasons[position].append(name)

    def rank(position: int) -> tuple[bool, bool, int]:
        entry = entries[position]
        return not entry.urgent, not (entry.urgent or entry.overdue), position

    def step(position: int) -> Advice:
        advice = _to_do(entries[position], ())
        return advice.with_caveat(_NEEDED_ANYWAY) if position in alone else advice

    items: list[tuple[int, Advice | Choice]] = [(n, _to_do(entries[n], reasons[n])) for n in alone]
    for unordered, because in choices.items():
        ways = sorted(sorted(map(sorted, unordered)), key=len)
        offered = {position for way in ways for position in way}
        # One step may be urgent only for the sake of another component.
        is_urgent = all(any(entries[n].urgent for n in way) for way in ways) or any(
            entries[n].urgent and {*entries[n].because} <= {*because} for n in offered
        )
        steps = tuple(tuple(map(step, way)) for way in ways)
        choice = Choice("Do now" if is_urgent else "Do next", steps, tuple(because))
        items.append((min(offered, key=rank), choice))
    items.sort(key=lambda each: (TO_DO.index(each[1].kind), rank(each[0])))
    return [item for _, item in items]


def _to_do(entry: Recommendation, because: Iterable[str]) -> Advice:
    caveats = {
        _UNCHECKED: entry.unchecked,
        _PARTIAL: entry.partial,
        _LONGEST_COURSE: entry.ends_course,
    }
    return Advice(
        "Do now" if entry.urgent else "Later" if entry.ends_course else "Do next",
        entry.activity,
        entry.when,
        tuple(because),
        entry.not_before,
        entry.due,
        entry.overdue,
        entry.outcomes,
        caveats=tuple(words for words, applies in caveats.items() if applies),
    )


def advice_in(assessment: Assessment) -> list[Advice | Choice]:
    """What to do, then what not to. An event both banned and to be avoided is only banned."""
    avoid = [
        Advice(
            "Avoid",
            a.activity,
            a.when,
            a.because,
            until=rounded_up(a.until),
            cost_best=a.cost_best,
            caveats=(_PARTIAL_HARM,) if a.partial else (),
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
                caveats=twin.caveats,
            )
        banned.append(
            ban.with_caveat(f"unless {' or '.join(each.unless)} is done first")
            if each.unless
            else ban
        )
    return [*to_do_in(assessment), *avoid, *banned]


def changes(before: Assessment | None, after: Assessment) -> Changes:
    """What a reader who knows the advice in `before` has yet to be told.

    A choice is new as a whole if any part of it has changed.
    """
    if after.closed:
        return Changes([], [], [])
    earlier, now = advice_in(before) if before else [], advice_in(after)
    # The reader takes what has just happened as done, so it is news if it is needed again.
    # That holds for a whole choice: the ways that were not taken are not dropped.
    known = [
        each
        for each in earlier
        if each.kind not in TO_DO
        or after.activity is None
        or all(step.activity != after.activity for step in each.steps)
    ]
    new = [each for each in now if each not in known]
    settled = {after.activity, *_activities(new)}
    still_to_do = {step.event for each in now if each.kind in TO_DO for step in each.steps}
    gone = {
        (step.kind in TO_DO, step.event): step
        for each in known
        if each not in now and _is_withdrawn(each, after)
        for step in each.steps
        if step.activity not in settled and not (step.kind in TO_DO and step.event in still_to_do)
    }.values()
    still_banned = _activities(each for each in now if each.kind == "Banned")
    lifted = [
        each._replace(caveats=(_OTHER_BANS,) if each.activity in still_banned else ())
        for each in gone
        if each.kind == "Banned"
    ]
    # All that is left of a choice replaces it, and must not seem to come on top of it.
    was_optional = _in_choices(earlier) - _in_choices(now)
    new = [
        each.with_caveat(_NO_CHOICE)
        if isinstance(each, Advice) and each.kind in TO_DO and each.event in was_optional
        else each
        for each in new
    ]
    return Changes(new, [each for each in gone if each.kind != "Banned"], lifted)


def _is_withdrawn(item: Advice | Choice, after: Assessment) -> bool:
    """Whether advice that `after` no longer has may be reported as dropped or lifted."""
    # In trace mode a lost rule asks for nothing more, but its drug is as needed, or as harmful.
    if not set(item.because).isdisjoint(lost_in(after)):
        return False
    owed = [n for n in item.because if after.components.get(n) is Verdict.TEMPORARILY_VIOLATED]
    if item.kind in TO_DO:
        return after.exact or not owed  # a search that was cut short may have missed it
    # While a breach stands, no event can cause it again. That makes none of them safe.
    is_in_breach = any(name in after.breaches for name in owed)
    return not is_in_breach and (after.exact or item.kind == "Banned")


def _activities(items: Iterable[Advice | Choice]) -> set[str | None]:
    return {step.activity for item in items for step in item.steps}


def _in_choices(items: Iterable[Advice | Choice]) -> set[tuple[str | None, str | None]]:
    return {step.event for item in items if isinstance(item, Choice) for step in item.steps}


def plan_in_order(
    plan: Iterable[PlanStep], recommended: Iterable[Recommendation]
) -> list[tuple[PlanStep, str | None]]:
    """The steps as people should read them, each with the time by which it ends a course.

    A plan takes every step as early as it may. Read so, it would stop an antibiotic on its first
    day, and therefore such steps go last.
    """
    ends = [each for each in recommended if each.ends_course]
    dated = [
        (
            step,
            next(
                (
                    e.due
                    for e in ends
                    if (e.activity, e.example) == (step.activity, step.attributes)
                ),
                None,
            ),
        )
        for step in plan
    ]
    return sorted(dated, key=lambda each: each[1] is not None)


def urgent_in(assessment: Assessment) -> list[str]:
    """The components whose standing breach the advice ends, in the order of that advice."""
    names = (name for each in assessment.recommended if each.urgent for name in each.because)
    return [name for name in dict.fromkeys(names) if name in assessment.breaches]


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
