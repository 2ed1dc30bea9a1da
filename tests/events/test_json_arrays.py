"""A JSON array is read an element at a time, wherever its chunks happen to end."""

import io
import json
import random
import tracemalloc

import pytest

from spec_compiler import EventError
from spec_compiler.internal import Location
from tests.cases import read
from worker.events import json_arrays
from worker.events.logs import read_log
from worker.events.options import LogOptions

EVENT = '{"case_id": "p", "activity": "a"}'
ODD = [{"a": ['],"\\', "é😀\n", -1.5e-10, None]}, 12345.678e20, True, "x" * 40, [], {}]


def cut(text):
    return [json.loads(each) for each, _ in json_arrays.elements(io.StringIO(text), Location("f"))]


@pytest.mark.parametrize("chunk", [1, 2, 3, 7, 50])
def test_it_agrees_with_reading_the_whole_however_it_is_damaged(monkeypatch, chunk):
    monkeypatch.setattr(json_arrays, "CHUNK", chunk)
    dice, refused = random.Random(chunk), 0
    for _ in range(1_000):
        text = json.dumps(dice.sample(ODD, dice.randint(0, 6)), indent=dice.choice([None, 1]))
        place = dice.randrange(1, len(text) + 1)
        text = text[:place] + dice.choice(["", *' ,]}"\\e1']) + text[place + dice.randint(0, 1) :]
        try:
            expected = json.loads(text)
        except ValueError:
            refused += 1
            with pytest.raises((EventError, json.JSONDecodeError)):
                cut(text)
        else:
            assert cut(text) == expected
    assert 200 < refused < 900


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        ('{"case_id": "p"}]', "log:3: .*activity"),
        ("7]", "log:3: expected JSON objects"),
        ('{"case_id": "p",\n"activity" "a"}]', "log:4: not valid JSON: expecting ':'"),
        (f"{EVENT}\n{EVENT}]", "log:4: not valid JSON: expected ',' or ']'"),
        (EVENT, "log:3: .*but found the end of the file"),
        (f"{EVENT}]\n[{EVENT}]", "log:4: .*something follows the array"),
        ("[" * 100_000, "log:3: .*nests too deep"),
    ],
    ids=range(7),
)
def test_a_fault_is_named_with_its_line(rest, cause):
    with pytest.raises(EventError, match=cause):
        read(f"[\n{EVENT},\n{rest}")


def test_one_bad_element_holds_up_no_other():
    errors, bad = [], b'{"case_id": "\xff"}, {"x": NaN}, null'
    events = read(f"[{EVENT}, BAD, {EVENT}]".encode().replace(b"BAD", bad), reject=errors.append)
    assert (len(events), len(errors)) == (2, 3)


def test_a_long_one_is_not_held():
    stream = io.BufferedReader(io.BytesIO(f"[{', '.join([EVENT] * 30_000)}]".encode()))
    tracemalloc.start()
    try:
        assert sum(1 for _ in read_log(stream, "log", LogOptions(), print)) == 30_000
        assert tracemalloc.get_traced_memory()[1] < 500_000
    finally:
        tracemalloc.stop()
