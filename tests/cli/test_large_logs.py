"""A large log goes through the disk and gives the same results, and a report that still opens."""

import gzip
import re
import resource
import tracemalloc
from collections import deque

import pytest
from click.testing import CliRunner

from benchmarks.replay_memory import write_log
from spec_compiler import Event, load
from spec_compiler.internal import Simulator, compile_file
from tests.cases import EXAMPLE, SEPSIS
from tests.cli.test_commands import guidewatch, on_a_terminal
from worker.cli.main import main
from worker.events import overflow
from worker.events.audit import Audit
from worker.events.logs import read_log
from worker.events.options import LogOptions
from worker.events.replaying import replayed, stories
from worker.web import report

RULE = "Response[Order, Review] | | |"


@pytest.fixture
def little_room(monkeypatch):
    def shrink(entries):
        monkeypatch.setattr(overflow, "ENTRIES_HELD", entries)
        monkeypatch.setattr(overflow, "BYTES_HELD", 1_000 * entries)

    return shrink


@pytest.mark.parametrize("options", [{}, {"only_last": True}, {"only_last": True, "close": False}])
@pytest.mark.parametrize("folder", [EXAMPLE, SEPSIS], ids=["trace", "continuous"])
def test_what_goes_to_disk_comes_back_the_same(little_room, folder, options):
    simulator = Simulator(compile_file(folder / "spec.toml"), 10_000, seed=1, deviations=0.2)
    monitor, events = load(folder / "spec.toml"), list(simulator.events(9, 5, close=True))
    events = [each for each in events if not (each.end and each.case_id[-1] in "1357")]
    events.append(Event("case-2", events[0].activity, timestamp=events[-1].timestamp))

    def told():
        audit = Audit(monitor)
        assessed = replayed(monitor, events, ended=audit.add, **options)
        whole = [(len(each), each[-1], *each) for each in stories(assessed, {"type", "level"})]
        return whole, audit.findings()

    expected = told()
    little_room(4)
    assert told() == expected
    assert len(expected[0]) == 10


def test_memory_does_not_grow_with_the_log(little_room, monitor_of, tmp_path):
    monitor = monitor_of("m.decl", RULE)
    little_room(100)

    def peak(events):
        with write_log(tmp_path / "log.csv", events, events // 5).open("rb") as stream:
            tracemalloc.start()
            read = read_log(stream, "log", LogOptions(), print)
            deque(stories(replayed(monitor, read), ()), maxlen=0)
            size = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        return size

    assert peak(6_000) - peak(2_000) < 4_000 * 250  # an event that is held takes over 600 bytes


def page_of(monitor, events):
    page = report.HtmlReport(monitor, "log")
    for story in stories(replayed(monitor, events), ()):
        page.add(story)
    return "".join(page.text(Audit(monitor)))


@pytest.mark.parametrize(("limit", "value"), [("MAX_CASES", 3), ("MAX_BYTES", 10_000)])
def test_the_page_counts_every_case_and_shows_the_worst(monkeypatch, monitor_of, limit, value):
    monkeypatch.setattr(report, limit, value)
    monitor = monitor_of("m.decl", "Absence[a]\nAbsence[b]")
    activities = {"p40": "a", "p70": "ab"}
    events = [Event(f"p{n}", each) for n in range(99) for each in activities.get(f"p{n}", "c")]
    page = page_of(monitor, events)
    shown = re.findall(r"<summary>\s*<b>(\w+)", page)
    assert 3 <= len(shown) < 12
    assert shown == ["p70", "p40", *(f"p{n}" for n in range(len(shown) - 2))]
    assert re.findall(r"<div><b>(\d+)", page)[:3] == ["99", "100", "97"]
    assert f"The worst {len(shown)} of 99 cases" in page
    assert "costs more than 0" in page


def test_a_long_case_keeps_its_ends_and_its_alerts(little_room, monitor_of):
    little_room(300)
    events = [Event("p", "banned" if n == 400 else f"step {n}") for n in range(1, 1_001)]
    page = page_of(monitor_of("m.decl", "Absence[banned]"), events)
    numbers = list(map(int, re.findall(r'"number faint">(\d+)', page)))
    assert numbers == [*range(1, 101), 400, *range(902, 1_001)]
    assert re.findall(r"(\d+) rows left out", page) == ["299", "501"]


def test_each_stage_of_a_long_run_has_its_progress(write, tmp_path):
    log = write_log(tmp_path / "log.csv", 20, 2)
    output = on_a_terminal("replay", write("m.decl", RULE), log, "--keep-open")
    stages = ("Sorting", "Replaying", "Finishing cases", "Reporting open cases")
    assert [stage for stage in stages if stage not in output] == []


def test_a_lack_of_room_is_one_line(monkeypatch, write):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000, 1_000))

    log = write("log.gz", gzip.compress(b"case,activity\n" + b"1,a\n" * 1_000))
    done = guidewatch("replay", write("m.decl", RULE), log, status=1, preexec_fn=limit_files)
    assert re.fullmatch(r"error: cannot write .* set TMPDIR .*\n", done.stderr)

    monkeypatch.setattr("worker.cli.inputs.read_log", lambda *_: bytes(1 << 60))
    done = CliRunner().invoke(main, ["replay", str(log.with_name("m.decl")), str(log)])
    assert done.exit_code == 1
    assert done.stderr == "error: out of memory; allow more, or split the input\n"
