"""The quality audit that `replay` ends with."""

import csv
import io

import pytest
from click.testing import CliRunner

from spec_compiler import Event
from tests.cases import SEPSIS, SEPSIS_TRACE, continuous
from tests.tracking.cases import HOUR, event
from worker.cli.audit import as_csv
from worker.cli.replay import replay
from worker.events import replaying
from worker.events.audit import Audit, Finding
from worker.events.record import encode_event

RULES = continuous(
    due={"declare": "Response[a, b] | | |0,1,h", "description": "Soon, b", "cost": 5},
    ban="Absence[c]",
    rare="Response[y, z]",
)
STORIES = {"twice": "a x b a x b c", "kept": "x a", "other": "x", "owing": "x a"}


def invoked(*arguments):
    return CliRunner().invoke(replay, list(map(str, arguments)))


def rows(text):
    assert text.startswith("\ufeff")
    return list(csv.reader(io.StringIO(text[1:], newline="")))


def audited(monitor, events):
    audit = Audit(monitor)
    list(replaying.replayed(monitor, events, ended=audit.add))
    return audit


@pytest.fixture
def files(write):
    events = [
        event(activity, {}, 2 * HOUR * number, case_id)
        for case_id, story in STORIES.items()
        for number, activity in enumerate(story.split())
    ]
    events.append(event("b", {}, 2 * HOUR, "kept"))
    return write("s.toml", RULES), write("log.jsonl", b"\n".join(map(encode_event, events)))


@pytest.mark.parametrize("summary", [[], ["--summary"]])
@pytest.mark.parametrize(("options", "breaches"), [([], 4), (["--keep-open"], 3)])
def test_the_table_and_the_file_agree(files, tmp_path, summary, options, breaches):
    done = invoked(*files, *options, *summary, "--audit", tmp_path / "audit.csv")
    lines = [" ".join(each.split()) for each in done.stdout.splitlines()]
    assert lines[-6 - len(options) :] == [
        f"4 cases, 13 events, 0 conflicts, {breaches + 1} breaches",
        "",
        "Applied to With a breach Breaches With none Component",
        f'3 2 {breaches} 33.3% "Soon, b" (due)',
        "4 1 1 75.0% ban",
        "1 component applied to no case.",
        *["Still open, and counted so far: 4 cases."] * len(options),
    ]
    assert rows((tmp_path / "audit.csv").read_text("utf-8"))[1:] == [
        ["due", "Soon, b", "warning", "5", "4", "3", "2", str(breaches), "33.3"],
        ["ban", "", "warning", "1", "4", "4", "1", "1", "75.0"],
        ["rare", "", "warning", "1", "4", "0", "0", "0", ""],
    ]


def test_a_summary_is_one_record_that_tells_of_a_deadline_after_the_last_event(monitor_of):
    events = [event("a", {}, 0, "owing"), event("x", {}, 2 * HOUR, "other")]
    summary = replaying.replayed(monitor_of("s.toml", RULES), events, only_last=True)
    assert [[alert.kind for alert in each.alerts] for _, each in summary] == [
        ["deadline", "violation"],
        [],
    ]


def test_trace_mode_leaves_blank_what_it_does_not_know(tmp_path):
    done = invoked(SEPSIS_TRACE, SEPSIS / "patients.jsonl", "--audit", tmp_path / "audit.csv")
    assert done.stdout.splitlines()[-1].startswith("  not met in 1 case: ")
    found = rows((tmp_path / "audit.csv").read_text("utf-8"))
    assert [row[4:] for row in found[1:]] == [["3", "", str(n), "", ""] for n in (0, 1, 1)]


@pytest.mark.parametrize("kept", [1, 100])
def test_each_episode_counts_once_however_long_it_is_remembered(monitor_of, monkeypatch, kept):
    monkeypatch.setattr(replaying, "CLOSED_CASES_KEPT", kept)
    events = [Event(case, "c", end=True) for case in "pqprp"] + [Event("p", end=True)]
    audit = audited(monitor_of("s.toml", continuous(ban="Absence[c]")), events)
    assert (audit.cases, audit.findings()) == (5, [Finding("ban", 5, 5, 5)])


def test_one_breach_among_many_cases_is_no_clean_sheet():
    shares = [Finding("r", 100_000, n, n).percent_clean for n in (0, 1, 33_333, 100_000)]
    assert shares == ["100.0", "99.9", "66.7", "0.0"]


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        *[(each, f"'{each}") for each in ("=1+1", "+a", "-2", "@SUM(A1)", " =1", "\uff1d1")],
        *[(each, f"'{each}") for each in ("007", "1-2", "1e5", "TRUE", "March 1", '"=1', "'a")],
        ("\t=1", r"'\t=1"),
        ("a\r\n=1", r"a\r\n=1"),
        ('a;=1; "@b', """a;'=1;' "@b"""),
        *[(each, each) for each in ('Größe, "x"; y', "Marrow", "a=1", "腎機能")],
    ],
)
def test_users_text_stays_text_in_a_spreadsheet(monitor_of, text, cell):
    rule = {"declare": "Absence[a]", "description": text}
    monitor = monitor_of("s.toml", continuous(**{text: rule}))
    assert [row[:2] for row in rows(as_csv(Audit(monitor)))[1:]] == [[cell, cell]]


def test_the_file_never_replaces_an_input_or_the_report(files, tmp_path):
    same = tmp_path / "out"
    for options, cause in [
        ([files[0]], "is an input"),
        ([files[1]], "is an input"),
        ([tmp_path / "no" / "a.csv"], "there is no folder"),
        ([same, "--html", same], "the same file"),
    ]:
        done = invoked(*files, "--audit", *options)
        assert (done.exit_code, cause in done.stderr) == (2, True)
    assert files[0].read_text() == RULES
