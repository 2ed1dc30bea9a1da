"""Rewrites numbers that have a decimal comma or grouped thousands as plain ones."""

import re
from collections.abc import Iterable

_GAP = " '\u2019\u00a0\u202f"
_PLAIN = str.maketrans("\u2212", "-", _GAP)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}{_GAP}][0-9]{{3}})+"
    return re.compile(
        rf"[-+\u2212]?(?:{whole}|(?=[{decimal}][0-9]))(?:[{decimal}][0-9]+)?(?:[eE][-+]?[0-9]+)?"
    )


_STYLES = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


class Numbers:
    """What one column's cells show of how it writes numbers."""

    def __init__(self) -> None:
        self.evident: set[str] = set()
        """The styles of the cells that are a number in only one."""
        self.unclear: dict[str, tuple[str, int]] = {}
        """By its mark, the first cell that is another number in each, as `1,234`, and its line."""
        self.rewritten: str | None = None
        """The first number that is not written plainly."""
        self._lead = 0

    @property
    def are_most(self) -> bool:
        return self._lead > 0

    def see(self, cells: Iterable[tuple[str, int]]) -> None:
        for cell, line in cells:
            if cell.isascii() and cell.isdigit():  # the commonest, and the same in every style
                self._lead += 1
                continue
            styles = _styles_of(cell)
            self._lead += 1 if styles else -1
            if len(styles) == 1:
                self.evident.update(styles)
            elif styles and (mark := "," if "," in cell else "." if "." in cell else None):
                self.unclear.setdefault(mark, (cell, line))
            if styles and self.rewritten is None and plain_number(cell, "point") != cell:
                self.rewritten = cell


def plain_number(cell: str, style: str) -> str:
    """`style` is for a cell that fits both. Text stays text, so that `007` is still that code."""
    if cell.isdigit() or not (styles := _styles_of(cell)):
        return cell
    digits = cell.translate(_PLAIN)
    if (style if style in styles else styles[0]) == "point":
        return digits.replace(",", "")
    return digits.replace(".", "").replace(",", ".")


def _styles_of(cell: str) -> list[str]:
    if cell[0].isalpha():
        return []
    return [style for style, pattern in _STYLES.items() if pattern.fullmatch(cell)]
