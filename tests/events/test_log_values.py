"""Numbers, text and lifecycle steps are read by their own column and by what the rules ask."""

import pytest

from spec_compiler import Event
from spec_compiler.internal import compile_file
from tests.cases import manifest, read
from worker.cli.inputs import suited
from worker.events.options import LogOptions


@pytest.fixture
def compared(write):
    """What a specification with this condition tells the reader."""

    def of(condition, more=""):
        path = write("s.toml", manifest(C=f"Absence[a] |{condition} |") + more)
        return suited(LogOptions(), compile_file(path), closes=True).compared

    return of


def column(content, name, notes=None, **options):
    return [event.attributes.get(name) for event in read(content, notes, **options)]


@pytest.mark.parametrize(
    ("row", "meant", "is_said"),
    [
        ('1,a,1.250,"3,4"', "1.250", True),
        ("1,a,1.250,3.4", "1.250", False),
        ('1,a,"1,250",3.4', "1250", True),
        ("1;a;1.250;3,4", "1250", True),
        ("1;a;1.250;3", "1.250", True),
        ("1;a;1,250;3,4", "1.250", True),
        ("1;a;1,25;3.4", "1.25", False),
    ],
)
def test_no_other_column_changes_a_dose_unsaid(compared, row, meant, is_said):
    content = row[1].join(["case", "activity", "mg", "teeth"]) + f"\n{row}"
    notes, rules = [], compared("A.mg > 100")
    assert column(content, "mg", notes, compared=rules) == [meant]
    assert any(f"in 'mg' is read as {meant}" in note for note in notes) is is_said
    notes.clear()
    read(content, notes, compared=rules, decimal="point")
    assert not any("--decimal" in note for note in notes)


@pytest.mark.parametrize("cell", ["1 204", "3,4", "1,234", "1'000", "NA", "null"])
def test_what_a_rule_compares_with_text_stays_text(compared, cell):
    content = f"case;activity;Room;other\n1;a;{cell};1,234\n1;a;2,5;5\n1;a;N/A;"
    alias = '\n[aliases.attributes]\nRoom = "room"'
    rules = compared(f'A.room is "{cell}"', alias)
    assert column(content, "Room", compared=rules) == [cell, "2,5", None]
    rules = compared(f'A.room is "{cell}" or A.room > 2', alias)
    assert column(content, "Room", compared=rules) == [cell, "2.5", None]
    assert column(content, "Room", text_column=["room", "other"]) == [cell, "2,5", "N/A"]


def test_a_column_that_rules_compare_with_numbers_is_one_of_numbers(compared):
    content = "case;activity;crp\n1;a;pending\n1;a;haemolysed\n1;a;120,5"
    assert column(content, "crp", compared=compared("A.crp > 100"))[2] == "120.5"


def test_classes_states_and_past_values_say_what_their_columns_hold(write):
    rules = manifest(
        {"mode": "continuous"},
        A={"never": 'on(salts) or on("1 204") or latest(a, site) == "3,4"'},
        B={"never": "sum(a, dose, 24h) > 4"},
    )
    rules += '\n[classes]\nsalts = ["Na"]\n[states.on]\nkey = "drug"\nstarts = "a"'
    compared = suited(LogOptions(), compile_file(write("s.toml", rules)), closes=True).compared
    log = "case;activity;drug;site;dose\n1;a;NA;3,4;4,5\n1;a;1 204;5;some\n1;a;7;6;none"
    first, second, _ = (event.attributes for event in read(log, compared=compared))
    assert (first, second["drug"]) == ({"drug": "NA", "site": "3,4", "dose": "4.5"}, "1 204")


def test_without_rules_what_is_rewritten_is_said():
    notes = []
    read("case;activity;teeth;x\n1;a;3,4;5", notes)
    assert "'3,4' in 'teeth' as 3.4; --text-column" in notes[-1]


def operations(*statuses, notes, **options):
    rows = [f"{'AB'[n > 1]},Surgery,{status},2026-01-01" for n, status in enumerate(statuses)]
    events = read("\n".join(["case,activity,status,time", *rows]), notes, **options)
    return sum(event.case_id == "A" for event in events)


@pytest.mark.parametrize("odd", [["schedule"] * 5, ["cancelled"], ["NA"] * 5, ["?"], ["compelte"]])
def test_odd_values_do_not_hide_a_lifecycle_column(odd):
    notes = []
    assert operations("start", "complete", *odd, notes=notes) == 1
    assert "'status' holds start and complete" in notes[0]
    assert odd[0] == "NA" or f"{odd[0]} ({len(odd)})" in notes[1]


def test_a_column_that_may_be_the_lifecycle_is_pointed_out(compared):
    for statuses, options in (
        (["start", "complete", "x", "y"], {}),
        (["In progress", "Done"], {}),
        (["start", "end"], {"compared": compared("A.status is start")}),
    ):
        notes = []
        assert operations(*statuses, notes=notes, **options) == 2
        assert "--lifecycle-column or --lifecycle all" in notes.pop()
        operations(*statuses, notes=notes, lifecycle="all", **options)
        assert notes == []


@pytest.mark.parametrize("lifecycle", ["complete", "all"])
def test_a_case_without_events_is_still_a_case(lifecycle):
    name = '<string key="concept:name" value="{}"/>'.format
    started = f'<event>{name("a")}<string key="lifecycle:transition" value="start"/></event>'
    log = f"<log><trace>{name('empty')}</trace><trace>{name('begun')}{started}</trace></log>"
    empty, notes = ["empty", "begun"] if lifecycle == "complete" else ["empty"], []
    ends = [event for event in read(log, lifecycle=lifecycle) if event.activity is None]
    assert ends == [Event(case_id, end=True) for case_id in empty]
    assert all(event.activity for event in read(log, notes, lifecycle=lifecycle, closes=False))
    assert f"cases without events ({len(empty)}), such as 'empty'" in notes[-1]
