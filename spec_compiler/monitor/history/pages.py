"""A history is cut into short pages in the order of time, each with the state that it began in.

Only the last, open page is part of the case's own state, so an event in order writes the same
amount however long the case is. The others lie on a `Shelf`, and change only in a revision.

A page is the MessagePack array `[format, ids, since, until, opening, entries, body]`. When it is
folded only its first four fields are left, to tell an event that is too old from one to come.
"""

from array import array
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import msgpack
from msgspec import Struct
from msgspec.structs import astuple, replace
from xxhash import xxh3_64_digest

from spec_compiler.errors import StateError
from spec_compiler.monitor.history.entries import NEVER, Entry
from spec_compiler.monitor.packing import packed

FORMAT = 1

PAGE_ENTRIES = 16
PAGE_BYTES = 2_048

_PAGES_IN_AN_AGE = 30
"""A page spans at most this share of the age limit, so that little is kept beyond it."""

_FEWEST_STUBS = 64
_DIGEST = 6
_PAGE_BITS = 16


class Limits(NamedTuple):
    age: int
    """In microseconds before the case's latest event."""
    events: int

    def __str__(self) -> str:
        days = self.age / 86_400e6
        return f"{days:g} days before the case's latest event, or {self.events:,} events"


class Page(Struct, frozen=True, gc=False):
    ids: bytes = b""
    """Digests of the ids that its entries bear or strike, end to end."""
    since: int = NEVER
    """The earliest time that an event can have, and still follow `opening`."""
    until: int = NEVER
    """The time of the case's latest event when the page was closed."""
    opening: bytes = b""
    """The packed state before its first entry. Empty at the start of the case."""
    entries: int = 0
    body: bytes = b""

    def pack(self) -> bytes:
        return packed((FORMAT, *astuple(self)))

    @staticmethod
    def unpack(data: bytes) -> "Page":
        try:
            version, *fields = msgpack.unpackb(data)
            if version > FORMAT:
                raise StateError(f"a history has format {version}, which a later release wrote")
            return Page(*fields)
        except (ValueError, TypeError) as error:
            raise StateError(f"a page of a history is damaged: {error}") from None


class Shelf(Struct, frozen=True, gc=False):
    """The closed pages by number: all in `pages`, or there only as far as `stored` is outdated."""

    pages: Mapping[int, bytes | None]
    index: "array[int]"
    """Sorted. Each is an id's digest, and then the last bits of its page's number."""
    stored: Callable[[int], bytes | None] | None = None

    @staticmethod
    def of(pages: Mapping[int, bytes]) -> "Shelf":
        return Shelf(pages, index_of(pages.items()))

    def page(self, number: int) -> Page:
        if (data := self._packed(number)) is None:
            raise StateError(f"page {number} of the case's history is missing")
        return Page.unpack(data)

    def changed(self, changes: Mapping[int, bytes | None]) -> "Shelf":
        pages, index = {**self.pages, **changes}, self.index[:]
        for number, data in changes.items():
            before, after = _marks(number, self._packed(number)), _marks(number, data)
            for mark in before - after:
                del index[bisect_left(index, mark)]
            for mark in after - before:
                insort(index, mark)
            if data is None and self.stored is None:
                del pages[number]
        return Shelf(pages, index, self.stored) if pages or self.stored else EMPTY_SHELF

    def mentions(self, digest: bytes) -> list[int]:
        """The last bits of the numbers of the pages that have it."""
        index, wanted, found = self.index, int.from_bytes(digest), []
        at = bisect_left(index, wanted << _PAGE_BITS)
        while at < len(index) and index[at] >> _PAGE_BITS == wanted:
            found.append(index[at] % (1 << _PAGE_BITS))
            at += 1
        return found

    def _packed(self, number: int) -> bytes | None:
        if number in self.pages or self.stored is None:
            return self.pages.get(number)
        return self.stored(number)


EMPTY_SHELF = Shelf({}, array("Q"))


def index_of(pages: Iterable[tuple[int, bytes]]) -> "array[int]":
    return array("Q", sorted(mark for page in pages for mark in _marks(*page)))


def _marks(number: int, data: bytes | None) -> set[int]:
    ids, place = Page.unpack(data).ids if data else b"", number % (1 << _PAGE_BITS)
    starts = range(0, len(ids), _DIGEST)
    return {int.from_bytes(ids[at : at + _DIGEST]) << _PAGE_BITS | place for at in starts}


def digest_of(event_id: str) -> bytes:
    return xxh3_64_digest(event_id.encode())[:_DIGEST]


class History(Struct, gc=False):
    """The open page, and what a case has to know of the others.

    A step changes a copy of its own. The one in a `CaseState` never changes.
    """

    behaviour: bytes
    """Of the automata that the pages' openings were written for."""

    ids: bytes = b""
    since: int = NEVER
    opening: bytes = b""
    entries: int = 0
    body: bytes = b""
    begun: int = NEVER
    """The case's latest time when the open page was begun, or else that of its first event."""

    oldest: int = 0
    first: int = 0
    open: int = 0
    """Page numbers. Those from `oldest` on are folded, and those from `first` on are whole."""
    shelved: int = 0
    """How many entries the whole pages have."""

    latest: int = NEVER
    """The time of the latest event that stands."""
    floor: int = NEVER
    """An event before this is late: a later one has been applied, or a later timer has rung."""
    clock: int = NEVER
    """A time that has come, though no event that stands may show it."""
    closed_at: int = NEVER
    """When an end without a timestamp was sent, if that is known."""
    arrivals: int = 0
    revisions: int = 0

    @property
    def now(self) -> int:
        return max(self.floor, self.clock)

    def add(self, entry: Entry) -> None:
        if entry.id is not None:
            self.ids += digest_of(entry.id)
        if (entry.replaces or entry.retracts) and entry.target:
            self.ids += digest_of(entry.target)
        self.body += entry.pack()
        self.entries += 1

    def reach(self, time: int) -> None:
        """An event that stands has been applied."""
        self.latest = self.floor = time
        if self.begun == NEVER:
            self.begun = time

    def is_full(self, time: int, limits: Limits) -> bool:
        """Whether what comes at `time` starts a new page."""
        return (
            self.entries >= PAGE_ENTRIES
            or len(self.body) >= PAGE_BYTES
            or NEVER < self.begun < time - limits.age // _PAGES_IN_AN_AGE
        )

    def turn(self, opening: bytes) -> dict[int, bytes | None]:
        """Closes the open page, and gives it for the shelf."""
        closed: dict[int, bytes | None] = {self.open: self._open_page().pack()}
        self.open += 1
        self.shelved += self.entries
        self._start(self.floor, opening)
        return closed

    def rewind(self, number: int, shelf: Shelf) -> dict[int, bytes | None]:
        """Goes back to the start of that page, and gives the changes for the shelf."""
        dropped = range(number, self.open)
        self.shelved -= sum(shelf.page(each).entries for each in dropped)
        page = self.page(number, shelf)
        self.open, self.floor = number, page.since
        self.latest = shelf.page(number - 1).until if number else NEVER
        self._start(page.since, page.opening)
        return dict.fromkeys(dropped)

    def fold(self, shelf: Shelf, limits: Limits, before: int = 0) -> Shelf:
        """Lets go of the pages that are past a limit, or `before` that number."""
        changes: dict[int, bytes | None] = {}
        while self.first < self.open:
            page = shelf.page(self.first)
            if (
                self.first >= before
                and page.until >= self.latest - limits.age
                and self.shelved - page.entries < limits.events
                and self.open - self.first <= limits.events
            ):
                break
            changes[self.first] = packed((FORMAT, page.ids, NEVER, page.until))
            self.shelved -= page.entries
            self.first += 1
        while self.first - self.oldest > max(_FEWEST_STUBS, limits.events // PAGE_ENTRIES):
            changes[self.oldest] = None
            self.oldest += 1
        return shelf.changed(changes) if changes else shelf

    def page(self, number: int, shelf: Shelf) -> Page:
        return self._open_page() if number == self.open else shelf.page(number)

    def may_know(self, event_id: str, shelf: Shelf) -> bool:
        """Is asked of every event, and nearly always says no."""
        digest, index = digest_of(event_id), shelf.index
        at = bisect_left(index, (wanted := int.from_bytes(digest)) << _PAGE_BITS)
        return (at < len(index) and index[at] >> _PAGE_BITS == wanted) or self.ids.find(digest) >= 0

    def pages_with(self, event_id: str, shelf: Shelf) -> Iterator[int]:
        """The numbers of those that may have an entry that bears or strikes it, folded or not."""
        digest, period = digest_of(event_id), 1 << _PAGE_BITS
        for place in shelf.mentions(digest):
            yield from range(self.oldest + (place - self.oldest) % period, self.open, period)
        if digest in self.ids:
            yield self.open

    def copy(self) -> "History":
        return replace(self)

    def _open_page(self) -> Page:
        return Page(self.ids, self.since, self.latest, self.opening, self.entries, self.body)

    def _start(self, since: int, opening: bytes) -> None:
        self.ids, self.entries, self.body = b"", 0, b""
        self.since, self.opening, self.begun = since, opening, self.latest
