"""Which columns say when an event happened, and in which order a date is written."""

import pytest

from spec_compiler import EventError
from tests.cases import read

DAY, NEXT = "2026-01-15", "2026-01-16"


def times(columns, notes=None, **options):
    """Of two events of one case. A column has a cell for each, or one for both."""
    cells = [each if isinstance(each, tuple) else (each, each) for each in columns.values()]
    rows = [("case", "activity", *columns), *zip("11", "ab", *cells, strict=True)]
    events = read("\n".join(map(";".join, rows)), notes, **options)
    return tuple(event.timestamp for event in sorted(events, key=lambda event: event.activity))


STARTS, ENDS = ("08:00", "14:00"), ("08:05", "14:05")
STARTED, ENDED = (tuple(f"{DAY}T{each}:00" for each in clock) for clock in (STARTS, ENDS))


@pytest.mark.parametrize(
    "columns",
    [
        *({"Date": DAY, name: STARTS} for name in ("Start Time", "Time of day", "Hour", "End")),
        {"event_time": STARTS, "event_date": DAY},
        {"Start Date": DAY, "Time": ("8:00 AM", "2:00 PM")},
        {"Datum": "15.01.2026", "Uhrzeit": ("8.00", "14.00")},
        {"Start Date": "20260115", "Start Time": ("0800", "1400")},
        {"Date": f"{DAY} 00:00:00", "Time": ("1899-12-30 08:00:00", "1899-12-30 14:00:00")},
        {"Date of birth": "1950-02-03", "Date": DAY, "Wait time": "00:30", "Time": STARTS},
        {"Date": DAY, "Timestamp": STARTED, "Completed": "yes", "Discharged": f"{NEXT} 10:00"},
        {"Started at": STARTED},
    ],
    ids=", ".join,
)
def test_the_time_of_day_is_never_dropped(columns):
    notes = []
    assert (times(columns, notes), notes) == (STARTED, [])


@pytest.mark.parametrize(
    "columns",
    [
        {"Start Date": DAY, "Start Time": STARTS, "End Date": DAY, "End Time": ENDS},
        {"Date": DAY, "Start Time": STARTS, "End Time": ENDS},
        {"Start Timestamp": STARTED, "Complete Timestamp": ENDED},
        {"start_timestamp": STARTED, "time:timestamp": ENDED},
        {"finishedAt": ENDED, "startedAt": STARTED},
    ],
    ids=", ".join,
)
def test_the_lifecycle_chooses_between_start_and_completion(columns):
    notes = []
    assert times(columns, notes) == ENDED
    assert "--lifecycle start or --time-column" in notes.pop()
    assert (times(columns, notes, lifecycle="start"), notes) == (STARTED, [])


@pytest.mark.parametrize(
    ("columns", "other"),
    [
        ({"timestamp": STARTED, "End Date": NEXT}, "End Date"),
        ({"End Time": f"{NEXT} 10:00", "Event Time": STARTED}, "End Time"),
        ({"time": ("30", "20"), "datetime": STARTED}, "time"),
        ({"Date": DAY, "Collection time": STARTS}, "Collection time"),
        ({"Visit date": DAY, "Time": STARTS}, "Visit date"),
    ],
    ids=lambda value: ", ".join(value) if isinstance(value, dict) else "",
)
def test_a_choice_among_columns_is_said(columns, other):
    notes = []
    assert times(columns, notes) == STARTED
    assert repr(other) in notes[0]
    assert "--time-column" in notes[0]


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ({"Date": DAY, "Seen": STARTS}, ["Seen", "Date"]),
        ({"Date": DAY, "Time taken": STARTS}, ["Date", "Time taken"]),
        ({"Date": DAY, "Clock in": ("0800", "1400")}, ["Date", "Clock in"]),
        ({"Date": DAY, "Given": STARTED}, ["Given"]),
        ({"charttime": STARTED, "storetime": ENDED}, ["charttime"]),
        ({"Visit": DAY, "In": STARTS, "Out": ENDS}, ["Visit", "In"]),
    ],
)
def test_what_cannot_be_chosen_is_said_and_the_option_settles_it(columns, named):
    notes = []
    assert times(columns, notes) != STARTED
    assert "--time-column" in notes.pop()
    assert (times(columns, notes, time_column=named), notes) == (STARTED, [])


@pytest.mark.parametrize("name", ["StartDate", "Start Time"])
def test_naming_one_half_brings_the_other(name):
    columns = {"Start Date": DAY, "Start Time": STARTS, "End Date": DAY, "End Time": ENDS}
    assert times(columns, time_column=name) == STARTED


def test_a_row_may_end_after_midnight_or_lack_its_time_of_day():
    notes, columns = [], {"Date": DAY, "Start": ("08:00", "23:50"), "End": ("08:00", "00:10")}
    assert times(columns, notes) == (STARTED[0], f"{NEXT}T00:10:00")
    assert "(1) end on the next day" in notes[-1]
    assert times({"Date": DAY, "Time": ("08:00", "")}, notes) == (STARTED[0], f"{DAY}T00:00:00")
    assert "log:3: dates without a time of day are read as midnight" in notes[-1]


@pytest.mark.parametrize(
    ("cells", "order", "said"),
    [
        (("15/01/26", "16/01/26"), "dmy", "'15/01/26' could be 2026-01-15 or 2015-01-26"),
        (("15-Jan-26", "16-Jan-26"), "dmy", "--date-order dmy or --date-order ymd"),
        (("15/01/2026", "16/01/2026"), "dmy", None),
        (("01/15/26", "01/16/26"), "mdy", None),
        (("2026/01/15", "2026/01/16"), "dmy", None),
    ],
)
def test_a_year_that_could_come_first_is_said(cells, order, said):
    notes, meant = [], (f"{DAY}T00:00:00", f"{NEXT}T00:00:00")
    assert times({"Date": cells}, notes) == times({"Date": cells}, notes, date_order=order) == meant
    assert [said in note for note in notes] == [True] * bool(said)


@pytest.mark.parametrize("cells", [("26-01-15", "26-01-16"), ("26-Jan-15", "26-Jan-16")])
def test_a_year_that_is_likely_to_come_first_needs_the_option(cells):
    with pytest.raises(EventError, match=r"^log:2: .* or --date-order ymd"):
        times({"Date": cells})
    assert times({"Date": cells}, date_order="ymd") == (f"{DAY}T00:00:00", f"{NEXT}T00:00:00")


def test_only_a_number_that_is_no_day_shows_that_the_year_comes_first():
    assert times({"Date": ("99-12-31", "00-01-01")})[1] == "2000-01-01T00:00:00"
    with pytest.raises(EventError, match=r"^log:3: '31/02/26' is no real time"):
        times({"Date": ("15/02/26", "31/02/26")})
    with pytest.raises(EventError, match=r"dmy or --date-order mdy or --date-order ymd"):
        times({"Date": "01/02/03"})


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Half": ("AM", "p.m."), "Date": DAY, "Time": ("8:00", "2:00")}, STARTED),
        ({"Half": ("am", "pm"), "Timestamp": (f"{DAY} 08:00", f"{DAY} 02:00")}, STARTED),
        (
            {"Time zone": "+01:00", "Timestamp": (f"{DAY} 00:00", f"{DAY} 14:00")},
            (f"{DAY}T00:00:00+01:00", f"{DAY}T14:00:00+01:00"),
        ),
    ],
)
def test_a_part_of_the_time_in_a_column_of_its_own(columns, expected):
    notes = []
    times(columns, notes)
    assert [f"without {next(iter(columns))!r}" in each for each in notes] == [True]
    notes.clear()
    assert (times(columns, notes, time_column=tuple(columns)), notes) == (expected, [])
