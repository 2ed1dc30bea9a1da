"""The data types of HL7 v2: times, codes, numbers and results."""

import re
from datetime import datetime

from spec_compiler import EventError
from spec_compiler.internal import CodeRule, as_number
from worker.events.feeds.values import Amount, Code, Concept, Result
from worker.events.hl7.message import Segment

_TIME = re.compile(
    r"(\d{4})(?:(\d\d)(?:(\d\d)(?:(\d\d)(?:(\d\d)(?:(\d\d)(?:\.(\d{1,9}))?)?)?)?)?)?"
    r"(?:([+-]\d\d):?([0-5]\d)|(Z))?",
    re.ASCII,
)
_COMPARED = re.compile(r"([<>]=?|=)?\s*(\S+)")
_CODED = ("CE", "CWE", "CNE", "CF")
_TEXT = ("ST", "TX", "FT", "ID", "IS", "TS", "DT", "DTM", "TM", "")


def time(segment: Segment | None, field: int, offset: str, component: int = 1) -> str | None:
    """As ISO 8601. One without an offset takes `offset`, and a date alone stays a date."""
    if segment is None or not (given := segment.get(field, component)):
        return None
    if found := _TIME.fullmatch(given):
        year, month, day, hour, minute, second, fraction, *_ = found.groups()
        text = f"{year}-{month or '01'}-{day or '01'}"
        if hour:
            seconds = "59.999999" if second == "60" else second or "00"
            seconds += f".{fraction[:6]}" if fraction and second != "60" else ""
            text += f"T{hour}:{minute or '00'}:{seconds}{offset_of(given) or offset}"
        try:
            datetime.fromisoformat(text)
        except ValueError:
            pass
        else:
            return text
    raise segment.error(field, f"must be a time such as 202603111419+0100, not {given[:40]!r}")


def offset_of(given: str) -> str:
    found = _TIME.fullmatch(given)
    return "" if found is None else f"{found[8]}:{found[9]}" if found[8] else found[10] or ""


def concept(segment: Segment, field: int, repeat: int = 0) -> Concept:
    """A field holds up to three codes for one thing, each with its text and its system."""
    triples = [[segment.get(field, first + n, repeat) for n in (0, 2)] for first in (1, 4, 10)]
    try:
        text = segment.get(field, 2, repeat)
    except EventError:
        if not any(code for code, _ in triples):
            raise
        text = ""  # it only describes the code
    return Concept([Code.of(system, code, text) for code, system in triples if code], text)


def unit(segment: Segment, field: int) -> tuple[str, bool]:
    """With whether it is UCUM's. Where the code is a local number, the text has the unit."""
    raw = segment.whole(field)
    if powers := re.fullmatch(r"[x*]?10\^(\d{1,2}/\w+)", raw):  # the ^ is seldom escaped
        return f"10*{powers[1]}", False
    code, system = segment.get(field), segment.get(field, 3).upper()
    if system == "UCUM" or (code and (code == "1" or not code.isdigit())):
        return code, system == "UCUM"
    return segment.get(field, 2) or code, False


def dose(segment: Segment, low: int, high: int | None, units: int) -> list[Amount]:
    amounts = [
        Amount.of(given, "", *unit(segment, units))
        for field in (low, high)
        if field and (given := segment.get(field))
    ]
    if len(amounts) == 2:
        return [amounts[0].up_to(amounts[1])]
    if amounts and not segment.get(low):
        return [amounts[0]._replace(low=None)]
    return amounts


def result(obx: Segment, rule: CodeRule) -> Result | None:
    kind = obx.get(2).upper()
    if not obx.whole(5).strip("^\n"):
        return None
    if kind in _CODED:
        each = [concept(obx, 5, repeat) for repeat in obx.repeats(5)]
        return Concept([code for one in each for code in one.codes], each[0].text)
    if kind in _TEXT:
        text = obx.whole(5)
        is_measured = rule.unit is not None or (obx.get(6) and not rule.values)
        return (is_measured and _plain_amount(obx, text)) or text
    if kind not in ("NM", "SN", "NR"):
        raise obx.error(2, f"is {kind[:10]!r}, which cannot be compared")
    if len(obx.repeats(5)) > 1:
        raise obx.error(5, f"has several values for {rule.attribute}")
    if kind == "NM":
        if (amount := _plain_amount(obx, obx.whole(5))) is None:
            raise obx.error(5, f"must be a number such as 6.8, not {obx.whole(5)[:40]!r}")
        return amount
    return _structured(obx) if kind == "SN" else _range(obx, obx.get(5, 1), obx.get(5, 2))


def _plain_amount(obx: Segment, text: str) -> Amount | None:
    """Laboratories write `<15` into numbers and texts too."""
    found = _COMPARED.fullmatch(text)
    if found is None or as_number(found[2]) is None:
        return None
    return Amount.of(found[2], found[1] or "", *unit(obx, 6))


def _structured(obx: Segment) -> Result:
    comparator, number, separator, second = (obx.get(5, n) for n in range(1, 5))
    if not (number or separator) and (amount := _plain_amount(obx, comparator)):
        return amount
    if separator == "-" and comparator in ("", "="):
        return _range(obx, number, second)
    if separator or second:  # a ratio or a grade
        return comparator.removeprefix("=") + number + separator + second
    return Amount.of(number, comparator, *unit(obx, 6))


def _range(obx: Segment, low: str, high: str) -> Amount:
    if low and high:
        return Amount.of(low, "", *unit(obx, 6)).up_to(Amount.of(high, "", *unit(obx, 6)))
    return Amount.of(low or high, ">=" if low else "<=", *unit(obx, 6))
