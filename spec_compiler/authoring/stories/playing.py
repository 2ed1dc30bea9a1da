"""Plays a story, and words whatever differs as the lines that would have been right."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from spec_compiler.authoring.stories.model import (
    COSTS,
    Act,
    Advised,
    Alerted,
    Claim,
    Details,
    Planned,
    Priced,
    Step,
    Story,
    Unproven,
    Warned,
    WayOut,
)
from spec_compiler.authoring.stories.phrases import (
    NOTHING,
    written_act,
    written_components,
    written_time,
)
from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.formulas import Atom
from spec_compiler.model.pairings import SECOND
from spec_compiler.model.relations import holds, reading, references, weakened
from spec_compiler.model.times import microseconds, moment_at, parsed, stamp
from spec_compiler.monitor.case import CaseState
from spec_compiler.monitor.monitor import Monitor
from spec_compiler.monitor.records import Assessment, Event
from spec_compiler.planner.records import Avoidance, Ban, Recommendation
from spec_compiler.readers.expressions import parse_typed

_START = microseconds(datetime(2026, 1, 5, tzinfo=UTC))
_CASE = "story"
_TIMES = ("due", "not before", "until")

Entry = Recommendation | Avoidance | Ban


class Failure(NamedTuple):
    where: Location
    step: str
    expected: list[str]
    came: list[str]


def play(story: Story, monitor: Monitor) -> Iterator[Failure]:
    state, latest = CaseState(), None
    for step in story.steps:
        if step.action == "wait":
            state, new = monitor.advance(state, _CASE, moment_at(_START + step.time))
        else:
            state, new = monitor.step(state, _event(step))
        latest = new[-1] if new else latest
        assert latest is not None, "a story begins with an event"
        yield from _news(step, new, latest)
        for claim, text, where in step.expectations:
            if came := _instead(claim, latest, step.time, where):
                yield Failure(where, step.text, [text], came)


def _event(step: Step) -> Event:
    timestamp = stamp(_START + step.time)
    if isinstance(step.action, Act):
        return Event(_CASE, *step.action, timestamp)
    return Event(_CASE, timestamp=timestamp, end=True)


def _news(step: Step, new: Sequence[Assessment], latest: Assessment) -> Iterator[Failure]:
    """Alerts, warnings and doubt must all be foreseen."""
    alerts = [Alerted(a.kind, frozenset(a.components)) for each in new for a in each.alerts]
    expected = [each for each in step.expectations if isinstance(each.claim, Alerted)]
    came = [f"{a.kind.replace('_', ' ')}: {written_components(a.components)}" for a in alerts]
    claims = [each.claim for each in expected]
    if len(claims) != len(alerts) or any(claims.count(a) != alerts.count(a) for a in alerts):
        texts = [each.text for each in expected]
        yield Failure(step.where, step.text, texts or ["no alert"], came or ["no alert"])

    warnings = [warning for each in new for warning in each.warnings]
    foreseen = {e.claim.words: e.text for e in step.expectations if isinstance(e.claim, Warned)}
    pairs = [(words, warning) for words in foreseen for warning in warnings if words in warning]
    if {a for a, _ in pairs} != set(foreseen) or {b for _, b in pairs} != set(warnings):
        came = [f"warning: {each}" for each in warnings] or ["no warning"]
        yield Failure(step.where, step.text, [*foreseen.values()] or ["no warning"], came)

    allowed = any(isinstance(each.claim, Unproven) for each in step.expectations)
    if not allowed and not all(each.exact for each in new):
        yield Failure(step.where, step.text, ["an exact answer"], ["exact: no"])
    elif allowed and all(each.exact for each in (*new, latest)):
        yield Failure(step.where, step.text, ["exact: no"], ["an exact answer"])


def _instead(claim: Claim, latest: Assessment, now: int, where: Location) -> list[str]:
    """What came instead; nothing if the claim holds."""
    match claim:
        case Advised(kind, _, _, wanted):
            entries = _entries(kind, latest, now)
            fitting = [each for each in entries if _fits(claim, each, where)]
            if bool(fitting) != wanted:
                shown = [*map(_written_entry, fitting or entries)] or [NOTHING]
                return [f"{kind}: {each}" for each in shown]
        case Priced(kind, cost):
            if (true_cost := getattr(latest, COSTS[kind])) != cost:
                return [f"{kind}: {true_cost}"]
        case Planned(acts):
            plan = [Act(each.activity, each.attributes) for each in latest.plan]
            if len(plan) != len(acts) or not all(map(_is_part_of, acts, plan)):
                return [f"plan: {', '.join(map(written_act, plan)) or NOTHING}"]
        case WayOut(give_up, cost):
            options = {frozenset(each.give_up): each.cost for each in latest.options}
            if give_up not in options or cost not in (None, options[give_up]):
                ways = [f"way out: {written_components(g)}, cost {c}" for g, c in options.items()]
                return ways or ["nothing has to be given up"]
    return []


def _entries(kind: str, latest: Assessment, now: int) -> list[Entry]:
    if kind in ("recommended", "overdue"):
        return [each for each in latest.recommended if each.overdue or kind == "recommended"]
    # No new assessment says that a ban has run out.
    entries: Sequence[Avoidance | Ban] = latest.avoid if kind == "avoid" else latest.banned
    return [each for each in entries if each.until is None or now <= _offset(each.until)]


def _fits(claim: Advised, entry: Entry, where: Location) -> bool:
    if claim.act is None:
        return True
    return (
        entry.activity == claim.act.activity
        and claim.details.items() <= _details(entry).items()
        and _covers(entry, claim.act, where)
    )


def _covers(entry: Entry, act: Act, where: Location) -> bool:
    """Whether the entry is about events with these values, for some choice of the others."""
    if entry.when is None or _is_part_of(act, Act(entry.activity, entry.example)):
        return True
    try:
        condition = parse_typed("condition", entry.when, where)
    except SpecificationError:  # only a guard can compare values with each other
        condition = parse_typed("guard", entry.when, where)

    def is_open(atom: Atom) -> bool:
        return any(each.attribute not in act.values for each in references(atom))

    return holds(weakened(condition, is_open), reading(act.values, {}))


def _is_part_of(part: Act, whole: Act) -> bool:
    return part.activity == whole.activity and part.values.items() <= whole.values.items()


def _details(entry: Entry) -> Details:
    details: dict[str, int | str | frozenset[str]] = {}
    if entry.when is not None:
        details["when"] = " ".join(entry.when.split())
    for name in _TIMES:
        if timestamp := getattr(entry, name.replace(" ", "_"), None):
            details[name] = _offset(timestamp) // SECOND * SECOND  # a ban ends just past its bound
    if isinstance(entry, Avoidance):
        details["best cost"] = entry.cost_best
    if entry.because:
        details["because"] = frozenset(entry.because)
    return details


def _written_entry(entry: Entry) -> str:
    words = [written_act(Act(entry.activity, {}))]
    for name, value in _details(entry).items():
        if isinstance(value, frozenset):
            value = written_components(value)
        elif isinstance(value, int) and name in _TIMES:
            value = written_time(value)
        words.append(f"{name} {value}")
    return ", ".join(words)


def _offset(timestamp: str) -> int:
    return microseconds(parsed(timestamp)) - _START
