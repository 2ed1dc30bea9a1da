"""Reads a column of dates in whichever common spelling it has."""

import re
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta, timezone
from functools import lru_cache
from typing import Literal, NamedTuple

from spec_compiler import EventError
from spec_compiler.internal import SECOND, Location, microseconds
from worker.events.options import LogOptions, Note

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}
_FIELD = r"\d{1,4}|[a-z]{3,9}"
_DAY = rf"""
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?: (?P<a>{_FIELD}) (?:\.\ |[-/.\ ]) (?P<b>{_FIELD}) (?:[.,]\ |[-/.\ ]) (?P<c>\d{{1,4}})
      | (?P<compact>\d{{8}})(?=t|\ ) )
"""
_CLOCK = r"""
    (?P<hour>\d{1,2}?) [:.]? (?P<minute>\d\d)
    (?: [:.]? (?P<second>\d\d) (?:[.,:](?P<fraction>\d{1,18}))? )?
    \s* (?P<half>[ap]\.?m\.?)?
    \s* (?P<zone>z|utc|gmt)? (?: (?P<sign>[+-]) (?P<hours>\d\d?) (?::?(?P<minutes>\d\d))? )?
"""
_FLAGS = re.VERBOSE | re.ASCII | re.IGNORECASE
_DATE = re.compile(_DAY, _FLAGS)
_TIME_OF_DAY = re.compile(_CLOCK, _FLAGS)
_MOMENT = re.compile(rf"{_DAY} (?: (?:t|:|,?\s+) {_CLOCK} )?", _FLAGS)
_NUMBER = re.compile(r"(\d{1,20})(?:[.,](\d{1,20}))?", re.ASCII)

# What databases and spreadsheets put in the half of a date and time that a column does not use.
_SUFFIX = re.compile(r"[a-z+-]", _FLAGS)
_MIDNIGHT = re.compile(r"[t\ ] (?: 0?0:00(?::00(?:\.0+)?)?z? | 12:00(?::00)?\ ?am )$", _FLAGS)
_NO_DAY = re.compile(
    r"^(?: 1899-12-3[01] | 19[07]0-01-01 | \d\d[./]\d\d[./](?:1899|1900) )[t\ ]", _FLAGS
)

Shape = Literal["moment", "date", "clock", "other"]
_Fields = tuple[str, str, str]


class Moment(NamedTuple):
    order: tuple[int, int] | tuple[str, str]
    """The whole and the fraction, at a precision that a `datetime` does not have."""
    timestamp: str | None


def shape_of(cell: str) -> Shape:
    if ":" in cell and _TIME_OF_DAY.fullmatch(_NO_DAY.sub("", cell)):
        return "clock"
    if match := _MOMENT.fullmatch(_MIDNIGHT.sub("", cell)):
        return "moment" if match["hour"] else "date"
    return "other"


def joined(day: str, *rest: str) -> str:
    """A time from the cells that hold its parts."""
    if rest and not _SUFFIX.match(rest[0]):
        day, rest = _MIDNIGHT.sub("", day), (_NO_DAY.sub("", rest[0]), *rest[1:])
    return " ".join((day, *rest)).strip()


class Dates:
    """Sees the whole column, then settles how it is written, and then reads it."""

    def __init__(self, options: LogOptions, where: Location, note: Note) -> None:
        self._zone = options.timezone
        self._order: str = options.date_order or ""
        self._where, self._note = where, note
        self._are_numbers = True
        self._unclear: dict[_Fields, tuple[str, int]] = {}
        """The dates that start with a short number, each with its first cell and line."""
        self._kinds: dict[tuple[bool, bool], int] = {}
        """The first line of each: with a time of day or without, and with a zone or without."""

    def see(self, cells: Iterable[tuple[str, int]]) -> None:
        for text, line in cells:
            self._are_numbers = self._are_numbers and bool(_NUMBER.fullmatch(text))
            if not text[:3].isdigit() and (match := _DATE.match(text)) and match["a"].isdigit():
                self._unclear.setdefault((match["a"], match["b"], match["c"]), (text, line))

    def settle(self) -> None:
        if self._are_numbers:
            self._note(
                f"{self._where}: the times are plain numbers, so they order the events but give "
                "no timestamps"
            )
        self._order = self._order or self._evident_order()

    def read(self, text: str, line: int, *, next_day: bool = False) -> Moment:
        if self._are_numbers and (match := _NUMBER.fullmatch(text)):
            return Moment((match[1].zfill(20), (match[2] or "").rstrip("0")), None)
        if not (match := _MOMENT.fullmatch(text)):
            problem = f"cannot read {text[:60]!r} as a date" if text else "the row has no time"
            raise EventError(f"{problem}; --time-column names another column", self._where.at(line))
        try:
            return self._moment(match, line, next_day)
        except (ValueError, OverflowError):
            hint = f" in the order {self._order}; --date-order gives another" * bool(self._unclear)
            raise EventError(f"{text!r} is no real time{hint}", self._where.at(line)) from None

    def note_gaps(self) -> None:
        """After the last has been read."""
        if len({has_zone for _, has_zone in self._kinds}) > 1:
            self._note(
                f"{self._where}: only some times have a zone; the others are read as {self._zone}"
            )
        if len(self._kinds) > 1 and (line := self._kinds.get((False, False))):
            self._note(f"{self._where.at(line)}: dates without a time of day are read as midnight")

    def _evident_order(self) -> str:
        cells = list(self._unclear.values())
        dmy, mdy, ymd = (self._read_as(order) for order in ("dmy", "mdy", "ymd"))
        order, usual = ("dmy", dmy) if len(dmy) >= len(mdy) else ("mdy", mdy)
        could_be_ymd = len(ymd) == len(cells) and ymd != usual
        if len(usual) < len(cells):
            # A slip such as 31/02/26 must not turn every day into a year.
            if not (could_be_ymd and any(int(first) > 31 for first, _, _ in self._unclear)):
                return order
            self._note(
                f"{self._where}: dates are read with the year first; --date-order ymd says so"
            )
            return "ymd"
        if len(dmy) == len(mdy) and dmy != mdy:
            text, line = next(cell for cell, a, b in zip(cells, dmy, mdy, strict=True) if a != b)
            raise EventError(
                f"day and month cannot be told apart in {text!r}, nor anywhere else in the column; "
                f"give --date-order dmy or --date-order mdy{' or --date-order ymd' * could_be_ymd}",
                self._where.at(line),
            )
        if could_be_ymd:
            (text, line), a, b = next(
                x for x in zip(cells, usual, ymd, strict=True) if x[1] != x[2]
            )
            doubt = f"{text!r} could be {a} or {b}"
            options = f"--date-order {order} or --date-order ymd"
            if max(ymd) - min(ymd) < max(usual) - min(usual):  # the rarer order is the likelier
                raise EventError(f"{doubt}; give {options}", self._where.at(line))
            self._note(f"{self._where.at(line)}: {doubt}, and is read as {a}; {options} settles it")
        return order

    def _read_as(self, order: str) -> list[date]:
        """Up to the first that is no date in this order."""
        days = []
        for fields in self._unclear:
            try:
                days.append(_day(fields, order))
            except ValueError:
                break
        return days

    def _moment(self, match: re.Match[str], line: int, next_day: bool) -> Moment:
        a, b, c, compact, hour, minute, second, fraction, half, utc, sign, hours, minutes = (
            match.groups()
        )
        day = _day((compact[:4], compact[4:6], compact[6:]) if compact else (a, b, c), self._order)
        self._kinds.setdefault((bool(hour), bool(utc or sign)), line)
        clock = time(_hour(int(hour or 0), half), int(minute or 0), int(second or 0))
        offset = timedelta(hours=int(hours), minutes=int(minutes or 0)) if sign else timedelta()
        zone = timezone(-offset if sign == "-" else offset) if utc or sign else self._zone
        moment = datetime.combine(day + timedelta(1) if next_day else day, clock, zone)
        text = moment.isoformat()
        suffix = text[19:] if offset else "Z" if utc or sign else ""
        timestamp = text[:19] + (f".{fraction}" if fraction else "") + suffix
        part = int(fraction.ljust(18, "0")) if fraction else 0
        return Moment((microseconds(moment) // SECOND, part), timestamp)


def _hour(hour: int, half: str | None) -> int:
    if half and hour > 12:
        raise ValueError(hour)
    return hour % 12 + 12 * (half[0] in "pP") if half else hour


@lru_cache(maxsize=10_000)
def _day(fields: _Fields, order: str) -> date:
    """A long year or a month's name says where it stands, whatever the order."""
    a, b, c = fields
    if a.isdigit() and (len(a) > 2 or order == "ymd"):
        year, month, day = a, b, c
    elif a.isalpha() or (order == "mdy" and b.isdigit()):
        month, day, year = a, b, c
    else:
        day, month, year = a, b, c
    if order == "ymd" and len(year) < 2:
        raise ValueError(year)
    century = 0 if len(year) > 2 else 1900 if int(year) >= 69 else 2000  # as POSIX has it
    number = int(month) if month.isdigit() else _MONTH_NUMBERS.get(month.lower(), 0)
    return date(century + int(year), number, int(day))
