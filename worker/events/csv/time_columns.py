"""Chooses the column, or the date and the time of day, that says when each event happened."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from worker.events.csv.dates import Shape, shape_of
from worker.events.csv.layout import MISSING, Table, folded
from worker.events.options import LogOptions, Note

_SAMPLE = 1_000

_TIMES = re.findall(
    r"\w+",
    "timetimestamp completetimestamp completetime endtimestamp endtime enddate completed "
    "timestamp eventtimestamp eventtime datetime time date starttimestamp starttime startdate",
)
"""Names that are taken at their word whatever the column holds, the likeliest first."""

_CLOCK_WORD = re.compile("timestamp|timeofday|time|hour|clock|uhrzeit|zeit|heure|hora|tijd")
_TIME_WORD = re.compile(f"{_CLOCK_WORD.pattern}|date|day|datum|fecha")
_FILLER = re.compile("event|activity|task|utc|local|(?:at|on|ts|dt)$")
_PHASES = {
    "": None,
    **dict.fromkeys(("start", "started", "begin"), "start"),
    **dict.fromkeys(("end", "ended", "stop", "finish", "finished"), "complete"),
    **dict.fromkeys(("complete", "completed", "completion"), "complete"),
}
_NO_EVENT_TIME = re.compile("duration|elapsed|wait|delay|length|total|taken|spent|birth|^dob$")


class Time(NamedTuple):
    columns: tuple[int, ...]
    """One, or a date and a time of day; and then any that has AM or PM, or the zone."""
    began: int | None = None
    """The time of day of the start, if the date is its own. An earlier end is on the next day."""


class _Column(NamedTuple):
    number: int
    name: str
    key: str
    shape: Shape
    cells: tuple[str, ...]

    @property
    def subject(self) -> str:
        """What it is the time of: `start` for `Start Date`, and nothing for `Timestamp`."""
        if self.key == "timetimestamp":  # as XES has it
            return "complete"
        subject = _FILLER.sub("", _TIME_WORD.sub("", self.key))
        return _PHASES.get(subject) or subject

    @property
    def is_usual(self) -> bool:
        return self.key in _TIMES or (self.shape != "other" and self.subject in _PHASES)


class _Candidate(NamedTuple):
    columns: tuple[_Column, ...]

    def __str__(self) -> str:
        return " with ".join(repr(each.name) for each in self.columns)

    @property
    def phase(self) -> str | None:
        return next(filter(None, (_PHASES.get(each.subject) for each in self.columns[::-1])), None)

    @property
    def has_clock(self) -> bool:
        return len(self.columns) > 1 or self.columns[0].shape == "moment"

    @property
    def is_usual(self) -> bool:
        return any(each.is_usual for each in self.columns)

    @property
    def is_guess(self) -> bool:
        """Whether nothing in their names says that its columns belong together."""
        subjects = {each.subject for each in self.columns}
        return len(subjects) > 1 and not subjects <= _PHASES.keys()

    @property
    def cells(self) -> list[tuple[str, ...]]:
        return list(zip(*(each.cells for each in self.columns), strict=True))


def time_columns(table: Table, options: LogOptions, note: Note) -> Time | None:
    """Goes by the names, and by what the first rows hold."""
    given = options.time_column or ()
    numbers = [table.column(name) for name in ([given] if isinstance(given, str) else given)]
    if not (
        sample := list(zip(*(cells for _, cells in islice(table.rows(), _SAMPLE)), strict=True))
    ):
        return None
    columns = [
        _Column(number, name, folded(name), _shape(sample[number]), sample[number])
        for number, name in enumerate(table.names)
        if number in numbers or (name and number not in (table.case, table.activity))
    ]
    named = [each for number in numbers for each in columns if each.number == number]
    if len(named) > 1:
        named.sort(key=lambda each: (_is_zone(each), _is_half(each), each.shape == "clock"))
        return Time(tuple(each.number for each in named))
    found = list(_candidates(columns))
    eligible = _with(named[0], found) if named else [each for each in found if each.is_usual]
    if not eligible:
        such = f", such as {found[0]}" if found else ""
        note(
            f"{table.where} has no time column, so events keep the file's order; "
            f"--time-column names one{such}"
        )
        return None

    wanted = "start" if options.lifecycle == "start" else "complete"
    varying = [each for each in found if _varies(each, sample[table.case])]
    chosen = _best(eligible, wanted, varying)
    rivals = [c for c in (eligible if named else found) if _is_rival(c, chosen, wanted, varying)]
    if rivals or (chosen.is_guess and not named):
        instead = f", not {' or '.join(map(str, rivals[:5]))}" * bool(rivals)
        starts = wanted != "start" and any(each.phase == "start" for each in rivals)
        note(
            f"{table.where}: times are read from {chosen}{instead}; "
            f"{'--lifecycle start or ' * starts}--time-column chooses"
        )
    is_clock = _is_time_of_day if named else _may_be_time_of_day
    clocks = [each.name for each in columns if is_clock(each) and each not in chosen.columns]
    if clocks and not chosen.has_clock:
        note(
            f"{table.where}: {chosen} has no time of day; to take it from a column such as "
            f"{clocks[0]!r}, give --time-column once for each"
        )
    if chosen.has_clock and (rest := [c.name for c in columns if _is_half(c) or _is_zone(c)]):
        note(
            f"{table.where}: times are read from {chosen} without {' and '.join(map(repr, rest))}; "
            "if that is part of them, give --time-column once for each column"
        )
    return Time(tuple(each.number for each in chosen.columns), _start_that_day(chosen, found))


def _with(named: _Column, found: list[_Candidate]) -> list[_Candidate]:
    """A date that the user names gets a time of day only if that is surely its own."""
    fitting = [
        c for c in found if named in c.columns and (named.shape == "clock" or not c.is_guess)
    ]
    return fitting or [_Candidate((named,))]


def _start_that_day(chosen: _Candidate, found: list[_Candidate]) -> int | None:
    if chosen.phase == "complete" and len(chosen.columns) > 1:
        for other in found:
            if other.phase == "start" and other.columns[:-1] == chosen.columns[:-1]:
                return other.columns[-1].number
    return None


def _shape(cells: Sequence[str]) -> Shape:
    shapes = Counter(map(shape_of, set(cells) - MISSING))
    if 2 * (shapes["moment"] + shapes["date"]) > shapes.total():
        return "moment" if shapes["moment"] else "date"
    return "clock" if 2 * shapes["clock"] > shapes.total() else "other"


def _is_time_of_day(column: _Column) -> bool:
    """`0800` and `8.00` look like any number, so there the name has to say it."""
    if column.shape == "other":
        cells = set(column.cells) - MISSING
        if not cells or column.subject not in _PHASES or not _CLOCK_WORD.search(column.key):
            return False
        return column.key in _TIMES or all(re.fullmatch(r"\d?\d\.?\d\d", each) for each in cells)
    return column.shape == "clock" and not _NO_EVENT_TIME.search(column.key)


def _may_be_time_of_day(column: _Column) -> bool:
    """Such as `Time taken`, or an `Hour` of 8."""
    is_named_so = column.shape == "other" and _CLOCK_WORD.search(column.key)
    return column.shape == "clock" or bool(is_named_so and not _NO_EVENT_TIME.search(column.key))


def _is_half(column: _Column) -> bool:
    cells = set(column.cells) - MISSING
    return bool(cells) and {folded(each) for each in cells} <= {"am", "pm"}


def _is_zone(column: _Column) -> bool:
    return column.key in ("tz", "timezone", "utcoffset", "tzoffset", "timezoneoffset")


def _is_date_by_name(column: _Column) -> bool:
    """Such as one that holds `20260115`."""
    return column.shape == "other" and column.key in _TIMES and column.key.endswith("date")


def _candidates(columns: Sequence[_Column]) -> Iterator[_Candidate]:
    """Each time of day with its date, and then every other column that could do alone."""
    columns = [each for each in columns if not _NO_EVENT_TIME.search(each.key)]
    dates = [c for c in columns if c.shape == "date" or _is_date_by_name(c)]
    dates.sort(key=lambda each: (not each.is_usual, each.subject != "", each.subject != "start"))
    clocks = [each for each in columns if _is_time_of_day(each)]
    taken = set()
    for clock in clocks:
        partners = [each for each in dates if each.subject == clock.subject]
        if clock.subject in _PHASES or (len(clocks) == 1 and _CLOCK_WORD.search(clock.key)):
            partners += dates
        if partners:
            taken |= {partners[0].number, clock.number}
            yield _Candidate((partners[0], clock))
    for each in columns:
        if each.number not in taken and (each.shape in ("moment", "date") or each.key in _TIMES):
            yield _Candidate((each,))


def _varies(candidate: _Candidate, cases: Sequence[str]) -> bool:
    """A time that is the same throughout each case is the case's, such as that of admission."""
    return len(set(zip(cases, candidate.cells, strict=True))) > len(set(cases))


def _best(eligible: list[_Candidate], wanted: str, varying: list[_Candidate]) -> _Candidate:
    phases_vary = any(each.phase for each in varying if each in eligible)

    def merit(candidate: _Candidate) -> tuple[int, ...]:
        key = candidate.columns[-1].key
        return (
            candidate.has_clock or candidate.columns[0].shape == "date",
            candidate in varying or (phases_vary and candidate.phase is not None),
            candidate.has_clock,
            candidate.phase == wanted,
            candidate.phase is None,
            -(_TIMES.index(key) if key in _TIMES else len(_TIMES)),
        )

    return max(eligible, key=merit)


def _is_rival(
    other: _Candidate, chosen: _Candidate, wanted: str, varying: list[_Candidate]
) -> bool:
    """Whether the user may have meant it instead."""
    if other.cells == chosen.cells or (
        chosen.phase == wanted == "start" and other.phase == "complete"
    ):
        return False
    if other.columns[0].shape not in ("moment", "date"):
        return other.columns[0].key != "completed" and not MISSING.issuperset(
            other.columns[0].cells
        )
    if other.is_usual:
        return other.has_clock or not chosen.has_clock or other.phase is not None
    return other.has_clock > chosen.has_clock or (other in varying) > (chosen in varying)
