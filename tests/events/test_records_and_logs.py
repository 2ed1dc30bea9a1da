import gzip
from datetime import UTC, datetime

import msgpack
import pytest

from spec_compiler import Event, EventError
from tests.cases import read
from worker.events.record import decode_record, encode_event, keyed_event

EVENT = Event("p17", "IntD", {"type": "anticoag"}, "2026-03-11T14:19:38Z", "e5")


def decode_event(value, key=None):
    return keyed_event(decode_record(value), key)


def test_json_and_messagepack_are_told_apart_by_content():
    fields = {"case_id": "p17", "activity": "IntD", "attributes": {"type": "anticoag"}, "id": "e5"}
    moment = datetime(2026, 3, 11, 14, 19, 38, tzinfo=UTC)
    assert decode_event(msgpack.packb({**fields, "timestamp": moment}, datetime=True)) == EVENT
    assert decode_event(b"\xef\xbb\xbf " + encode_event(EVENT)) == EVENT


def test_the_key_stands_in_only_for_a_missing_case_id():
    assert decode_event(b'{"end": true, "source": "ward"}', b"p1") == Event("p1", end=True)
    assert decode_event(b'{"case_id": 17, "activity": "a"}', b"p1") == Event("17", "a")


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (b"[1]", "must be an object"),
        (b'{"activity": "a"}', "no case_id"),
        (b'{"case_id": "p"}', "no activity"),
        (b'{"case_id": "", "activity": "a"}', "case_id must be text"),
        (b'{"case_id": true, "activity": "a"}', "case_id must be text"),
        (b'{"case_id": "%s", "activity": "a"}' % (b"p" * 1001), "1 to 1,000 characters"),
        (b'{"case_id": "p", "activity": 3}', "activity must be text"),
        (b'{"case_id": "p", "end": "yes"}', "end must be true or false"),
        (b'{"case_id": "p", "activity": "a", "attributes": []}', "attributes must be an object"),
        (b'{"case_id": "p", "activity": "a", "timestamp": 1773238778}', "ISO 8601"),
        (b'{"case_id": "p", "activity": "a", "timestamp": "11/03/2026"}', "ISO 8601"),
        (b'{"case_id": "p", "activity": "a", "attributes": {"x": 1e999}}', "out of range"),
        (b'{"case_id": "\\ud800", "activity": "a"}', "not valid JSON"),
        (b'{"case_id": "p", "activity": "a", "x": %s}' % (b"[" * 32 + b"]" * 32), "32 levels"),
        (b"\x81\xa1x" + b"\x91" * 100_000, "32 levels"),
        (b"\x82\xa1", "not valid MessagePack"),
        (b"\x81\x81\x01\x01\x01", "not valid MessagePack"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_record_says_why(record, cause):
    with pytest.raises(EventError, match=cause):
        decode_event(record)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("compress", [bytes, gzip.compress])
def test_json_lines(encoding, compress):
    text = f'\r\n{encode_event(EVENT).decode()}\r\n\r\n{{"case_id": "é\u2028", "end": true}}'
    assert read(compress(text.encode(encoding))) == [EVENT, Event("é\u2028", end=True)]


XES = """<log xmlns="http://www.xes-standard.org/">
<global scope="event"><string key="concept:name" value="__INVALID__"/></global>
<trace>
  <event>
    <string key="concept:name" value="a"><string key="concept:name" value="nested"/></string>
    <date key="time:timestamp" value="2026-03-11T14:19:38.196+02:00"/>
    <int key="n" value="3"/><float key="x" value="1.5"/><float key="gap" value="NaN"/>
    <boolean key="b" value="TRUE"/><list key="l"><values/></list>
  </event>
  <string key="concept:name" value="007"/>
</trace>
<trace><event><string key="concept:name" value="b"/></event></trace>
</log>"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_xes(encoding):
    assert read(f'<?xml version="1.0" encoding="UTF-8"?>{XES}'.encode(encoding)) == [
        Event("007", "a", {"n": 3, "x": 1.5, "b": True}, "2026-03-11T14:19:38.196+02:00"),
        Event("trace 2", "b"),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (encode_event(EVENT) + b"\n\n{oops", "log:3: not valid JSON"),
        (encode_event(EVENT) + b'\n{"case_id": "\xe9"}', "log:2: .*UTF-8"),
        (XES.replace('value="3"', 'value="three"'), "log:7: 'three' is no int"),
        (XES.replace('"concept:name" value="b"', '"name" value="b"'), "log:12: .* no concept:name"),
        (XES.replace("2026-03", "03/2026"), "log:4: timestamp must be"),
        (XES[:-3], "log:13: malformed XML"),
        ("<!DOCTYPE html><html>", "log:1: this is an HTML page"),
        ('<!DOCTYPE log [<!ENTITY x SYSTEM "secret.txt">]><log>&x;</log>', "log:1: .* entities"),
        (b"PK\x03\x04", "log: this is a ZIP archive"),
        ("\n\n<html><body><br></body>", "log:3: this is an HTML page"),
        (gzip.compress(XES.encode(), mtime=0)[:-30], "log: cannot read the log"),
    ],
    ids=lambda value: value if str(value).startswith("log") else "",
)
def test_a_bad_log_names_the_line(content, message):
    with pytest.raises(EventError, match=f"^{message}"):
        read(content)


def test_traces_with_one_name_stay_apart():
    trace = '<trace><id key="concept:name" value="{}"/>'
    trace += '<event><id key="concept:name" value="a"/></event></trace>'
    notes = []
    events = read(f"<log>{''.join(map(trace.format, ['p', 'p #2', 'p', 'p']))}</log>", notes)
    assert [event.case_id for event in events] == ["p", "p #2", "p #3", "p #4"]
    assert "repeat a name (2)" in notes[0]
