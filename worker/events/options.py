"""What a log does not say about itself, and so its user has to."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Any, Literal, Protocol, TypeVar

from spec_compiler import EventError
from spec_compiler.internal import Compared

Lifecycle = Literal["complete", "start", "all"]
Note = Callable[[str], None]
"""Tells the user what was assumed or left out."""

Reject = Callable[[EventError], None]
"""Is told of a record that cannot be read. Unless it raises, the rest of the log is read."""

Progress = Callable[[int, int | None, str | None], None]
"""Takes how much is done, of how much if that is known, and the name of any preparatory stage."""


def stop_at(error: EventError) -> None:
    raise error


T_co = TypeVar("T_co", covariant=True)


class Countable(Sized, Iterable[T_co], Protocol[T_co]):
    """What a progress bar can follow."""


Track = Callable[[Countable[Any], str], Iterable[Any]]
"""Passes the items on, and shows how far the work of that name has got."""


def untracked(items: Countable[Any], _name: str) -> Iterable[Any]:
    return items


@dataclass(frozen=True, slots=True)
class LogOptions:
    """`None` is worked out from the log."""

    lifecycle: Lifecycle = "complete"
    encoding: str | None = None
    separator: str | None = None
    case_column: str | None = None
    activity_column: str | None = None
    time_column: str | Sequence[str] | None = None
    """One, or those that hold the parts of a time."""
    lifecycle_column: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    timezone: tzinfo = UTC
    """Of times without an offset, to put them in order. Their text stays as it is."""
    text_column: Sequence[str] = ()
    compared: Mapping[str, Compared] | None = None
    """By the log's name for each attribute that a rule tests. `None` without a specification."""
    closes: bool = True
    """Whether cases are closed when the log ends. Only then can one without events be told."""
    reject: Reject = stop_at


def commonest(counts: Counter[str]) -> str:
    """Names with their counts, for a note."""
    return ", ".join(f"{name[:40]} ({count:,})" for name, count in counts.most_common(12))
