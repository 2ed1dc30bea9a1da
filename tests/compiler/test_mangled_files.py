"""However a file is damaged, it loads or is refused with a clear error. It never crashes."""

import random

import pytest

from spec_compiler import GuidewatchError, load
from spec_compiler.readers.specification import read_specification
from tests.cases import EXAMPLE, pnml, read, variable

MAPPING = read_specification(EXAMPLE / "spec.toml").fhir
SAMPLES = {
    "log.json": (EXAMPLE / "bundle.json").read_text(),
    "log.csv": 'Title\ncase;activity;time;x\n1;"a";30-12-2010:11.02;1,5\n'
    "1;b;2 Jan 2011 1:00 PM +01:00;1.000",
    "spec.toml": (EXAMPLE / "spec.toml").read_text().replace('file = "', f'file = "{EXAMPLE}/'),
    "net.pnml": (EXAMPLE / "peptic_ulcer.pnml").read_text(),
    "rules.decl": "activity a\nbind a: x, y\nx: integer between 1 and 5\ny: p, q\n"
    "Response[a, b] |A.x > 2 and (A.y in (p, q)) |T.y is not p |\nAbsence2[a] | |",
    "timed.decl": "Succession[a, b] |A.x <= A.y |same z and T.x > 2 * A.x - 1 |0.5,48,h\n"
    "Existence2[a] | |0,10,m",
    "related.pnml": pnml(
        ("a", "start", "p", "guard=\"x' >= -1.5 || s' != s\""),
        ("", "p", "end", 'guard="x\' == (x + 1) / 3 - 2 * -x"'),
        variables=variable("x", "Double") + variable("s", "String"),
    ),
    "rules.ltl": "activity a\n[](a -> (!b U c && x >= 2)) |a.x>1 |c.y is p",
    "log.jsonl": (EXAMPLE / "patients.jsonl").read_text()[:900].rpartition("\n")[0],
    "log.xes": '<log><trace><string key="concept:name" value="c"/><event><int key="n" value="1"/>'
    '<string key="concept:name" value="a"/><date key="time:timestamp" value="2026-01-01T00:00:00"/>'
    "</event></trace></log>",
}
PIECES = [
    *(bytes([c]) for c in b"()[]{}<>|&!=*/+,:.'\"\\-0 \n\0\xff"),
    b"1e999",
    b"true",
    "²".encode(),
]


@pytest.mark.parametrize("name", SAMPLES)
def test_mangled(write, name):
    chance, refused = random.Random(name), []
    for _ in range(600):
        data = bytearray(SAMPLES[name].encode())
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(data))
            data[at : at + chance.choice([0, 1, 1, 5])] = chance.choice([*PIECES, b"", b""])
        try:
            if name.startswith("log"):
                read(bytes(data), mapping=MAPPING)
            else:
                load(write(name, bytes(data)))
        except GuidewatchError as error:
            refused.append(error)
    assert 100 < len(refused) < 600
    assert [error.cause for error in refused if error.where is None] == []
