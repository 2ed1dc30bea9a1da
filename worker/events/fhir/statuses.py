"""Whether what a resource tells of has happened, and when, as STU3, R4 and R5 spell it."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from datetime import datetime, timedelta

from spec_compiler import EventError
from spec_compiler.internal import as_number, microseconds, parsed
from worker.events.feeds.items import Rank, Stage, Status
from worker.events.fhir.elements import Json, field, items, one_or_more, text, time, words

_GROUPS = {
    (Status.VOID, Stage.PROVISIONAL): "draft preparation registered intended planned proposed",
    (
        Status.VOID,
        Stage.AMENDED,
    ): "entered-in-error cancelled not-done not-taken cannot-be-obtained",
    (Status.STANDS, Stage.PROVISIONAL): "preliminary partial",
    (Status.STANDS, Stage.FINAL): (
        "active in-progress final recorded unknown arrived triaged onleave"
    ),
    (Status.STANDS, Stage.AMENDED): "amended corrected appended modified",
    (Status.PAUSED, Stage.FINAL): "on-hold suspended",
    (
        Status.ENDED,
        Stage.AMENDED,
    ): "stopped completed ended aborted finished discharged discontinued",
}
_STATUSES = {word: meaning for meaning, listed in _GROUPS.items() for word in listed.split()}
_CLINICAL = {
    **dict.fromkeys(("inactive", "remission", "resolved"), Status.ENDED),
    **dict.fromkeys(("recurrence", "relapse"), Status.RESUMED),
}
_NO_ORDERS = {"proposal", "plan", "option"}
_DENIALS = ("doNotPerform", "notGiven", "notDone", "wasNotGiven", "wasNotTaken", "notPerformed")
_WITHHELD = {"masked", "as-text", "positive-infinity", "negative-infinity"}
"""Reasons for having no value that still mean that the test was done."""

_STARTS = (
    *("effectiveDateTime", "effectiveInstant", "effectivePeriod", "effectiveTiming"),
    # R5 has it both ways.
    *(f"{name}{kind}" for name in ("occurrence", "occurence") for kind in ("DateTime", "Period")),
    *("issued", "authoredOn", "performedDateTime", "performedPeriod", "onsetDateTime"),
    *("onsetPeriod", "recordedDate", "period", "actualPeriod", "assertedDate", "dateAsserted"),
)
_LASTING = (
    *("effectivePeriod", "occurrencePeriod", "occurencePeriod", "performedPeriod", "period"),
    *("actualPeriod", "effectiveDosePeriod"),
)
_DAYS_IN = {"h": 1 / 24, "d": 1, "day": 1, "days": 1, "wk": 7, "mo": 30}
_UNREAD = ("contained", "text", "extension", "meta")


def status_of(resource: Json, *, drafts: bool = False) -> tuple[Status, Stage]:
    """With `drafts`, an order that is only being considered counts as given."""
    given = text(resource, "status").strip().lower() or "unknown"
    if given not in _STATUSES:
        raise EventError(f"the status {given[:40]!r} is none of FHIR's")
    status, stage = _STATUSES[given]
    verification = words(resource, "verificationStatus")
    if "entered-in-error" in verification:
        return Status.VOID, Stage.AMENDED
    may_be_denied = not resource.keys().isdisjoint((*_DENIALS, "focus", "taken", "adherence"))
    if verification & {"refuted", "differential"} or (may_be_denied and _is_denied(resource)):
        return Status.VOID, stage
    if drafts and stage is Stage.PROVISIONAL and resource["resourceType"] != "Observation":
        return Status.STANDS, stage
    if status is Status.VOID or (not drafts and words(resource, "intent") & _NO_ORDERS):
        return Status.VOID, stage
    if resource["resourceType"] == "Encounter" and status is Status.PAUSED:
        return Status.STANDS, stage
    return _course(resource) or status, stage


def _course(resource: Json) -> Status | None:
    """As a diagnosis or an allergy, and a statement in R5, tell it apart from their status."""
    adherence = words(field(resource, "adherence", dict), "code")
    if any(each.startswith("stopped") for each in adherence):
        return Status.ENDED
    if any(each.startswith("on-hold") for each in adherence):
        return Status.PAUSED
    if clinical := words(resource, "clinicalStatus"):
        return next((_CLINICAL[each] for each in sorted(clinical) if each in _CLINICAL), None)
    abated = resource["resourceType"] == "Condition" and any(
        name.startswith("abatement") and value for name, value in resource.items()
    )
    return Status.ENDED if abated else None


def _is_denied(resource: Json) -> bool:
    focus = {text(each, "reference") for each in one_or_more(resource, "focus")}
    subject = text(field(resource, "subject", dict), "reference")
    return (
        any(field(resource, name, bool) for name in _DENIALS)
        or "n" in words(resource, "taken")
        or "not-taking" in words(field(resource, "adherence", dict), "code")
        or any(not each or not f"/{subject}".endswith(f"/{each}") for each in focus)
    )


def has_no_result(holder: Json) -> bool:
    """Whether an observation or a component says that there is none."""
    reasons = words(holder, "dataAbsentReason")
    return bool(reasons) and value_name(holder) is None and reasons.isdisjoint(_WITHHELD)


def value_name(holder: Json) -> str | None:
    return next((k for k, v in holder.items() if k.startswith("value") and v is not None), None)


def check_modifiers(element: Json, harmless: Collection[str]) -> None:
    """FHIR forbids reading past a modifier that one does not know: it may say "not given"."""
    for each in items(element, "modifierExtension"):
        if (url := text(each, "url")) not in harmless:
            raise EventError(
                f"the modifierExtension {url[:200]!r} may change what it means; if it does not, "
                "list it under harmless_modifiers in [fhir]"
            )
    if (rules := text(element, "implicitRules")) and rules not in harmless:
        raise EventError(f"it was made under the implicitRules {rules[:200]!r}, which are unknown")
    for name, value in element.items():
        for inner in () if name in _UNREAD else value if isinstance(value, list) else [value]:
            if isinstance(inner, dict):
                check_modifiers(inner, harmless)


def rank_of(resource: Json, stage: Stage = Stage.FINAL) -> Rank:
    meta = field(resource, "meta", dict)
    number = text(meta, "versionId")
    made = time(meta, "lastUpdated") or (None if number else time(resource, "issued"))
    return Rank(
        microseconds(parsed(made)) if made else None,
        int(number) if number.isascii() and number.isdigit() and len(number) < 19 else None,
        stage,
    )


def time_of(resource: Json) -> str | None:
    """A period counts from its start."""
    return next(
        filter(None, (_start(resource, name) for name in _STARTS if name in resource)), None
    )


def _start(resource: Json, name: str) -> str | None:
    if name.lower().endswith("period"):
        period = field(resource, name, dict)
        return time(period, "start") or time(period, "end")
    if name.endswith("Timing"):
        timing = field(resource, name, dict)
        events = field(timing, "event", list) or [None]
        bounds = field(field(timing, "repeat", dict), "boundsPeriod", dict)
        return time({"event": events[0]}, "event") or time(bounds, "start")
    return time(resource, name)


def changed_at(resource: Json) -> str | None:
    return time(resource, "statusChanged") or time(field(resource, "meta", dict), "lastUpdated")


def end_of(resource: Json, start: str | None) -> str | None:
    """When it ended, or was meant to."""
    if end := next(filter(None, _ends(resource, start)), None):
        # Until a day means through that day.
        return f"{end}T23:59:59" if len(end) == len("2026-01-01") else end
    is_an_act = resource["resourceType"] in ("MedicationAdministration", "Procedure")
    return start if is_an_act and resource.keys().isdisjoint(_LASTING) else None


def _ends(resource: Json, start: str | None) -> Iterator[str | None]:
    yield time(resource, "abatementDateTime")
    abatement = field(resource, "abatementPeriod", dict)
    yield time(abatement, "end") or time(abatement, "start")
    yield from (time(field(resource, name, dict), "end") for name in _LASTING)
    steps = [
        field(field(each, "timing", dict), "repeat", dict)
        for each in items(resource, "dosageInstruction")
    ]
    bounds = [time(field(each, "boundsPeriod", dict), "end") for each in steps]
    if bounds and all(bounds):
        yield max(filter(None, bounds), key=parsed)
    if len(steps) == 1:
        yield _after(start, field(steps[0], "boundsDuration", dict))
    dispensing = field(resource, "dispenseRequest", dict) or {}
    if not dispensing.get("numberOfRepeatsAllowed"):
        yield _after(start, field(dispensing, "expectedSupplyDuration", dict))
    yield time(field(dispensing, "validityPeriod", dict), "end")


def _after(start: str | None, duration: Json | None) -> str | None:
    length = as_number((duration or {}).get("value"))
    days = _DAYS_IN.get(text(duration, "code") or text(duration, "unit"))
    if start and length and days:
        with suppress(OverflowError):  # then it is as good as endless
            return (datetime.fromisoformat(start) + timedelta(days=length * days)).isoformat()
    return None
