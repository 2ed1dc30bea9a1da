"""What one version of a resource, or of a segment, says. Making one needs no memory of others."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import cmp_to_key
from typing import NamedTuple

import msgspec
from msgspec import Struct
from xxhash import xxh3_64_hexdigest

from spec_compiler import Event, EventError
from spec_compiler.internal import Location, Value, parsed
from worker.events.record import MAX_NAME_LENGTH


class Status(IntEnum):
    """Ledgers store these numbers."""

    UNCHANGED = 0
    """The message is about something else than whether it goes on."""
    STANDS = 1
    """If it was said to have ended, that was wrong."""
    RESUMED = 2
    PAUSED = 3
    ENDED = 4
    VOID = 5
    """It never happened, or not yet, or not to this patient."""


class Stage(IntEnum):
    PROVISIONAL = 0
    FINAL = 1
    AMENDED = 2


class Rank(NamedTuple):
    """Orders the versions of one thing, as far as they say."""

    made: int | None = None
    """In microseconds since 1970."""
    number: int | None = None
    stage: int = Stage.FINAL

    @property
    def is_blind(self) -> bool:
        return self.made is None and self.number is None

    def against(self, other: "Rank") -> int:
        """Negative if this one is older, and 0 if there is no telling."""
        for own, others in zip(self, other, strict=True):
            if own is not None and others is not None and own != others:
                return own - others
        return 0


def in_order(ranks: Sequence[Rank]) -> list[int]:
    """Their positions, the oldest first. On a tie they stay as they are."""

    def compare(one: int, other: int) -> int:
        return ranks[one].against(ranks[other])

    return sorted(range(len(ranks)), key=cmp_to_key(compare))


class Fact(Struct, frozen=True, gc=False, array_like=True, omit_defaults=True):
    """An event, but for its case, time and id."""

    activity: str
    labels: Mapping[str, Value] = {}
    """The attributes that say what it is, and that its end has too."""
    values: Mapping[str, Value] = {}
    """What was measured or given."""
    ended: str | None = None
    part: str = ""
    """The segment that said it, where several can speak of one order."""


class Person(Struct, frozen=True, gc=False, array_like=True):
    born: str | None = None
    """`YYYY`, `YYYY-MM` or `YYYY-MM-DD`."""
    sex: str | None = None

    def updated(self, newer: "Person") -> "Person":
        return Person(newer.born or self.born, newer.sex or self.sex)

    def age_at(self, timestamp: str | None) -> Value | None:
        """In whole years. Where only the year or the month of birth is known, it may be a range."""
        if self.born is None or timestamp is None:
            return None
        day, (year, *rest) = parsed(timestamp), map(int, self.born.split("-"))
        last, first = (*rest, 31)[:2] if rest else (12, 31), (*rest, 1, 1)[:2]
        least, most = (max(0, day.year - year - ((day.month, day.day) < b)) for b in (last, first))
        return most if least == most else f"{least}-{most}"


class Item(Struct, frozen=True, gc=False, kw_only=True):
    case_id: str
    key: str
    """The same for all versions of one thing in a case, and the id of its first event."""
    status: Status = Status.STANDS
    facts: tuple[Fact, ...] | None = ()
    """`None` leaves them as they were."""
    parts: tuple[str, ...] = ()
    """The facts of other parts stay too."""
    is_result: bool = False

    timestamp: str | None = None
    end: str | None = None
    """While it goes on, when it is meant to end."""
    changed: str | None = None
    """When this version took effect. It serves where a time of its own is missing."""

    rank: Rank = Rank()
    edition: str = ""
    """A digest that tells a retry from another version of the same rank."""
    identity: tuple[object, ...] = ()
    """What the ids of trace mode are made from, if not the key."""
    source: str | None = None
    """The server that has it. Equal keys of two servers are two things."""

    aliases: tuple[str, ...] = ()
    """Other keys for it, such as an order's number at the pharmacy."""
    series: str | None = None
    """Names those that are told apart only by their times, such as the results of one order."""
    amends: bool = False
    """If its key is new, it is about the latest of its series."""
    visit: str | None = None
    """What is stated anew for another visit happens again, as the case may have closed since."""
    roll: tuple[str, ...] | None = None
    """The keys of all that a list now has. Those that it had before have ended."""

    person: Person | None = None
    register: str | None = None
    """The server or authority that gave out the case id."""
    merge_into: str | None = None
    warnings: tuple[str, ...] = ()
    where: Location | None = None


class Charted(NamedTuple):
    event: Event
    warnings: tuple[str, ...] = ()


class Reading(Struct, gc=False):
    """All that comes of a resource or a message."""

    items: list[Item] = []
    doubts: list[EventError] = []
    """What may matter, but gives no event. The worker rejects it, and `replay` warns."""
    errors: list[EventError] = []
    unmapped: list[str] = []
    """The codes that no rule is for."""
    skipped: list[str] = []
    """The kinds of what is not mapped or did not happen."""


def case_id(name: str) -> str:
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise EventError(f"the case id must have 1 to {MAX_NAME_LENGTH:,} characters")
    return name


def digest(*content: object) -> str:
    return xxh3_64_hexdigest(msgspec.json.encode(content, order="sorted"))
