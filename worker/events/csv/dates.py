"""Reads a column of dates in whichever common spelling it has."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import NamedTuple

from spec_compiler import EventError
from spec_compiler.internal import Location
from worker.events.options import LogOptions, Note

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}
_FIELD = r"\d{1,4}|[a-z]{3,9}"
_MOMENT = re.compile(
    rf"""
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?: (?P<a>{_FIELD}) (?:\.\ |[-/.\ ]) (?P<b>{_FIELD}) (?:[.,]\ |[-/.\ ]) (?P<c>\d{{1,4}})
      | (?P<compact>\d{{8}})(?=t) )
    (?: (?:t|:|,?\s+) (?P<hour>\d{{1,2}}?) [:.]? (?P<minute>\d\d)
        (?: [:.]? (?P<second>\d\d) (?:[.,:](?P<fraction>\d{{1,18}}))? )?
        \s* (?P<half>[ap]\.?m\.?)?
        \s* (?P<zone>z|utc|gmt)? (?: (?P<sign>[+-]) (?P<hours>\d\d?) (?::?(?P<minutes>\d\d))? )? )?
    """,
    re.VERBOSE | re.ASCII,
)
_NUMBER = re.compile(r"\d{1,20}([.,]\d{1,20})?", re.ASCII)


class Moment(NamedTuple):
    order: tuple[datetime, Decimal] | Decimal
    """At full precision, which a `datetime` alone does not have."""
    timestamp: str | None


def read_dates(
    cells: Sequence[tuple[str, int]], options: LogOptions, where: Location, note: Note
) -> list[Moment]:
    """`cells` holds each text with its line."""
    if cells and all(_NUMBER.fullmatch(text) for text, _ in cells):
        note(
            f"{where}: the times are plain numbers, so they order the events but give no timestamps"
        )
        return [Moment(Decimal(text.replace(",", ".")), None) for text, _ in cells]
    matches = []
    for text, line in cells:
        if not (match := _MOMENT.fullmatch(text.lower())):
            problem = f"cannot read {text[:60]!r} as a date" if text else "the row has no time"
            raise EventError(f"{problem}; --time-column names another column", where.at(line))
        matches.append((match, line))
    order = options.date_order or _day_or_month_first(matches, where)
    if len({bool(match["zone"] or match["sign"]) for match, _ in matches}) > 1:
        note(f"{where}: only some times have a zone; the others are read as {options.timezone}")
    moments = []
    for match, line in matches:
        try:
            moments.append(_moment(match, order, options.timezone))
        except (ValueError, KeyError, OverflowError):
            raise EventError(f"{match.string!r} is no real time", where.at(line)) from None
    return moments


def _day_or_month_first(matches: Sequence[tuple[re.Match[str], int]], where: Location) -> str:
    unclear = [
        (int(match["a"]), int(match["b"]), match.string, line)
        for match, line in matches
        if match["a"] and len(match["a"]) <= 2 and match["b"].isdigit()
    ]
    for first, second, _, _ in unclear:
        if max(first, second) > 12:
            return "dmy" if first > 12 else "mdy"
    for first, second, text, line in unclear:
        if first != second:
            raise EventError(
                f"day and month cannot be told apart in {text!r}, nor anywhere else in the column; "
                "give --date-order dmy or --date-order mdy",
                where.at(line),
            )
    return "dmy"


def _moment(match: re.Match[str], order: str, local: tzinfo) -> Moment:
    a, b, c = match.group("a", "b", "c")
    if compact := match["compact"]:
        year, month, day = compact[:4], compact[4:6], compact[6:]
    elif a.isdigit() and len(a) > 2:
        year, month, day = a, b, c
    elif a.isalpha() or (order == "mdy" and b.isdigit()):
        month, day, year = a, b, c
    else:
        day, month, year = a, b, c
    century = 0 if len(year) > 2 else 1900 if int(year) >= 69 else 2000  # as POSIX has it
    hour = int(match["hour"] or 0)
    if half := match["half"]:
        if hour > 12:
            raise ValueError(hour)
        hour = hour % 12 + 12 * half.startswith("p")
    offset = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
    is_local = not (match["zone"] or match["sign"])
    zone = local if is_local else timezone(-offset if match["sign"] == "-" else offset)
    moment = datetime(
        century + int(year),
        int(month) if month.isdigit() else _MONTH_NUMBERS[month],
        int(day),
        hour,
        int(match["minute"] or 0),
        int(match["second"] or 0),
        tzinfo=zone,
    )
    fraction, text = match["fraction"], moment.isoformat()
    suffix = "" if is_local else text[19:] if offset else "Z"
    timestamp = text[:19] + (f".{fraction}" if fraction else "") + suffix
    return Moment((moment.astimezone(UTC), Decimal(f"0.{fraction or 0}")), timestamp)
