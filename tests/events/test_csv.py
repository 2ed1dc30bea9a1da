"""An ordinary CSV file gives what a clean one gives; an ambiguous one says what settles it."""

import gzip

import pytest

from spec_compiler import Event, EventError
from tests.cases import read

CLEAN = """case_id,activity,timestamp,crp
007,Prüfung,2026-03-14T10:00:00,1234.5
NA,NA,2026-03-14T11:00:00,
"""
EVENTS = [
    Event("007", "Prüfung", {"crp": "1234.5"}, "2026-03-14T10:00:00"),
    Event("NA", "NA", {}, "2026-03-14T11:00:00"),
]
EXCEL = CLEAN.replace(",", ";").replace("\n", "\r\n")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", " , ")),
        *(
            EXCEL.encode(each)
            for each in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r"),
        "sep=;\n" + EXCEL,
        'Export of "Ward 3", March\n\n,,,\n' + CLEAN,
        EXCEL.replace("\r\n", "\r\n;;;\r\n\r\n"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.removesuffix(",\n"),
        CLEAN.replace("\nNA", "\ncase_id,activity,timestamp,crp\nNA"),
        *(CLEAN.replace(",\n", f",{missing}\n") for missing in ("NA", "#N/A", "null", "NaN")),
        *(EXCEL.replace("1234.5", each) for each in ("1234,5", "1.234,5", "1 234,5", "1,234.5")),
        CLEAN.replace("1234.5", '"1234,5"'),
        CLEAN.replace("case_id,activity,timestamp", "Case ID,Activity,Complete Timestamp"),
        CLEAN.replace(
            "case_id,activity,timestamp", "case:concept:name,concept:name,time:timestamp"
        ),
        CLEAN.replace("timestamp", "Date,Time").replace("T1", ",1"),
    ],
    ids=lambda content: ascii(content)[:40],
)
def test_ordinary_files(content):
    assert read(content) == EVENTS


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("30-12-2010:11.02", "2010-12-30T11:02:00"),
        ("2010/12/30 11:02:03.500", "2010-12-30T11:02:03.500"),
        ("2010-12-30 11:02:00+01:00", "2010-12-30T11:02:00+01:00"),
        ("2010-12-30 11:02:00 -0530", "2010-12-30T11:02:00-05:30"),
        ("2010-12-30 11:02:00 UTC", "2010-12-30T11:02:00Z"),
        ("20101230T110203Z", "2010-12-30T11:02:03Z"),
        ("30.12.2010 9:02", "2010-12-30T09:02:00"),
        ("12/30/10 12:02 AM", "2010-12-30T00:02:00"),
        ("12/30/2010 1:02:03 pm", "2010-12-30T13:02:03"),
        ("30-Dec-10", "2010-12-30T00:00:00"),
        ("Thu, December 30, 2010 11:02", "2010-12-30T11:02:00"),
        ("03/03/2010", "2010-03-03T00:00:00"),
        ("9999-12-31 23:59:59", "9999-12-31T23:59:59"),
    ],
)
def test_dates(written, meant):
    assert read(f"case;activity;time\n1;a;{written}")[0].timestamp == meant


def activities(rows, header="case,activity,time", **options):
    return "".join(event.activity for event in read("\n".join([header, *rows]), **options))


def test_day_and_month_are_settled_by_the_column_or_by_the_option():
    rows = ["1,a,01/02/2026", "1,b,02/01/2026"]
    assert activities([*rows, "1,c,13/01/2026"]) == "bca"
    assert activities([*rows, "1,c,01/13/2026"]) == "acb"
    assert (activities(rows, date_order="dmy"), activities(rows, date_order="mdy")) == ("ba", "ab")


def test_events_are_sorted_at_full_precision_and_ties_keep_their_order():
    times = {
        "z": "10:00:00.000000002Z",
        "y": "10:00:00.000000001Z",
        "b": "11:00+01:00",
        "a": "10:00Z",
    }
    assert activities([f"1,{name},2026-01-01T{time}" for name, time in times.items()]) == "bayz"


def test_what_is_assumed_is_said():
    notes = []
    assert activities(["1,b,10", "1,a,9"], notes=notes) == "ab"
    assert activities(["1,b", "1,a"], "case,activity", notes=notes) == "ba"
    read(CLEAN.encode("cp1252"), notes)
    for note, words in zip(notes, ("plain numbers", "no time column", "Windows-1252"), strict=True):
        assert words in note


def test_a_lifecycle_column_is_also_found_by_what_it_holds():
    rows, notes = ["1,a,Start,2026-01-01", "1,a,Complete,2026-01-02"], []
    assert activities(rows, "case,activity,Phase,time", notes=notes) == "a"
    assert "'Phase' holds start and complete" in notes[0]


def test_the_options_name_what_cannot_be_found():
    content = "Fall!Schritt!Wann!Wert\n1!Żółć!2026-01-01!1,234".encode("cp1250")
    columns = {"case_column": "fall", "activity_column": "Schritt", "time_column": "Wann"}
    assert read(content, encoding="cp1250", separator="!", decimal="comma", **columns) == [
        Event("1", "Żółć", {"Wert": "1.234"}, "2026-01-01T00:00:00")
    ]


def test_a_number_is_read_in_the_style_of_its_column_and_codes_stay_text():
    events = read("case;activity;x;y;code\n1;a;1.234;1,234;007\n1;a;0,5;0.5;A,1")
    assert [list(event.attributes.values()) for event in events] == [
        ["1234", "1234", "007"],
        ["0.5", "0.5", "A,1"],
    ]


@pytest.mark.parametrize(
    ("count_on", "expected", "notes_given"),
    [("complete", "bac", 2), ("start", "abcd", 1), ("all", "aabbacd", 0)],
)
def test_start_and_complete_rows_count_once(count_on, expected, notes_given):
    steps = [
        "a,schedule",
        "a,start",
        "b,START",
        "b,complete",
        "a,complete",
        "c,complete",
        "d,start",
    ]
    rows, notes = [f"1,{step},2026-01-01" for step in steps], []
    header = "case,activity,lifecycle,time"
    assert activities(rows, header, lifecycle=count_on, notes=notes) == expected
    assert len(notes) == notes_given


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("case,activity,time\n1,a,01/02/2026", "log:2: day and month .* --date-order"),
        ("case,activity,time\n1,a,13/02/2026\n1,a,02/13/2026", "log:3: .* no real time"),
        ("case,activity,time\n1,a,2026-01-01\n1,a,", "log:3: the row has no time"),
        ("case,activity,time\n1,a,soon", "log:2: cannot read 'soon' as a date"),
        ("case;activity;x\n1;a;2\n1;a;1,234", "log:3: '1,234' could have .* --decimal"),
        ("case,activity,x\n1,a,1,5", "log:2: the row has 4 cells"),
        ("case,activity\n\n,a", "log:3: the row has no case"),
        ('case,activity\n1,"a\n2,b', "log:3: malformed CSV"),
        ("case,activity,x,x\n1,a,1,2", "log:1: two columns"),
        ("who;what\n1;a", "log:1: .* no header .*'who', 'what'.* --case-column"),
        ("case,activity\n1,é\n1,".encode() + b"\xe9", "log:3: .* --encoding"),
    ],
    ids=lambda value: value if str(value).startswith("log") else "",
)
def test_the_error_names_the_line_and_the_remedy(content, message):
    with pytest.raises(EventError, match=f"^{message}"):
        read(content)
