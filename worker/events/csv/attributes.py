"""What the other columns of a CSV file hold: the lifecycle, numbers or text."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from itertools import filterfalse

from spec_compiler import EventError
from spec_compiler.internal import Compared
from worker.events.csv.layout import MISSING, Row, Table
from worker.events.csv.numbers import Numbers, plain_number
from worker.events.lifecycle import OTHER_STEPS, SPELLINGS, TRANSITION
from worker.events.options import LogOptions, Note

_LIKE_STEPS = {
    **SPELLINGS,
    **dict.fromkeys(("in progress", "in-progress", "in_progress", "running", "ongoing"), "start"),
    **dict.fromkeys(("stop", "stopped", "closed"), "complete"),
}
_NO_RULE = Compared(frozenset(), as_number=False)


class Attributes:
    """Sees every row, then settles how each column is written, and then reads the rows."""

    def __init__(
        self, table: Table, times: Collection[int], options: LogOptions, note: Note
    ) -> None:
        self.lifecycle = table.lifecycle
        self._table, self._options, self._note = table, options, note
        self._texts = {table.column(name) for name in options.text_column}
        own = (table.case, table.activity, *times)
        self._numbers = {
            i: Numbers() for i, name in enumerate(table.names) if name and i not in own
        }
        self._steps: dict[int, Counter[str | None]] = {index: Counter() for index in self._numbers}
        """How many rows have each word for a step, and how many anything else."""
        self._readers: list[tuple[str, int, Callable[[str], str | None]]] = []

    def see(self, rows: Sequence[Row]) -> None:
        lines = [line for line, _ in rows]
        columns = list(zip(*[cells for _, cells in rows], strict=True))
        for index, numbers in self._numbers.items():
            cells, compared = columns[index], self._compared(index)
            counts = {cell: n for cell, n in Counter(cells).items() if cell not in MISSING}
            first = dict(zip(cells[::-1], lines[::-1], strict=True))
            numbers.see((cell, first[cell]) for cell in counts if not compared.has_text(cell))
            for cell, count in counts.items():
                word = cell.lower()
                self._steps[index][
                    word if word in _LIKE_STEPS or word in OTHER_STEPS else None
                ] += count

    def settle(self) -> None:
        names = self._table.names
        if self.lifecycle is None:
            self.lifecycle = self._lifecycle_by_content()
        styles = {index: self._style(index) for index in self._numbers if self._is_numeric(index)}
        self._readers = [
            (TRANSITION if i == self.lifecycle else names[i], i, self._reader(i, styles.get(i)))
            for i in self._numbers
        ]
        examples = [
            f"{cell!r} in {names[index]!r} as {plain_number(cell, style)}"
            for index, style in styles.items()
            if style and (cell := self._numbers[index].rewritten)
        ]
        if examples and self._options.compared is None:
            self._note(
                f"{self._table.where}: numbers are written plainly, such as "
                f"{', '.join(examples[:12])}; --text-column keeps a column as it is"
            )

    def read(self, cells: Sequence[str]) -> dict[str, str]:
        return {n: value for n, i, read in self._readers if (value := read(cells[i])) is not None}

    def _compared(self, index: int) -> Compared:
        return (self._options.compared or {}).get(self._table.names[index], _NO_RULE)

    def _reader(self, index: int, style: str | None) -> Callable[[str], str | None]:
        has_text = self._compared(index).has_text
        missing = {"", *(() if index in self._texts else filterfalse(has_text, MISSING))}

        def read(cell: str) -> str | None:
            if cell in missing:
                return None
            return cell if style is None or has_text(cell) else plain_number(cell, style)

        return read

    def _is_numeric(self, index: int) -> bool:
        compared = self._compared(index)
        if index in self._texts or (compared.texts and not compared.as_number):
            return False
        return compared.as_number or self._numbers[index].are_most

    def _style(self, index: int) -> str | None:
        """In which to read a cell such as `1,234`. `None` leaves the column as it is."""
        numbers, table, options = self._numbers[index], self._table, self._options
        if options.decimal or not numbers.unclear:
            return options.decimal or "point"
        if len(numbers.evident) == 1:
            return min(numbers.evident)
        if options.compared is not None and table.names[index] not in options.compared:
            return None  # no rule reads it, so it is no reason to stop
        others = [each.evident for i, each in self._numbers.items() if self._is_numeric(i)]
        elsewhere = set[str]().union(*others)
        cell, line = numbers.unclear.get(",") or numbers.unclear["."]
        if numbers.evident or ("," in cell and len(elsewhere) != 1):
            raise EventError(
                f"{cell!r} could have a decimal mark or a thousands separator; "
                "give --decimal point or --decimal comma",
                table.where.at(line),
            )
        # Where commas separate the cells, `3,4` is more often a list than a number.
        is_comma = elsewhere == {"comma"} and ("," in cell or table.separator != ",")
        style = "comma" if is_comma else "point"
        if "," in cell or "comma" in elsewhere or (table.separator == ";" and not elsewhere):
            self._note(
                f"{table.where.at(line)}: {cell!r} in {table.names[index]!r} is read as "
                f"{plain_number(cell, style)}, though nothing in that column shows its decimal "
                "mark; --decimal point or --decimal comma settles it"
            )
        return style

    def _lifecycle_by_content(self) -> int | None:
        where, names, both = self._table.where, self._table.names, {"start", "complete"}
        alike = [
            i
            for i, words in self._steps.items()
            if both <= {_LIKE_STEPS.get(w or "") for w in words if w}
        ]
        for index in alike:
            words = self._steps[index]
            known = sum(words[word] for word in (*SPELLINGS, *OTHER_STEPS))
            is_tested = names[index] in (self._options.compared or ())
            has_both = both <= {SPELLINGS.get(word) for word in words if word}
            if has_both and 2 * known > words.total() and not is_tested:
                self._note(
                    f"{where}: {names[index]!r} holds start and complete, so it is the lifecycle"
                )
                return index
        if alike and self._options.lifecycle != "all":
            self._note(
                f"{where}: every row counts as an event, though {names[alike[0]]!r} seems to tell "
                "starts from completions; --lifecycle-column or --lifecycle all settles it"
            )
        return None
