"""Converts between UCUM units, where the units alone show that it is safe.

UCUM itself allows more. It makes an equivalent a mole, which is wrong for calcium, and cancels
mmol/mol down to a number like a percentage, which is wrong for HbA1c. Here nothing cancels.
"""

import re
from collections import Counter
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

_PREFIXES = {"": 0, "k": 3, "h": 2, "d": -1, "c": -2, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15}
_METRIC = {
    **{name: name for name in ("g", "L", "m", "mol", "eq", "osm", "kat", "s", "Pa", "U", "[IU]")},
    "l": "L",
    "[iU]": "[IU]",
}
_ATOMS = {
    **{
        prefix + name: (base, Fraction(10) ** power)
        for name, base in _METRIC.items()
        for prefix, power in _PREFIXES.items()
    },
    "%": ("%", Fraction(1)),
    "min": ("s", Fraction(60)),
    "h": ("s", Fraction(3_600)),
    "d": ("s", Fraction(86_400)),
    "wk": ("s", Fraction(604_800)),
    "mm[Hg]": ("Pa", Fraction("133.322")),
    "[lb_av]": ("g", Fraction("453.59237")),
    "[oz_av]": ("g", Fraction("28.349523125")),
    "[in_i]": ("m", Fraction("0.0254")),
}
_TEMPERATURES = {
    "Cel": (Fraction(1), Fraction(0)),
    "[degF]": (Fraction(5, 9), Fraction(-32)),
    "K": (Fraction(1), Fraction("-273.15")),
}
# As people write them, in lower case. MU and MIU can mean a million units, so they are not here.
_SPELLINGS = {
    **{name.lower(): name for name in _ATOMS if not re.match(r"m(U|\[i)", name, re.IGNORECASE)},
    **dict.fromkeys(("mcg", "microgram", "micrograms"), "ug"),
    **dict.fromkeys(("milligram", "milligrams"), "mg"),
    **dict.fromkeys(("gm", "gram", "grams"), "g"),
    **dict.fromkeys(("hr", "hour"), "h"),
    **dict.fromkeys(("unit", "units"), "U"),
    "mcl": "uL",
    "mcmol": "umol",
    "mmhg": "mm[Hg]",
    "iu": "[IU]",
    "day": "d",
    "sec": "s",
    "lb": "[lb_av]",
}
_SPELT_EXACTLY = {"mIU": "m[IU]", "uIU": "u[IU]"}
_DEGREES = {"°c": "Cel", "degc": "Cel", "cel": "Cel", "°f": "[degF]", "degf": "[degF]"}
_NOTE = re.compile(r"\{([^{}]*)\}")
_TERM = re.compile(r"10[*^]([+-]?[0-9]{1,2})|([1-9][0-9]{0,8})|(.*?)([1-4]?)")
_LONGEST = 60


class _Unit(NamedTuple):
    dimensions: frozenset[tuple[tuple[str, bool], int]]
    """How often each base stands above the line, and below it."""
    size: Fraction
    notes: frozenset[str]


def converted(value: Fraction, unit: str, wanted: str, *, is_ucum: bool = False) -> Fraction | None:
    """`None` unless both measure the same thing. A code of UCUM is read by its letter case."""
    if unit == wanted:
        return value
    degrees = [_DEGREES.get(each.lower(), each) for each in (unit, wanted)]
    if all(each in _TEMPERATURES for each in degrees):
        (size, zero), (wanted_size, wanted_zero) = (_TEMPERATURES[each] for each in degrees)
        return (value + zero) * size / wanted_size - wanted_zero
    given, target = _parsed(unit, is_ucum), _parsed(wanted, False)
    if given is None or target is None:
        are_words = not is_ucum and not any(each and each.dimensions for each in (given, target))
        return value if are_words and _word(unit) == _word(wanted) else None
    # A note means nothing to UCUM, but {FEU} and {DDU}, or {tbl} and {puff}, are not the same.
    if (
        given.dimensions != target.dimensions
        or len({given.notes, target.notes} - {frozenset()}) > 1
    ):
        return None
    return value * given.size / target.size


def is_pure_number(unit: str) -> bool:
    """Such as `1` or `{INR}`."""
    return converted(Fraction(1), unit, "1") == 1


def _word(unit: str) -> str:
    return unit.strip("{}").lower()


@lru_cache(maxsize=1_024)
def _parsed(unit: str, is_ucum: bool) -> _Unit | None:
    if not unit or len(unit) > _LONGEST:
        return None
    dimensions: Counter[tuple[str, bool]] = Counter()
    size, bare = Fraction(1), re.sub("[\u00b5\u03bc]", "u", _NOTE.sub("", unit))
    for operator, term in re.findall(r"(^|[./])([^./]*)", "1" + bare if bare[:1] == "/" else bare):
        parts = _TERM.fullmatch(term.strip())
        if parts is None:
            return None
        power, number, name, exponent = parts.groups()
        factor = Fraction(10) ** int(power) if power else Fraction(number or 1)
        if number and operator == ".":  # as in 1.73, which is no product
            return None
        if name:
            name = _SPELT_EXACTLY.get(name, name)
            if name not in _ATOMS and not (is_ucum and name[0].isupper() and name != "IU"):
                name = _SPELLINGS.get(name.lower(), name)
            if name not in _ATOMS:
                return None
            (base, factor), times = _ATOMS[name], int(exponent or 1)
            factor **= times
            if (base, times) == ("m", 3):
                base, factor, times = "L", 1_000 * factor, 1
            dimensions[base, operator == "/"] += times
        size = size / factor if operator == "/" else size * factor
    notes = frozenset(each.lower() for each in _NOTE.findall(unit))
    return _Unit(frozenset(dimensions.items()), size, notes)
