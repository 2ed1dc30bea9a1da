"""Works out which entries stand, and from which page on a revision has to start again.

Whether an entry is struck depends only on the entries that name its id, so the order in which they
arrive does not matter. Pages are read as they are needed.
"""

from collections import defaultdict
from operator import attrgetter

from spec_compiler.errors import EventError
from spec_compiler.monitor.history.entries import Entry, Told, items_in
from spec_compiler.monitor.history.pages import History, Limits, Shelf


class TooOldError(EventError):
    """What a record would revise has been folded into the case's state."""


class Chart:
    def __init__(self, history: History, shelf: Shelf, limits: Limits) -> None:
        self.start = history.open
        """The first page that has to be written again."""
        self.warnings: list[str] = []
        self._history = history
        self._shelf = shelf
        self._limits = limits
        self._pages: dict[int, list[Entry | Told]] = {}
        self._page_of: dict[int, int] = {}
        """By the entry's identity."""
        self._bearers: dict[str, list[Entry]] = defaultdict(list)
        self._strikers: dict[str, list[Entry]] = defaultdict(list)

    def is_retry(self, entry: Entry) -> bool:
        """Cases that were merged may have numbered their events alike."""
        if entry.retracts is not None:
            self._read_about(entry.retracts)
            if any(e.retracts and e.source == entry.source for e in self._strikers[entry.retracts]):
                return True
        if (name := entry.id or entry.replaces) is None:
            return False
        if keeps_id := entry.replaces == name:
            name = self._last_heir(entry, name)
        is_folded, bearers = self._read_about(name), self._bearers[name]
        own = [each for each in bearers if each.source == entry.source]
        if keeps_id:
            latest = max(own, key=attrgetter("version"), default=None)
            return latest is not None and _says_the_same(entry, latest)
        originals = [each for each in bearers if not each.version]
        if any(_says_the_same(entry, each) for each in originals):
            return True
        if any(each.source == entry.source for each in originals):
            differs = not any(_says_the_same(entry, each) for each in own)
        elif is_folded and entry.source is None:
            differs = entry.timestamp is not None and entry.time > self._held_since()
        else:
            return False
        if differs:
            self.warnings.append(
                f"the id {entry.id!r} is known, so the record was taken for a retry, though it "
                f'differed; to correct an event, send "replaces": "{entry.id}"'
            )
        return True

    def is_struck(self, entry: Entry) -> bool:
        """Whether something that came before it names it."""
        name = entry.id or ""
        return bool(self._strikers[name]) or any(each.version for each in self._bearers[name])

    def admit(self, entry: Entry) -> None:
        """Raises `EventError`, and then has changed nothing."""
        if (named := entry.retracts or entry.replaces) is not None:
            self._check(entry, named)
        if entry.retracts is None and not (entry.replaces and entry.timestamp is None):
            self._make_room(entry.time)
        if entry.replaces is not None:
            self._succeed(entry, entry.replaces)
        self._add(entry)
        if entry.struck:
            self.warnings.append(f"the event had been {entry.struck} before it arrived")

    def adopt(self, entry: Entry) -> None:
        """Takes one from the chart of a merged case, where all that it names was worked out."""
        if entry.id is not None:
            self._read_about(entry.id)
            others = (each for each in self._bearers[entry.id] if each.source != entry.source)
            if any(_says_the_same(entry, each) for each in others):
                return
        if entry.retracts is None:
            self._make_room(entry.time)
        self._add(entry)

    def postpone_end(self, time: int, order: int) -> None:
        """If an end without a timestamp closed the case, it comes after what happened by `time`."""
        for number in range(self._history.open, self._history.first - 1, -1):
            ends = [e for e in self._read(number) if isinstance(e, Entry) and e.is_undated_end]
            if ends and ends[-1].time >= self._history.latest:
                end = ends[-1]
                end.origin, end.time, end.order = end.cause, max(time, end.time), order
                self._touch(end)
            if ends or self._history.page(number, self._shelf).since < self._history.latest:
                return

    def contents(self) -> tuple[list[Entry], list[Told]]:
        """From `start` on, each in the order of time."""
        pages = range(self.start, self._history.open + 1)
        items = [each for number in pages for each in self._read(number)]
        return (
            sorted((e for e in items if isinstance(e, Entry)), key=attrgetter("time", "order")),
            sorted((each for each in items if isinstance(each, Told)), key=attrgetter("time")),
        )

    def _check(self, entry: Entry, named: str) -> None:
        is_folded, targets = self._read_about(named), self._targets(entry, named)
        if is_folded and not targets:
            raise self._too_old(f"the event {named!r}")
        if any(each.retracts for each in targets):
            raise EventError(
                f"{named!r} is a retraction, which cannot be undone; send its event again under "
                "a new id"
            )
        if not targets:
            self.warnings.append(
                f"no event with the id {named!r} is in the case's history; this holds for it if "
                "it still comes"
            )
        elif entry.retracts and all(each.struck == "replaced" for each in targets):
            self.warnings.append(f"{named!r} had been replaced, and its replacement still stands")

    def _succeed(self, entry: Entry, named: str) -> None:
        """A second correction of an event replaces the first. One without an id takes over one."""
        keeps_id = entry.id in (None, named)
        entry.replaces = named = self._last_heir(entry, named)
        targets = self._targets(entry, named)
        if keeps_id:
            entry.id, entry.source = named, targets[0].source if targets else entry.source
            entry.version = 1 + max((each.version for each in targets), default=0)
        entry.origin = targets[0].cause if targets else f"{entry.source}\0{named}"

    def _last_heir(self, entry: Entry, name: str) -> str:
        """The id of what now stands instead of the event that `entry` names."""
        seen = set()
        while name not in seen:
            seen.add(name)
            self._read_about(name)
            targets = self._targets(entry, name)
            heirs = (s for s in self._strikers[name] if self._targets(s, name) == targets)
            name = next((each.id for each in heirs if each.replaces and each.id), name)
        return name

    def _add(self, entry: Entry) -> None:
        self._read(self._history.open).append(entry)
        self._note(entry, self._history.open)
        for name in (entry.target, entry.id):
            if name is not None:
                self._read_about(name)
                self._settle(name, set())

    def _settle(self, name: str, seen: set[str]) -> None:
        """Strikes the entries with that id, and gives their places to their replacements."""
        seen.add(name)
        for bearer in sorted(self._bearers[name], key=attrgetter("version")):
            strikers = [s for s in self._strikers[name] if bearer in self._targets(s, name)]
            strikers += [
                each
                for each in self._bearers[name]
                if each.source == bearer.source and each.version > bearer.version
            ]
            was, bearer.struck = bearer.struck, "replaced" if strikers else None
            if any(each.retracts for each in strikers):
                bearer.struck = "retracted"
            if bearer.struck != was:
                self._touch(bearer)
            for heir in strikers:
                if heir.replaces and self._inherit(heir, bearer) and heir.id not in seen:
                    assert heir.id is not None, "a replacement has or takes over an id"
                    self._read_about(heir.id)
                    self._settle(heir.id, seen)

    def _inherit(self, heir: Entry, bearer: Entry) -> bool:
        """Says whether the replacement has moved."""
        if heir.timestamp is not None and heir.time != bearer.time:
            return False
        place = (bearer.time, bearer.order, heir.timestamp or bearer.timestamp)
        if place == (heir.time, heir.order, heir.timestamp):
            return False
        heir.time, heir.order, heir.timestamp = place
        self._touch(heir)
        self._touch(bearer)
        return True

    def _targets(self, striker: Entry, name: str) -> list[Entry]:
        """Those that were charted under the same case, if there are any."""
        bearers = self._bearers[name]
        return [each for each in bearers if each.source == striker.source] or bearers

    def _make_room(self, time: int) -> None:
        history, number = self._history, self.start
        if history.first and time < self._held_since():
            raise self._too_old("the event")
        while number > history.first and time < history.page(number, self._shelf).since:
            number -= 1
        self.start = number

    def _touch(self, entry: Entry) -> None:
        self.start = min(self.start, self._page_of[id(entry)])

    def _held_since(self) -> int:
        return self._history.page(self._history.first, self._shelf).since

    def _too_old(self, what: str) -> TooOldError:
        return TooOldError(f"{what} is older than the history that is kept: {self._limits}")

    def _read_about(self, name: str) -> bool:
        """Reads the pages that mention an id, and says whether a folded one did."""
        numbers = list(self._history.pages_with(name, self._shelf))
        for number in numbers:
            if number >= self._history.first:
                self._read(number)
        return any(number < self._history.first for number in numbers)

    def _read(self, number: int) -> list[Entry | Told]:
        if number not in self._pages:
            self._pages[number] = list(items_in(self._history.page(number, self._shelf).body))
            for each in self._pages[number]:
                if isinstance(each, Entry):
                    self._note(each, number)
        return self._pages[number]

    def _note(self, entry: Entry, page: int) -> None:
        self._page_of[id(entry)] = page
        if entry.id is not None:
            self._bearers[entry.id].append(entry)
        if entry.target is not None:
            self._strikers[entry.target].append(entry)


def _says_the_same(new: Entry, known: Entry) -> bool:
    """A retry may lack the timestamp that the first was given. Values count as they are stored."""
    if new.timestamp is not None and new.retracts is None and new.time != known.time:
        return False
    (stored,) = items_in(new.pack())
    content = attrgetter("activity", "attributes", "end", "retracts", "override")
    return bool(content(stored) == content(known))
