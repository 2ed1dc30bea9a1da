"""What a feed left out or left in doubt, gathered so that a long one can be told in a few lines."""

import logging
from collections import Counter
from collections.abc import Iterable

from spec_compiler import EventError
from worker.events.feeds.items import Reading
from worker.events.options import Note, commonest

log = logging.getLogger(__name__)

MAX_CODES = 10_000
_WARNINGS_SHOWN = 50
_CODES_SHOWN = 20


class UnmappedLog:
    """A worker logs a code when it has come once, ten times, a hundred times and so on."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def add(self, codes: Iterable[str]) -> None:
        for code in codes:
            if _counted(self._counts, code) and str(self._counts[code]).rstrip("0") == "1":
                log.info("not mapped: %a (%s)", code, f"{self._counts[code]:,}")


def _counted(counts: Counter[str], code: str) -> bool:
    if has_room := code in counts or len(counts) < MAX_CODES:
        counts[code] += 1
    return has_room


class Remarks:
    def __init__(self, note: Note) -> None:
        self._note = note
        self._skipped: dict[str, Counter[str]] = {}
        self._unmapped: Counter[str] = Counter()
        self._warnings: Counter[str] = Counter()
        self._unshown = 0
        self._last = ""

    def add(self, reading: Reading, what: str) -> None:
        """`what` is the feed's word for the things that it skipped."""
        self._skipped.setdefault(what, Counter()).update(reading.skipped)
        for code in reading.unmapped:
            _counted(self._unmapped, code)
        for doubt in reading.doubts:
            self.doubt(doubt)

    def doubt(self, doubt: EventError) -> None:
        """Each is told, as each may be something that a rule has missed."""
        if str(doubt) != self._last:
            self._last = str(doubt)
            self._note(self._last)

    def warn(self, warning: str, about: EventError) -> None:
        """Tells the first with its place, and counts the rest."""
        if warning in self._warnings:
            self._warnings[warning] += 1
        elif len(self._warnings) < _WARNINGS_SHOWN:
            self._warnings[warning] = 0
            self._note(f"{about}: {warning}")
        else:
            self._unshown += 1

    def finish(self) -> None:
        for warning, more in self._warnings.items():
            if more:
                self._note(f"{more:,} more like this: {warning}")
        if self._unshown:
            self._note(f"{self._unshown:,} more warnings about the feed are not shown")
        for what, kinds in self._skipped.items():
            if kinds:
                self._note(
                    f"skipped {what} that are not mapped or did not happen: {commonest(kinds)}"
                )
        for code, count in self._unmapped.most_common(_CODES_SHOWN):
            self._note(f"not mapped: {code} ({count:,})")
        if (rarer := len(self._unmapped) - _CODES_SHOWN) > 0:
            self._note(f"not mapped: {rarer:,} rarer codes")
