"""From a CSV file to events in order of time. Sorting needs the whole file in memory."""

from collections.abc import Iterator

from spec_compiler import Event, EventError
from spec_compiler.internal import Location
from worker.events.csv.dates import read_dates
from worker.events.csv.layout import Columns, Row, decoded, table
from worker.events.csv.numbers import evident_styles, is_numeric, plain_number
from worker.events.lifecycle import SPELLINGS, TRANSITION
from worker.events.options import LogOptions, Note
from worker.events.record import checked_event

_MISSING = frozenset(("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", r"\N"))


def read_csv(data: bytes, where: Location, options: LogOptions, note: Note) -> Iterator[Event]:
    columns, lines = table(decoded(data, options, where, note), options, where)
    # Files that were joined end to end repeat their header.
    rows = [_full(row, columns, where) for row in lines if row[1] != columns.names]
    if columns.lifecycle is None and (found := _lifecycle_by_content(rows, columns)) is not None:
        note(f"{where}: {columns.names[found]!r} holds start and complete, so it is the lifecycle")
        columns = columns._replace(lifecycle=found)
    values = _values(rows, columns, options, where)
    timestamps: list[str | None] = [None] * len(rows)
    order = list(range(len(rows)))
    if columns.time:
        cells = [(" ".join(row[i] for i in columns.time).strip(), line) for line, row in rows]
        moments = read_dates(cells, options, where, note)
        timestamps = [moment.timestamp for moment in moments]
        order.sort(key=lambda index: moments[index].order)
    else:
        note(
            f"{where} has no time column, so events keep the file's order; --time-column names one"
        )

    for index in order:
        line, row = rows[index]
        fields = {
            "case_id": row[columns.case] or None,
            "activity": row[columns.activity] or None,
            "timestamp": timestamps[index],
            "attributes": {name: read[row[i]] for name, i, read in values if row[i] in read},
        }
        yield checked_event(fields, where.at(line))


def _full(row: Row, columns: Columns, where: Location) -> Row:
    """Some programs leave out the empty cells at the end of a row."""
    line, cells = row
    width = len(columns.names)
    if any(cells[width:]):
        raise EventError(
            f"the row has {len(cells)} cells and the header {width}; "
            "a value with the separator in it needs quotes",
            where.at(line),
        )
    cells += [""] * (width - len(cells))
    for role, index in (("case", columns.case), ("activity", columns.activity)):
        if not cells[index]:
            raise EventError(f"the row has no {role} in {columns.names[index]!r}", where.at(line))
    return row


def _lifecycle_by_content(rows: list[Row], columns: Columns) -> int | None:
    for index in range(len(columns.names)):
        steps = {SPELLINGS.get(cell.lower()) for cell in {row[index] for _, row in rows} - {""}}
        if steps == {"start", "complete"} and index not in (columns.case, columns.activity):
            return index
    return None


def _values(
    rows: list[Row], columns: Columns, options: LogOptions, where: Location
) -> list[tuple[str, int, dict[str, str]]]:
    """Each attribute's name and column, and what each of its cells that is not missing means."""
    own = (columns.case, columns.activity, *columns.time)
    first_lines = {
        index: {row[index]: line for line, row in reversed(rows) if row[index] not in _MISSING}
        for index, name in enumerate(columns.names)
        if name and index not in own
    }
    evidence = {
        index: {str(options.decimal)} if options.decimal else evident_styles(cells)
        for index, cells in first_lines.items()
        if is_numeric(list(cells))
    }
    in_file = set[str]().union(*evidence.values())
    return [
        (
            TRANSITION if index == columns.lifecycle else columns.names[index],
            index,
            {
                cell: plain_number(cell, evidence[index] or in_file, where.at(line))
                if index in evidence
                else cell
                for cell, line in cells.items()
            },
        )
        for index, cells in first_lines.items()
    ]
