"""Rewrites numbers that have a decimal comma or grouped thousands as plain ones."""

import re
from collections.abc import Iterable, Sequence

from spec_compiler import EventError
from spec_compiler.internal import Location

_GAP = " '\u2019\u00a0\u202f"
_PLAIN = str.maketrans("\u2212", "-", _GAP)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}{_GAP}][0-9]{{3}})+"
    return re.compile(
        rf"[-+\u2212]?(?:{whole}|(?=[{decimal}]))(?:[{decimal}][0-9]+)?(?:[eE][-+]?[0-9]+)?"
    )


_STYLES = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def styles_of(cell: str) -> list[str]:
    """The styles in which `cell` is a number. `1,234` is one in both."""
    return [style for style, pattern in _STYLES.items() if pattern.fullmatch(cell)]


def is_numeric(cells: Sequence[str]) -> bool:
    return 2 * sum(bool(styles_of(cell)) for cell in cells) > len(cells)


def evident_styles(cells: Iterable[str]) -> set[str]:
    return {styles[0] for styles in map(styles_of, cells) if len(styles) == 1}


def plain_number(cell: str, evidence: set[str], where: Location) -> str:
    """Text stays text, so that a code such as `007` is still that code."""
    styles = styles_of(cell)
    if not styles:
        return cell
    if len(styles) == 1:
        (style,) = styles
    elif len(evidence) == 1:
        (style,) = evidence
    elif "," in cell or ("." in cell and evidence):
        raise EventError(
            f"{cell!r} could have a decimal mark or a thousands separator; "
            "give --decimal point or --decimal comma",
            where,
        )
    else:
        style = "point"
    digits = cell.translate(_PLAIN)
    return (
        digits.replace(",", "") if style == "point" else digits.replace(".", "").replace(",", ".")
    )
