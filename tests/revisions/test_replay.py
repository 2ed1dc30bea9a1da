"""Revisions and merges in a log."""

import csv
import json
import re
import subprocess
from random import Random

import pytest
from msgspec.structs import replace

from spec_compiler import EventError, load
from tests.brokers.deployment import GUIDEWATCH, by_case
from tests.cases import ROOT, SEPSIS, manifest, read
from tests.continuous.cases import continuous, told
from tests.revisions.cases import ALLERGY, ANTIBIOTICS, record
from tests.revisions.charting import findings, horizon, standing, under_several_ids, write_ward
from tests.revisions.test_promise import CASES
from tests.tracking.cases import HOUR, at
from worker.events import merges
from worker.events.record import encode_event
from worker.events.replaying import replayed


@pytest.fixture
def spec(write):
    return write("s.toml", continuous(abx=ANTIBIOTICS, allergy=ALLERGY))


@pytest.fixture
def replay(spec):
    def run(*records, close=False, **limits):
        return [each for _, each in replayed(load(spec, **limits), records, close=close)]

    return run


def command(write, name, *arguments, records):
    log = write("log.jsonl", b"\n".join(map(encode_event, records)))
    return subprocess.run([*GUIDEWATCH, name, *arguments, log], capture_output=True, text=True)


def test_merged_cases_end_as_the_one_clean_case_does(tmp_path):
    monitor = load(write_ward(tmp_path))
    for seed in range(CASES):
        random = Random(seed)
        clean, records = under_several_ids(random, "p", random.choice([2, 6, 25]))
        clock = [record(f"clock{n}", horizon(records) / 3_600, "Tick") for n in range(3)]
        right, found = (
            by_case(each.to_dict() for _, each in replayed(monitor, [*log, *clock], close=False))
            for log in (clean, records)
        )
        assert findings(found["p"][-1]) == findings(right["p"][-1]), seed
        assert standing(found["p"]) == standing(right["p"]), seed
        for other in [found[name] for name in ("p-ed", "p-lab") if name in found]:
            assert (other[-1]["closed"], standing(other)) == (True, {}), seed


def test_a_merged_case_closes_without_breaches_and_its_events_count_in_the_other(replay):
    *_, closed, joined, later = replay(
        record("p9", 0, "Allergy", id="e1"),
        record("p9", 0.5, "Antibiotics", id="e2"),
        record("p1", 0, "Triage", id="e1"),
        record("p1", 2, "Amoxicillin", id="e2"),
        record("p1", 3, merge_into="p9"),
        record("p1", 3, merge_into="p9"),
        record("p1", 4, retracts="e2"),
    )
    assert (closed.case_id, closed.closed, told(closed)) == ("p1", True, [("withdrawn", "abx")])
    assert (closed.breaches, closed.cost_now, "p9" in closed.warnings[0]) == ({}, 0, True)
    assert (joined.case_id, joined.revised, joined.seq) == ("p9", True, 4)
    assert told(joined) == [("violation", "allergy")]
    assert (later.case_id, later.seq, told(later)) == ("p9", 3, [("withdrawn", "allergy")])


def test_of_two_merges_into_each_other_the_later_holds(replay):
    *_, last = replay(
        record("a", 0, "Allergy"),
        record("a", 1, merge_into="b"),
        record("b", 1, "Amoxicillin"),
        record("b", 2, merge_into="a"),
        record("b", 3, "Amoxicillin"),
    )
    assert (last.case_id, last.closed, last.breaches) == ("a", False, {"allergy": 2})


@pytest.mark.parametrize(("ended", "is_closed"), [("p1", False), ("p9", True)])
def test_an_end_without_a_time_does_not_cut_a_merged_case_in_two(replay, ended, is_closed):
    *_, last = replay(
        record("p9", 0, "Allergy"),
        record("p1", 1, "Amoxicillin"),
        record(ended, None, end=True),
        record("p1", None, merge_into="p9"),
    )
    assert (last.closed, last.breaches) == (is_closed, {"allergy": 1})


def test_a_long_history_is_handed_over_in_pieces(replay, monkeypatch):
    monkeypatch.setattr(merges, "MAX_HANDOVER_BYTES", 500)
    doses = [record("p1", 1 + n, "Amoxicillin", id=f"e{n}") for n in range(40)]
    found = replay(record("p9", 0, "Allergy"), *doses, record("p1", None, merge_into="p9"))
    assert sum(each.revised for each in found) > 3
    assert found[-1].breaches == {"allergy": 40}


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        ([record("a", 0, merge_into="a")], "another case"),
        ([record("a", 0, "Pulse", merge_into="b")], "a record of its own"),
        ([record("a", 0, merge_into=each) for each in "bc"], "already been merged into 'b'"),
        (
            [*[record("a", n, "Pulse") for n in range(60)], record("a", 0, merge_into="b")],
            "its events cannot be moved",
        ),
        (
            [
                record("a", 0, "Pulse"),
                *[record("b", n, "Pulse") for n in range(60)],
                record("a", 0, merge_into="b"),
            ],
            "case 'a': the event is older than the history",
        ),
    ],
)
def test_a_merge_that_cannot_be_made_is_refused(replay, records, cause):
    with pytest.raises(EventError, match=cause):
        replay(*records, history_events=10)


def test_the_summary_and_the_audit_go_by_the_record_as_it_ends_up(write, spec, tmp_path):
    records = [
        record("p", 0, "Triage"),
        record("p", 2, end=True),
        record("p", 0.5, "Antibiotics"),
        record("q", 0, "Allergy", id="a"),
        record("q", 1, "Amoxicillin"),
        record("q", 2, end=True),
        record("q", 3, "Allergy"),
        record("q", None, retracts="a"),
        record("r", 4, "Amoxicillin"),
        record("r", 4, merge_into="q"),
    ]
    options = ("--summary", "--json", "--audit", tmp_path / "audit.csv", spec)
    lines = command(write, "replay", *options, records=records).stdout.splitlines()
    found = [(e["case_id"], e.get("breaches"), len(e["alerts"])) for e in map(json.loads, lines)]
    assert found == [("p", None, 0), ("q", None, 0), ("q", {"allergy": 1}, 1)]
    rows = list(csv.reader((tmp_path / "audit.csv").read_text("utf-8-sig").splitlines()))
    assert [row[4:8] for row in rows[1:]] == [["3", "1", "0", "0"], ["3", "1", "1", "1"]]


def test_replay_says_what_is_too_old_and_goes_on(write, spec):
    records = [record("p", 0, "Allergy", id="a"), record("p", 99, "Pulse")]
    records += [record("p", 99, retracts="a"), record("p", 100, "Amoxicillin")]
    done = command(write, "replay", "--json", "--history-age", "2d", spec, records=records)
    assert (done.returncode, json.loads(done.stdout.splitlines()[-1])["cost_spent"]) == (0, 50)
    assert "'a' is older than the history that is kept: 2 days" in " ".join(done.stderr.split())


def test_replay_stops_at_a_bad_override_unless_it_is_to_keep_going(write, spec):
    records = [record("p", 0, override={"component": "abx"}), record("p", 1, "Pulse")]
    stopped, going = (
        command(write, "replay", *more, spec, records=records) for more in ((), ("--keep-going",))
    )
    assert (stopped.returncode, going.returncode, "Pulse" in going.stdout) == (2, 0, True)
    for each in (stopped, going):
        assert "case 'p': the override of 'abx' has no reason" in " ".join(each.stderr.split())


@pytest.mark.parametrize("is_continuous", [True, False])
def test_diff_shows_the_alerts_that_a_change_adds_and_removes(write, is_continuous):
    of = continuous if is_continuous else manifest
    slower = ANTIBIOTICS | {"declare": "Response[Triage, Antibiotics] | | |0,3,h"}
    old = write("old.toml", of(abx=ANTIBIOTICS, allergy=ALLERGY))
    new = write("new.toml", of(allergy=ALLERGY | {"cost": 9}, abx=slower, once="Absence2[Triage]"))
    records = [
        record("p", 0, "Triage"),
        record("p", 0, "Allergy"),
        record("p", 2, "Antibiotics"),
        record("p", 2, "Amoxicillin"),
        *[record("\x1b[31mq", hours, "Triage") for hours in (0, 0.1)],
        record("\x1b[31mq", 0.5, "Antibiotics"),
    ]
    if is_continuous:  # an alert that is withdrawn is none
        records += [record("p", 9, "Triage", id="t"), record("p", None, retracts="t")]
    lines = command(write, "diff", "--json", old, new, records=records).stdout.splitlines()
    changes = [
        (c["change"], c["case_id"][-1], c["alert"]["kind"], *c["alert"]["components"])
        for c in map(json.loads, lines)
    ]
    assert changes == [("removed", "p", "deadline", "abx"), ("added", "q", "violation", "once")]
    shown = command(write, "diff", old, new, records=records).stdout
    assert "1 alert added and 1 removed, in 2 of 2 cases" in shown
    assert "\x1b" not in shown


def test_diff_goes_on_past_an_override_that_one_specification_does_not_know(write, spec):
    override = record("p", 1, override={"component": "allergy", "reason": "mild"})
    records = [
        record("p", 0, "Allergy"),
        override,
        replace(override, override=None, activity="Amoxicillin"),
    ]
    done = command(
        write, "diff", spec, write("new.toml", continuous(other=ALLERGY)), records=records
    )
    assert "1 alert added and 0 removed" in done.stdout
    assert "unknown component 'allergy'" in " ".join(done.stderr.split())


def test_the_reports_tell_a_revised_case_in_one_piece(write, spec, tmp_path):
    override = {"component": "allergy", "reason": "mild", "by": "u42", "until": at(2.5 * HOUR)}
    records = [
        record("p", 0, "Triage", id="t"),
        record("p", 2, override=override),
        record("p", 3, "Pulse", id="x"),
        record("p", 3, "Pulse", {"rate": 9}, id="x"),
        record("p", 0.5, "Antibiotics"),
        record("p", 4, end=True),
        record("p", None, retracts="x"),
    ]
    shown = " ".join(command(write, "replay", spec, records=records).stdout.split())
    steps = [
        *("time passes", "DEADLINE", "override: 2026", "Override allergy: mild (by u42), until"),
        *("override lapses", "nothing changes", "revised: Antibiotics at", "WITHDRAWN"),
        *("case closed", "closed case revised", "1 case, 3 events, 0 conflicts, 0 breaches"),
    ]
    assert re.search(".*".join(map(re.escape, steps)), shown), shown
    command(write, "replay", spec, "--html", tmp_path / "r.html", records=records)
    page = (tmp_path / "r.html").read_text()
    assert (page.count("<summary>"), "missed deadline<" in page) == (1, False)


def test_the_manuals_examples():
    text = (ROOT / "docs" / "revisions.md").read_text()
    log = "".join(re.findall(r"^```json\n(.*?)^```", text, re.S | re.M))
    found = [each for _, each in replayed(load(SEPSIS / "spec.toml"), read(log), close=False)]
    kinds = [a.kind for each in found for a in each.alerts if a.components == ("antibiotics",)]
    assert (kinds, found[-1].overridden["antibiotics"].by) == (["deadline", "withdrawn"], "u42")
