"""The examples in the manual work."""

import re
import shutil

import spec_compiler
from tests.cases import EXAMPLE, ROOT, accepts
from worker.events.record import checked_event, decode_record


def block(page, language, starting=""):
    text = (ROOT / "docs" / page).read_text()
    return re.search(rf"^```{language}\n({re.escape(starting)}.*?)^```", text, re.S | re.M)[1]


def test_the_library_example_and_its_public_names(monkeypatch):
    monkeypatch.chdir(ROOT)
    variables = {}
    exec(block("records.md", "python"), variables)
    assert variables["assessments"][0].cost_best == 5
    manual = (ROOT / "docs" / "records.md").read_text()
    assert [name for name in spec_compiler.__all__ if f"`{name}" not in manual] == []


def test_the_event():
    assert checked_event(decode_record(block("records.md", "json").encode())).id == "e5"


def test_the_specifications(monitor_of, tmp_path):
    shutil.copy(EXAMPLE / "peptic_ulcer.pnml", tmp_path)
    assert list(monitor_of("s.toml", block("specifications.md", "toml")).costs) == [
        "PU",
        "C",
        "order",
    ]
    declare = monitor_of("m.decl", block("specifications.md", "", "activity"))
    assert not accepts(declare, [("Potassium test", {"level": 6, "ward": "Ward B"})])
    ltl = monitor_of("m.ltl", block("specifications.md", "", "[]("))
    assert accepts(ltl, [("Test", {"level": 5}), ("Review", {"by": "consultant"})])
