"""Files past a limit are refused before they fill the memory."""

import gzip
import tracemalloc

import pytest

from spec_compiler import GuidewatchError, load
from tests.cases import read
from worker.events.logs import read_log
from worker.events.options import LogOptions

MB = 1024 * 1024
LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))


def refused(attempt, cause, megabytes):
    tracemalloc.start()
    try:
        with pytest.raises(GuidewatchError, match=cause):
            attempt()
        assert tracemalloc.get_traced_memory()[1] < megabytes * MB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("start", "filler", "cause"),
    [
        (b"<log>", b" ", "200 times its size"),
        (b'<log><trace><string key="a" value="', b"a", "200 times its size"),
        (b"case,activity\n", b"1,a\n", "200 times its size"),
        (b"{\n", b" ", "200 times its size"),
        (b'{"case_id": "', b"a", "more than 900,000 bytes"),
        (b"<log>", b"<a>", "more than 100 deep"),
    ],
)
def test_gzip_bombs(start, filler, cause):
    bomb = gzip.compress(start) + gzip.compress(filler * MB) * 1_000
    refused(lambda: read(bomb), cause, megabytes=150)


def test_entity_bombs(write):
    def bomb(root):
        return f'<!DOCTYPE {root} [<!ENTITY e0 "ha">{LAUGHS}]><{root}>&e12;</{root}>'

    refused(lambda: read(bomb("log")), "entities", megabytes=2)
    refused(lambda: load(write("n.pnml", bomb("pnml"))), "entities", megabytes=20)


def test_huge_files(write):
    def huge(name, start):
        with write(name, start).open("ab") as stream:
            stream.truncate(300 * MB)  # sparse, so it takes no room
        return stream.name

    def read_huge(start):
        with open(huge("log", start), "rb") as stream:  # noqa: PTH123
            list(read_log(stream, "log", LogOptions(), print))

    refused(lambda: read_huge("case,activity\n"), "log:2: the line has more", megabytes=20)
    refused(lambda: read_huge("{\n"), "split the file", megabytes=2)
    refused(lambda: load(huge("m.decl", "Init[a]\n")), "more than 16,777,216 bytes", megabytes=20)
    refused(lambda: load(write("m.decl", "Init[a]" + "|" * MB)), "100,000 characters", megabytes=20)
    trace = b"<log><trace>" + b" " * 17 * MB
    refused(lambda: read(trace), "one element has more than", megabytes=20)
