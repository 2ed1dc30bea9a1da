"""Reads a file of stories: a title, then steps, each with what to expect after it."""

import re
from pathlib import Path
from typing import get_args

from spec_compiler.authoring.stories.model import (
    ADVICE,
    COSTS,
    Action,
    Advised,
    Alerted,
    Claim,
    Either,
    Expectation,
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
    Vocabulary,
    pieces,
    read_cost,
    read_time,
)
from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.specification import Specification
from spec_compiler.model.spelling import suggestion
from spec_compiler.monitor.records import AlertKind
from spec_compiler.readers.sources import Sources
from spec_compiler.readers.text import statements

# How soon is soon is a setting of the worker, and no part of a specification.
_ALERTS = [kind.replace("_", " ") for kind in get_args(AlertKind) if kind != "due_soon"]
_ADVICE = [*ADVICE, *(f"not {kind}" for kind in ADVICE)]
_KEYWORDS = (
    "story",
    *_ALERTS,
    *_ADVICE,
    "either",
    "plan",
    "way out",
    *COSTS,
    "overridden",
    "warning",
    "exact",
)
_DETAILS = {
    "recommended": ("when", "due", "not before", "because"),
    "now": ("when", "due", "not before", "because"),
    "overdue": ("when", "due", "not before", "because"),
    "avoid": ("when", "until", "best cost", "because"),
    "banned": ("when", "until", "because"),
}
_LABEL = re.compile(r",\s*(?:id|replaces)\s+[^\s,()\"]+$", re.IGNORECASE)
_AS_TYPED = str.maketrans("\u201c\u201d\u201e", '"""')
"""Undoes what a word processor makes of quotes."""


def read_stories(path: Path, specification: Specification) -> list[Story]:
    file, names = Location(str(path)), Vocabulary(specification)
    stories: list[Story] = []
    for line, where in statements(Sources().read(path), file):
        try:
            _take(line.translate(_AS_TYPED), where, stories, names)
        except SpecificationError as error:
            raise SpecificationError(error.cause, where) from None
    if not stories:
        raise SpecificationError("the file holds no story", file)
    for story in stories:
        if not story.steps:
            raise SpecificationError("nothing happens in this story", story.where)
        _check_ids(story)
    return stories


def _check_ids(story: Story) -> None:
    """A revision may come before its event, but one of no event at all would test nothing."""
    ids = [step.id for step in story.steps if step.id]
    for step in story.steps:
        name = step.action.id if isinstance(step.action, Retraction) else step.replaces
        if name is not None and name not in ids:
            hint = suggestion(name, ids) or f"; end that event's line with `, id {name}`"
            raise SpecificationError(
                f"no event of this story has the id {name!r}{hint}", step.where
            )


def _take(line: str, where: Location, stories: list[Story], names: Vocabulary) -> None:
    keyword, rest = (None, line) if line[0] in "+0123456789" else _keyword(line)
    if keyword == "story":
        stories.append(Story(rest, where))
        return
    if not stories:
        raise SpecificationError("begin with a title, such as `story: A dose comes too early`")
    steps = stories[-1].steps
    if keyword is None:
        steps.append(_step(line, where, steps, names))
    elif steps:
        claim = _claim(keyword, rest, steps[-1].time, names)
        steps[-1].expectations.append(Expectation(claim, line, where))
    else:
        raise SpecificationError("an expectation follows an event, such as `0h Admission`")


def _keyword(line: str) -> tuple[str, str]:
    written, colon, rest = line.partition(":")
    keyword = " ".join(written.lower().replace("_", " ").split())
    if not colon:
        raise SpecificationError(
            "expected an event with its time, such as `2h Admission`, or an expectation with a "
            f"colon, such as `recommended: ECG`, but found `{line[:80]}`"
        )
    if keyword not in _KEYWORDS:
        hint = suggestion(keyword, _KEYWORDS, 0.75) or f"; there are {', '.join(_KEYWORDS)}"
        if keyword.partition(" ")[0] in ("no", "not") and keyword.partition(" ")[2] in _ALERTS:
            hint = "; leave the line out, since any alert that is not listed fails the story"
        raise SpecificationError(f"no line starts with {written[:40]!r}{hint}")
    if not rest.strip():
        raise SpecificationError(f"something must follow `{keyword}:`")
    return keyword, rest.strip()


def _step(line: str, where: Location, earlier: list[Step], names: Vocabulary) -> Step:
    written, *rest = line.split(maxsplit=1)
    time = read_time(written.removesuffix(":"), earlier[-1].time if earlier else 0)
    if not rest:
        raise SpecificationError("the time needs an activity, `wait` or `close` after it")
    subject, ends = rest[0], list[str]()
    while not names.is_activity(subject) and (label := _LABEL.search(subject)):
        subject, ends = subject[: label.start()].rstrip(), [*ends, label[0][1:].strip()]
    action, labels = _action(subject, time, names), _details(ends, ("id", "replaces"))
    if action == "wait" and (not earlier or time < max(step.time for step in earlier)):
        raise SpecificationError("`wait` needs an event before it, and a time after theirs")
    if action == "wait" and labels:
        raise SpecificationError("`wait` is no record, so nothing can follow it")
    if "replaces" in labels or isinstance(action, Retraction | Overriding):
        names.require_continuous("a revision or an override")
    return Step(
        time, action, " ".join(line.split()), where, labels.get("id"), labels.get("replaces")
    )


def _action(text: str, now: int, names: Vocabulary) -> Action:
    if names.is_activity(text) or names.is_activity(text.partition("(")[0]):
        return names.act(text)
    match text.split(maxsplit=1):
        case [word] if word.lower() == "wait":
            return "wait"
        case [word] if word.lower() == "close":
            return "close"
        case [word, name] if word.lower() in ("retract", "retracts"):
            return Retraction(name)
        case [word, rest] if word.lower() == "override":
            name, *details = pieces(rest, ",")
            component, *others = names.components(name)
            if others:
                raise SpecificationError("give each override a line of its own")
            until = _details(details, ("until",)).get("until")
            return Overriding(component, None if until is None else read_time(until, now))
    return names.act(text)


def _claim(keyword: str, text: str, now: int, names: Vocabulary) -> Claim:
    if keyword in _ALERTS:
        return Alerted(keyword.replace(" ", "_"), names.components(text))
    if keyword in _ADVICE:
        return _advised(keyword, text, now, names)
    if keyword in COSTS:
        return Priced(keyword, read_cost(text))
    if keyword == "either":
        return _either(text, names)
    if keyword == "plan":
        return Planned(() if text.lower() == NOTHING else tuple(map(names.act, pieces(text, ","))))
    if keyword == "way out":
        given_up, *rest = pieces(text, ",")
        cost = _details(rest, ("cost",)).get("cost")
        return WayOut(names.components(given_up), None if cost is None else read_cost(cost))
    if keyword == "overridden":
        return Overridden(frozenset() if text.lower() == NOTHING else names.components(text))
    if keyword == "warning":
        return Warned(text)
    if text.lower() != "no":
        raise SpecificationError("only `exact: no` can be written; all else must be exact")
    return Unproven()


def _either(text: str, names: Vocabulary) -> Either:
    if text.lower() == NOTHING:
        return Either(())
    if len(ways := pieces(text, r"\sor\s")) < 2:
        raise SpecificationError("a choice has two or more ways, as in `either: X or Y + Z`")
    return Either(tuple(tuple(map(names.act, pieces(way, r"\s\+"))) for way in ways))


def _advised(keyword: str, text: str, now: int, names: Vocabulary) -> Advised:
    kind = keyword.removeprefix("not ")
    if text.lower() == NOTHING and kind == keyword:
        return Advised(kind, None, {}, wanted=False)
    subject, *rest = pieces(text, ",")
    if rest and kind != keyword:  # a slip in a detail would make it true
        raise SpecificationError(f"`{keyword}:` takes one activity, and nothing after a comma")

    def read(name: str, value: str) -> int | str | frozenset[str]:
        if name == "because":
            return names.components(value)
        if name == "when":
            return " ".join(value.split())
        return read_cost(value) if name == "best cost" else read_time(value, now)

    details = {name: read(name, value) for name, value in _details(rest, _DETAILS[kind]).items()}
    return Advised(kind, names.act(subject), details, wanted=kind == keyword)


def _details(written: list[str], allowed: tuple[str, ...]) -> dict[str, str]:
    details = {}
    for piece in written:
        if not (match := re.fullmatch(rf"({'|'.join(allowed)})\s+(.+)", piece, re.IGNORECASE)):
            raise SpecificationError(
                f"after a comma comes one of {', '.join(f'`{each} ...`' for each in allowed)}, "
                f"not `{piece[:40]}`; give each expectation a line of its own"
            )
        if (name := match[1].lower()) in details:
            raise SpecificationError(f"`{name}` is given twice")
        details[name] = match[2]
    return details
