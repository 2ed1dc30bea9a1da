"""What a log does not say about itself, and so its user has to."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Literal

Lifecycle = Literal["complete", "start", "all"]
Note = Callable[[str], None]
"""Tells the user what was assumed or left out."""


@dataclass(frozen=True, slots=True)
class LogOptions:
    """`None` is worked out from the log."""

    lifecycle: Lifecycle = "complete"
    encoding: str | None = None
    separator: str | None = None
    case_column: str | None = None
    activity_column: str | None = None
    time_column: str | None = None
    lifecycle_column: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    timezone: tzinfo = UTC
    """Of times without an offset, to put them in order. Their text stays as it is."""


def commonest(counts: Counter[str]) -> str:
    """Names with their counts, for a note."""
    return ", ".join(f"{name[:40]} ({count:,})" for name, count in counts.most_common(12))
