"""Plays a story, and words whatever differs as the lines that would have been right."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple, TypeVar

from spec_compiler.authoring.stories.covering import Covering
from spec_compiler.authoring.stories.model import (
    COSTS,
    Act,
    Advised,
    Alerted,
    Claim,
    Details,
    Either,
    Overridden,
    Overriding,
    Planned,
    Priced,
    Retraction,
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
from spec_compiler.errors import EventError, Location
from spec_compiler.model.pairings import SECOND
from spec_compiler.model.specification import Specification
from spec_compiler.model.times import microseconds, moment_at, parsed, stamp
from spec_compiler.monitor.case import CaseState
from spec_compiler.monitor.monitor import Monitor
from spec_compiler.monitor.records import Assessment, Event
from spec_compiler.planner.records import Avoidance, Ban, Recommendation

_START = microseconds(datetime(2026, 1, 5, tzinfo=UTC))
_CASE = "story"
_TIMES = ("due", "not before", "until")

Entry = Recommendation | Avoidance | Ban
Wanted = TypeVar("Wanted")
Found = TypeVar("Found")


class Failure(NamedTuple):
    where: Location
    step: str
    expected: list[str]
    came: list[str]


def play(story: Story, monitor: Monitor, specification: Specification) -> Iterator[Failure]:
    state, latest, now, covering = CaseState(), None, 0, Covering(specification)
    for step in story.steps:
        try:
            if step.action == "wait":
                state, new = monitor.advance(state, _CASE, moment_at(_START + step.time))
            else:
                state, new = monitor.step(state, _event(step))
        except EventError as error:
            yield Failure(step.where, step.text, ["that it is taken"], [f"refused: {error.cause}"])
            return
        latest, now = new[-1] if new else latest, max(now, step.time)
        assert latest is not None, "a story begins with an event"
        yield from _news(step, new, latest)
        for claim, text, where in step.expectations:
            if came := _instead(claim, latest, now, covering):
                yield Failure(where, step.text, [text], came)


def _event(step: Step) -> Event:
    record = partial(
        Event, _CASE, timestamp=stamp(_START + step.time), id=step.id, replaces=step.replaces
    )
    match step.action:
        case Act(activity, values):
            return record(activity, values)
        case Retraction(name):
            return record(retracts=name)
        case Overriding(component, until):
            end = None if until is None else stamp(_START + until)
            return record(override={"component": component, "reason": "a story", "until": end})
    return record(end=True)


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


def _instead(claim: Claim, latest: Assessment, now: int, covering: Covering) -> list[str]:
    """What came instead; nothing if the claim holds."""
    match claim:
        case Advised(kind, _, _, wanted):
            entries = _entries(kind, latest, now)
            fitting = [each for each in entries if _fits(claim, each, covering)]
            if bool(fitting) != wanted:
                shown = [*map(_written_entry, fitting or entries)] or [NOTHING]
                return [f"{kind}: {each}" for each in shown]
        case Either(wanted_ways):
            choices = [
                [[latest.recommended[position] for position in way] for way in each.ways]
                for each in latest.alternatives
            ]
            is_way = partial(_pair_off, fits=partial(_takes_in, covering=covering))
            is_offered = any(_pair_off(wanted_ways, each, is_way) for each in choices)
            if not is_offered and (wanted_ways or choices):
                shown = [*dict.fromkeys(map(_written_choice, choices))] or [NOTHING]
                return [f"either: {each}" for each in shown]
        case Priced(kind, cost):
            if (true_cost := getattr(latest, COSTS[kind])) != cost:
                return [f"{kind}: {true_cost}"]
        case Planned(acts):
            plan = [Act(each.activity, each.attributes) for each in latest.plan]
            if len(plan) != len(acts) or not all(map(covering.is_part_of, acts, plan)):
                return [f"plan: {', '.join(map(written_act, plan)) or NOTHING}"]
        case WayOut(give_up, cost):
            options = {frozenset(each.give_up): each.cost for each in latest.options}
            if give_up not in options or cost not in (None, options[give_up]):
                ways = [f"way out: {written_components(g)}, cost {c}" for g, c in options.items()]
                return ways or ["nothing has to be given up"]
        case Overridden(components):
            if components != set(latest.overridden):
                return [f"overridden: {written_components(latest.overridden) or NOTHING}"]
    return []


def _entries(kind: str, latest: Assessment, now: int) -> list[Entry]:
    if kind == "now":
        return [each for each in latest.recommended if each.urgent]
    if kind in ("recommended", "overdue"):
        return [each for each in latest.recommended if each.overdue or kind == "recommended"]
    # No new assessment says that a ban has run out.
    entries: Sequence[Avoidance | Ban] = latest.avoid if kind == "avoid" else latest.banned
    return [each for each in entries if each.until is None or now <= _offset(each.until)]


def _fits(claim: Advised, entry: Entry, covering: Covering) -> bool:
    if claim.act is None:
        return True
    return claim.details.items() <= _details(entry).items() and _takes_in(
        claim.act, entry, covering
    )


def _takes_in(act: Act, entry: Entry, covering: Covering) -> bool:
    return entry.activity == act.activity and covering.covers(
        entry.when, Act(entry.activity, entry.example), act
    )


def _pair_off(
    wanted: Sequence[Wanted], found: Sequence[Found], fits: Callable[[Wanted, Found], bool]
) -> bool:
    """Whether the two are equally long, and each item of either fits some item of the other."""
    table = [[fits(one, other) for other in found] for one in wanted]
    return len(wanted) == len(found) and all(map(any, [*table, *zip(*table, strict=True)]))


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


def _written_choice(ways: Sequence[Sequence[Recommendation]]) -> str:
    return " or ".join(
        " + ".join(written_act(Act(each.activity, each.example)) for each in way) for way in ways
    )


def _offset(timestamp: str) -> int:
    return microseconds(parsed(timestamp)) - _START
