"""From a CSV file to events in order of time, without holding the file in memory.

The file is read twice: to see how each column is written, and to sort its rows on disk.
"""

import io
import pickle
from collections.abc import Iterable, Iterator
from itertools import islice

from spec_compiler import Event
from spec_compiler.internal import Location
from worker.events import scratch
from worker.events.csv.attributes import Attributes
from worker.events.csv.dates import Dates, Moment, joined, shape_of
from worker.events.csv.layout import Row, Table
from worker.events.csv.time_columns import Time, time_columns
from worker.events.lifecycle import once_each
from worker.events.options import LogOptions, Note, Progress
from worker.events.record import checked_event

_BATCH = 1_000
_TIMELESS = Moment((0, 0), None)


def read_csv(
    stream: io.BufferedReader, where: Location, options: LogOptions, note: Note, progress: Progress
) -> Iterator[Event]:
    with scratch.rereadable(stream) as copy:
        table = Table(copy, options, where, note)
        time = time_columns(table, options, note)
        attributes = Attributes(table, time.columns if time else (), options, note)
        dates = Dates(options, where, note)
        for rows in _batches(table, progress, "Reading"):
            attributes.see(rows)
            if time:
                dates.see((_time_in(cells, time), line) for line, cells in rows)
        attributes.settle()
        if time:
            dates.settle()

        rows_again = (row for rows in _batches(table, progress, "Sorting") for row in rows)
        timed = _timed(rows_again, time, dates, where, note)
        events = _in_order(timed, table, attributes, progress)
        yield from events if attributes.lifecycle is None else once_each(events, options, note)


def _batches(table: Table, progress: Progress, stage: str) -> Iterator[list[Row]]:
    rows = table.rows()
    while batch := list(islice(rows, _BATCH)):
        progress(table.position(), table.size, stage)
        yield batch


def _time_in(cells: list[str], time: Time) -> str:
    return joined(*(cells[each] for each in time.columns))


def _timed(
    rows: Iterable[Row], time: Time | None, dates: Dates, where: Location, note: Note
) -> Iterator[tuple[Moment, Row]]:
    overnight = 0
    for line, cells in rows:
        moment = dates.read(_time_in(cells, time), line) if time else _TIMELESS
        if time and time.began is not None and cells[time.columns[1]]:
            began = joined(cells[time.columns[0]], cells[time.began])
            if shape_of(began) == "moment" and moment.order < dates.read(began, line).order:  # type: ignore[operator]  # both are dates
                moment = dates.read(_time_in(cells, time), line, next_day=True)
                overnight += 1
        yield moment, (line, cells)
    dates.note_gaps()
    if overnight:
        note(f"{where}: rows that end before they start ({overnight:,}) end on the next day")


def _in_order(
    rows: Iterable[tuple[Moment, Row]], table: Table, attributes: Attributes, progress: Progress
) -> Iterator[Event]:
    with scratch.database("CREATE TABLE rows (whole, fraction, line, timestamp, cells)") as store:
        count = store.executemany(
            "INSERT INTO rows VALUES (?, ?, ?, ?, ?)",
            ((*at.order, line, at.timestamp, pickle.dumps(cells)) for at, (line, cells) in rows),
        ).rowcount
        query = "SELECT line, timestamp, cells FROM rows ORDER BY whole, fraction, line"
        for done, (line, timestamp, pickled) in enumerate(store.execute(query)):
            if not done % _BATCH:
                progress(done, count, None)
            cells = pickle.loads(pickled)
            fields = {
                "case_id": cells[table.case],
                "activity": cells[table.activity],
                "timestamp": timestamp,
                "attributes": attributes.read(cells),
            }
            yield checked_event(fields, table.where.at(line))
