"""What the terminal report says of advice and alerts."""

import json
import re
import subprocess
from collections import OrderedDict
from datetime import timedelta
from html import unescape

import pytest

from spec_compiler import Event, load
from tests.brokers.deployment import GUIDEWATCH
from tests.cases import EXAMPLE, SEPSIS, continuous, manifest, read
from tests.cli.told import assert_told
from tests.tracking.cases import HOUR, at, event
from tests.web.cds import IBUPROFEN, WARFARIN, WARFARIN_EXAMPLE
from worker.advice import wait
from worker.cli.report import Report
from worker.cli.tail import _lines
from worker.events.record import encode_event
from worker.events.replaying import replayed, stories
from worker.text import lasting

BAN = {"declare": "Not Response[a, b] | | |0,2,h", "description": "No b soon after a"}


def told(monitor, *trace):
    """The report of one case that stays open, without its first line and with single spaces."""
    (story,) = stories(replayed(monitor, [event(*each) for each in trace], close=False), ())
    return [" ".join(each.plain.split()) for each in Report(monitor.descriptions).case(story)][1:-1]


def advice_under_each_event(lines):
    rows, title = [], None
    for text in lines:
        if re.match(r" *\d+  | +(time passes|case closed)", text):
            rows.append([])
        elif (title := text[:18].strip() or title) in ("Do now", "Do next", "Avoid", "Banned"):
            rows[-1].append((title, text[18:]))
    return rows


@pytest.mark.parametrize("folder", [EXAMPLE, SEPSIS])
def test_all_advice_is_shown_as_it_changes(folder):
    monitor = load(folder / "spec.toml", due_soon=timedelta(minutes=15))
    for story in stories(replayed(monitor, read(folder / "patients.jsonl")), ()):
        lines = [each.plain for each in Report(monitor.descriptions).case(story)][1:-1]
        records = [json.loads(assessment.to_json()) for assessment, _ in story]
        assert_told(records, advice_under_each_event(lines), monitor.descriptions)


def test_a_ban_is_shown_once_and_so_is_its_end(monitor_of):
    monitor = monitor_of("s.toml", manifest(ban=BAN))
    assert told(monitor, ("a", {}, 0), ("c", {}, HOUR), ("c", {}, 3 * HOUR)) == [
        "1 a all met so far",
        "Banned b until 2026-03-11 02:00 UTC (best cost would be 1) [No b soon after a]",
        "2 c all met so far",
        "3 c all met so far",
        "Lifted b",
    ]


@pytest.mark.parametrize(
    "rule", [{"formula": "G (a -> G !(b || c))"}, "Response[a, c] | | |0,1,h"], ids=["ban", "duty"]
)
def test_advice_is_not_called_off_because_its_rule_is_lost(monitor_of, rule):
    lines = told(monitor_of("s.toml", manifest(rule=rule)), ("a", {}, 0), ("b", {}, 2 * HOUR))
    assert any(each.endswith("c [rule]") or each.startswith("Do next c") for each in lines)
    assert [each for each in lines if each.startswith(("Dropped", "Lifted"))] == []


def test_what_is_needed_again_is_repeated_and_what_is_not_needed_is_dropped(monitor_of):
    monitor = monitor_of("s.toml", manifest(twice="Existence2[a]", either="Choice[b, c]"))
    assert told(monitor, ("x", {}, 0), ("a", {}, 0), ("b", {}, 0))[4:] == [
        "2 a on track",
        "Do next a [twice]",
        "3 b on track",
        "Dropped the advice to do c",
    ]


def test_what_has_to_wait_for_a_ban_is_for_after_it(monitor_of):
    monitor = monitor_of("s.toml", manifest(ban=BAN, due="Response[a, b] | | |0,3,h"))
    advice = "Do next b, after 2026-03-11 02:00 UTC, due by 2026-03-11 03:00 UTC [due]"
    assert advice in told(monitor, ("a", {}, 0))


@pytest.mark.parametrize(
    ("seconds", "words", "shown"),
    [(60, "not before", 60), (60.000001, "after", 60), (60.250001, "not before", 61)],
)
def test_a_wait_never_seems_shorter_than_it_is(seconds, words, shown):
    assert wait(at(seconds)) == (words, at(shown))


def test_an_alert_has_its_severity_evidence_and_source(monitor_of):
    rule = {"declare": "Response[a, b] | | |0,1,h", "severity": "critical", "source": "[b]\x1b[2J"}
    lines = told(monitor_of("s.toml", manifest(rule=rule)), ("a", {}, 0), ("c", {}, 2 * HOUR))
    assert lines[3].startswith("DEADLINE Critical: b was due by")
    assert lines[4:6] == ["Evidence a at 2026-03-11 00:00 UTC", r"Source [b]\x1b[2J"]


def test_tail_keeps_cases_apart_and_shows_the_values_behind_an_alert(monitor_of):
    monitor = monitor_of(
        "s.toml", manifest(due="Existence[b]", most={"formula": "G !(a && mg > 5)"})
    )
    events = [Event("p", "a", {"mg": 1}), Event("q", "a", {"mg": 1}), Event("p", "a", {"mg": 9})]
    latest = OrderedDict()
    texts = [
        " ".join(word for each in _lines(assessment, latest) for word in each.plain.split())
        for _, assessment in replayed(monitor, events)
    ]
    assert ["Do next b [due]" in text for text in texts[:3]] == [True, True, False]
    assert "Evidence event 2: a (mg = 9)" in texts[2]
    assert not latest


def test_overdue_care_is_shown_with_its_delay_until_it_is_done(monitor_of):
    monitor = monitor_of("s.toml", continuous(due="Response[a, b] | | |0,1,h"))
    lines = told(monitor, ("a", {}, 0), ("x", {}, 1.5 * HOUR), ("b", {}, 27 * HOUR))
    assert [each for each in lines[2:] if not each.startswith(("DEADLINE", "Evidence"))] == [
        "time passes: 2026-03-11 01:00 UTC overdue: due; 1 breach so far, cost 1",
        "Do next b, overdue since 2026-03-11 01:00 UTC [due]",
        "2 x overdue: due for 30 min; 1 breach so far, cost 1",
        "3 b nothing owed; 1 breach so far, cost 1",
        "Done late due, 1 d 2 h after it was due at 2026-03-11 01:00 UTC",
    ]


def test_care_that_must_not_be_given_late_is_called_off(monitor_of):
    rule = {"declare": "Response[a, b] | | |0,1,h", "overdue": False}
    lines = told(monitor_of("s.toml", continuous(rule=rule)), ("a", {}, 0), ("x", {}, 2 * HOUR))
    assert "Dropped the advice to do b" in lines
    assert not any("overdue" in each for each in lines)


def test_overdue_care_that_a_dearer_ban_holds_back_is_owed_but_not_advised(monitor_of):
    ban = {"declare": "Absence[b]", "stops_on": "well", "cost": 9, "severity": "critical"}
    rules = continuous(due="Response[a, b] | | |0,1,h", ban=ban)
    monitor = monitor_of("s.toml", f'unplanned = ["well"]\n{rules}')
    lines = told(monitor, ("a", {}, 0), ("x", {}, 2 * HOUR), ("well", {}, 3 * HOUR))
    assert lines[lines.index("cost 9 give up ban") + 1] == "then b"
    assert [each for each in lines if each.startswith(("Overdue", "RESOLVED", "Do next"))] == [
        "Overdue due, since 2026-03-11 01:00 UTC: still owed, but nothing for it is advised now",
        "RESOLVED ban and due can both be met again.",
        "Do next b, overdue since 2026-03-11 01:00 UTC [due]",
    ]


def test_lengths_of_time():
    seconds = (0.2, 59.9, 60, 3_599, 3_600, 7_500, 86_400 + 59 * 60, 100 * HOUR)
    assert ", ".join(map(lasting, seconds)) == (
        "under 1 s, 59 s, 1 min, 59 min, 1 h, 2 h 5 min, 1 d, 4 d 4 h"
    )


def test_a_code_is_shown_with_its_name(tmp_path):
    log, page = tmp_path / "log.jsonl", tmp_path / "report.html"
    starts = [Event("p", "Start", {"drug": code}, at(0)) for code in (WARFARIN, IBUPROFEN)]
    log.write_bytes(b"\n".join(map(encode_event, starts)))
    command = [*GUIDEWATCH, "replay", WARFARIN_EXAMPLE / "spec.toml", log]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    subprocess.run([*command, "--html", page], check=True)
    for shown in (text, unescape(page.read_text())):
        assert "drug = 855332 (Warfarin 5 mg tablet)" in shown
        assert 'drug == "197805" (Ibuprofen 400 mg tablet)' in shown
