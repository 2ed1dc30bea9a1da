"""Reads time windows and durations, and respells those that are written as people say them."""

import re
from fractions import Fraction

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.pairings import FOR_EVER, SECOND, SECONDS_IN, Window

_NUMBER = r"[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30}"
WINDOW = re.compile(rf"\s*({_NUMBER})\s*,\s*({_NUMBER})\s*,\s*([smhd])", re.IGNORECASE)

_UNIT = r"s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:(?:ou)?rs?)?|d(?:ays?)?|w(?:eeks?)?"
_AS_SAID = re.compile(
    rf"""[\[(]?\s*(?:within|in|<=?)?\s*
    (?:(?P<least>{_NUMBER})\s*(?P<least_unit>{_UNIT})?\s*(?:[,;\u2013-]|to)\s*)?
    (?P<most>{_NUMBER})\s*[,;]?\s*(?P<most_unit>{_UNIT})\s*[\])]?""",
    re.IGNORECASE | re.VERBOSE,
)
_BEGINS_LIKE_ONE = re.compile(r"\[?[-+\d.]+\s*,")
_DURATION = re.compile(rf"\s*({_NUMBER})\s*([smhdw])\s*")
_SECONDS = SECONDS_IN | {"w": 7 * SECONDS_IN["d"]}


def is_meant_as_window(text: str) -> bool:
    return bool(_BEGINS_LIKE_ONE.match(text) or respelled(text))


def read_window(text: str, where: Location) -> Window:
    if not (match := WINDOW.fullmatch(text)):
        right = respelled(text)
        raise SpecificationError(
            "expected a time window as FROM,TO,UNIT, in s, m (minutes), h or d, but found "
            f"`{text[:80]}`; write " + (f"`{right}`" if right else "one such as `0,1.5,h`"),
            where,
        )
    unit = SECONDS_IN[match[3].lower()] * SECOND
    least, most = (Fraction(match[side]) * unit for side in (1, 2))
    if least > most:
        raise SpecificationError(f"the time window `{text}` ends before it begins", where)
    return Window(min(-(-least // 1), FOR_EVER), min(most // 1, FOR_EVER))


def read_duration(text: str, where: Location) -> int:
    """In microseconds."""
    if match := _DURATION.fullmatch(text):
        return min(Fraction(match[1]) * _SECONDS[match[2]] * SECOND // 1, FOR_EVER)
    said = _AS_SAID.fullmatch(text[:80])
    right = f"{said['most']}{said['most_unit'][0].lower()}" if said and not said["least"] else None
    raise SpecificationError(
        f"expected a duration as a number and s, m (minutes), h, d or w, but found `{text[:80]}`; "
        + (f"write `{right}`" if right else "write one such as `48h`, or `90d` for three months"),
        where,
    )


def respelled(text: str) -> str | None:
    """`0,7,d` for `[0,7d]` or `within 1 week`."""
    if len(text) > 80 or not (match := _AS_SAID.fullmatch(text)):
        return None
    units = [(match[f"{side}_unit"] or match["most_unit"])[0].lower() for side in ("least", "most")]
    unit = min(*units, "d", key=_SECONDS.__getitem__)
    amounts = zip((match["least"] or "0", match["most"]), units, strict=True)
    bounds = [float(amount) * _SECONDS[own] / _SECONDS[unit] for amount, own in amounts]
    return f"{bounds[0]:.12g},{bounds[1]:.12g},{unit}"


def window_at_the_end(text: str) -> tuple[str, str] | None:
    """What stands before a window that ends `text`, and the window respelled."""
    for start in re.finditer(r"[\[(]|(?<=[\s\],])\S", text[:500]):
        if right := respelled(text[start.start() :]):
            return text[: start.start()].rstrip(" ,"), right
    return None
