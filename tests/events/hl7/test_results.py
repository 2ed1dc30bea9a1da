"""OBX: values, and their corrections."""

import itertools

import pytest

from tests.events.hl7.messages import (
    obx,
    oru,
)


@pytest.mark.parametrize(
    ("kind", "value", "unit", "level"),
    [
        ("NM", "+06.80", "mmol/l", "6.8"),
        ("NM", "6800", "umol/L^^UCUM", "6.8"),
        ("NM", "6.8", "17^mmol/L^L", "6.8"),
        ("NM", "< 1.5", "mmol/L", "<1.5"),
        ("ST", ">=10", "mmol/L", ">=10"),
        ("SN", "^6.8", "mmol/L", "6.8"),
        ("SN", "=^6.8", "mmol/L", "6.8"),
        ("SN", ">^10", "mmol/L", ">10"),
        ("SN", "^4^-^5.5", "mmol/L", "4-5.5"),
        ("NR", "4^5", "mmol/L", "4-5"),
    ],
)
def test_numbers(run, kind, value, unit, level):
    result = run(oru("09:00", obx(value, kind=kind, unit=unit)))
    assert (result.stands(), result.problems) == ([f"p K level={level} 08:00"], [])


@pytest.mark.parametrize(
    ("kind", "value", "says"),
    [
        ("ST", r"a\F\b\S\c\T\d\R\e\E\f", "a|b^c&d~e\\f"),
        ("FT", r"\H\one\N\\.br\caf\XC3A9\ ~two", "one\ncafé \ntwo"),
        ("TX", "C:\\temp\nsecond line", "C:\\temp\nsecond line"),
        ("CWE", "POS^Positive^L^10828004^^SCT", "10828004"),
        ("SN", "^1^:^128", "1:128"),
        ("SN", "^2^+", "2+"),
    ],
)
def test_texts_and_codes(run, kind, value, says):
    (event,) = run(oru("09:00", obx(value, kind=kind, code="t", unit=""))).events
    assert event.attributes == {"says": says}


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (obx("6,8"), "OBX-5 must be a number such as 6.8, not '6,8'"),
        (obx("6~7"), "OBX-5 has several values"),
        (obx("6.8", unit="mg/dL"), "level is in mg/dL, and not in mmol/L"),
        (obx("<>^5", kind="SN"), "the comparator '<>' gives no range"),
        (obx("haemolysed", kind="ST"), "should be a quantity in mmol/L, but is 'haemolysed'"),
        (obx("6.8", clock="x"), "OBX-14 must be a time such as"),
        (obx("6.8", clock="25:00"), "OBX-14 must be a time such as"),
        (obx("6.8", status="Q"), "OBX-11 is 'Q'"),
    ],
)
def test_a_bad_segment_is_rejected_and_holds_up_no_other(run, bad, cause):
    result = run(oru("09:00", bad, obx("fine", kind="ST", code="t", unit="")))
    assert result.stands() == ["p Text says=fine 08:00"]
    assert result.says("message 'm09:00': ")
    assert result.says(cause)


def test_other_delimiters_line_ends_and_encodings(run):
    plain = oru("09:00", obx("é", kind="ST", code="t", unit=""))
    expected = ["p Text says=é 08:00"]
    for data in (
        plain.translate(str.maketrans("|^~\\&", "#$*!@")),
        plain.replace("\r", "\n"),
        plain.replace("\r", "\r\n"),
        f"\x0b{plain}\x1c\r",
        f"\ufeff{plain}",
        plain.replace("2.5.1||||||", "2.5.1||||||8859/1").encode("latin-1"),
    ):
        assert run(data).stands() == expected
    assert run(plain.encode("latin-1")).says("OBX-5 is not valid UTF-8; name the character set")
    unread = oru("09:00", obx("6.8")).replace("Name", "René").encode("latin-1")
    assert run(unread).stands() == ["p K level=6.8 08:00"]


def test_a_time_without_an_offset_is_the_senders(run):
    sent = oru("09:00", obx("6.8"))
    assert run(sent.replace("+0000", "-0500")).events[0].timestamp == "2026-03-11T08:00:00-05:00"
    assert run(sent.replace("+0000", "")).events[0].timestamp == "2026-03-11T08:00:00"


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        ([obx("6.8", "P", "07:00"), obx("6.9")], ["p K level=6.9 08:00"]),
        ([obx("6.8"), obx("4.1", "C"), obx("6.8", "C")], ["p K level=6.8 08:00"]),
        ([obx("6.8"), obx("4.1", "C", "10:00")], ["p K level=4.1 10:00"]),
        ([obx("6.8"), obx("", "D")], []),
        ([obx("6.8"), obx("6.8", "W", "10:00")], []),
        ([obx("6.8", "P"), obx("", "X")], []),
        ([obx("", "I"), obx("6.8", "P"), obx("", "U")], ["p K level=6.8 08:00"]),
        ([obx("6.8"), obx("5", "F", "08:30")], ["p K level=6.8 08:00", "p K level=5 08:30"]),
    ],
)
def test_results_in_any_order(run, history, expected):
    messages = [oru(f"1{number}:00", each) for number, each in enumerate(history)]
    for arrival in itertools.permutations(messages):
        assert run(*arrival).stands() == expected


def test_several_patients_and_several_results_in_one_message(run):
    other = [
        "PID|2||q",
        "OBR|1|P2|F2",
        obx("5", "P"),
        obx("5.5", "P", "08:30"),
        obx("6", "P", "08:30"),
    ]
    assert run(oru("09:00", obx("4"), *other)).stands() == [
        "p K level=4 08:00",
        "q K level=5 08:00",
        "q K level=5.5 08:30",
        "q K level=6 08:30",
    ]


def test_a_value_without_a_declared_unit_is_taken_with_a_warning(run):
    result = run(oru("09:00", obx("6.8", code="t")))
    assert result.stands() == ["p Text says=6.8 08:00"]
    assert result.says("was taken as it is, in mmol/L")
