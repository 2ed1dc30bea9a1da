"""The commands, run as a user runs them."""

import json
import os
import pty
import re
import subprocess
import sys

import pytest

from tests.brokers.deployment import GUIDEWATCH
from tests.cases import EXAMPLE, ROOT, manifest
from worker.cli.main import COMMANDS, main

SPEC, LOG = EXAMPLE / "spec.toml", EXAMPLE / "patients.jsonl"


def guidewatch(*arguments, status=0, **options):
    command = [*GUIDEWATCH, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def records(*arguments, **options):
    return [
        json.loads(line) for line in guidewatch(*arguments, "--json", **options).stdout.splitlines()
    ]


def test_check():
    (report,) = records("check", SPEC)
    costs = [(each["name"], each["cost"]) for each in report["components"]]
    assert costs == [("PU", 10), ("VT", 5), ("C", 15), ("order", 3)]
    assert (report["cost_best"], report["conflicts"], report["warnings"]) == (0, [], [])
    assert "C + PU + VT\n    after Helicobacter pylori test →" in guidewatch("check", SPEC).stdout


def test_replay_closes_cases_unless_asked_not_to():
    log = "".join(line for line in LOG.read_text().splitlines(True) if '"end"' not in line)
    closed = records("replay", SPEC, "-", input=log)
    assert [each["cost_now"] for each in closed if each["closed"]] == [5, 15, 18]
    assert records("replay", SPEC, "-", "--keep-open", input=log) == closed[:23]

    for options, last in (([], closed[23:]), (["--keep-open"], [closed[i] for i in (6, 14, 22)])):
        summary = records("replay", SPEC, "-", "--summary", *options, input=log)
        assert [each | {"alerts": 0} for each in summary] == [each | {"alerts": 0} for each in last]


def test_the_report_shows_what_clashed_where_and_the_ways_out():
    done = guidewatch("replay", SPEC, LOG)
    assert re.search(
        r"5  Intervention decision \(type = anticoagulant\) +in conflict, best cost 5\n"
        r" +CONFLICT .*Peptic ulcer guideline.*\n"
        r' +Ways out +cost +5 +give up "Venous thromboembolism guideline" \(VT\)\n',
        done.stdout,
    )
    assert "3 cases, 23 events, 4 conflicts, 4 violations" in done.stdout
    assert done.stderr == ""


def test_output_is_the_same_in_every_process(tmp_path):
    log = tmp_path / "log.jsonl"
    guidewatch("simulate", SPEC, "--cases", 40, "--seed", 3, "--deviations", 0.3, "-o", log)
    outputs = {
        guidewatch("replay", SPEC, log, "--json", env=os.environ | {"PYTHONHASHSEED": seed}).stdout
        for seed in "123"
    }
    assert [output.count('"closed":true') for output in outputs] == [40]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "bad.toml"], "bad.toml:4: unknown template 'Exists'"),
        (["worker", "bad.toml", "--broker", "127.0.0.1:1"], "bad.toml:4: unknown template"),
        (["replay", "gone.toml", LOG], "cannot read gone.toml: No such file"),
        (["replay", SPEC, "gone.xes"], "cannot read gone.xes: No such file"),
        (["replay", SPEC, "."], "Is a directory"),
        (["replay", SPEC, "bad.jsonl"], "bad.jsonl:2: the event has no activity"),
        (["publish", "bad.jsonl", "--broker", "127.0.0.1:1"], "bad.jsonl:2: "),
        (["tail", "--broker", "nowhere"], "expected HOST:PORT"),
        (["tail", "--broker", "127.0.0.1:1", "--sasl-username", "u"], "SASL needs"),
        (
            ["tail", "--broker", "127.0.0.1:1", "--tls-ca", "bad.toml"],
            "cannot use bad.toml for TLS",
        ),
        (["tail", "--broker", "127.0.0.1:1", "--alerts-topic", "guidewatch.events"], "of its own"),
        (["worker", SPEC, "--broker", "127.0.0.1:1", "--expire-idle-after", "5"], "such as 90s"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_exits_with_2(write, tmp_path, arguments, message):
    write("bad.toml", manifest(A="Exists[a]"))
    write("bad.jsonl", '{"case_id": "p", "activity": "a"}\n{"case_id": "p"}')
    assert message in guidewatch(*arguments, status=2, cwd=tmp_path).stderr


def on_a_terminal(*arguments):
    ours, theirs = pty.openpty()
    environment = {"TERM": "xterm", "COLUMNS": "100", "LANG": "C.UTF-8"}
    with subprocess.Popen([*GUIDEWATCH, *arguments], stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        output = b""
        try:
            while chunk := os.read(ours, 4096):
                output += chunk
        except OSError:  # how Linux says that the other end has closed
            os.close(ours)
    return output.decode()


def test_a_terminal_gets_a_progress_bar_and_users_text_stays_text(write):
    log = write("log.jsonl", json.dumps({"case_id": "[red]p\x1b[2J", "activity": "a\nb\u202e[/]"}))
    output = on_a_terminal("replay", SPEC, log)
    assert "Replaying" in output
    assert r"[red]p\x1b[2J" in output
    assert r"a\nb\u202e[/]" in output


def test_every_worker_option_has_its_variable():
    options = main.get_command(None, "worker").params
    expected = [f"GUIDEWATCH_{each.name.upper()}" for each in options]
    assert [each.envvar for each in options] == expected


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_in_the_help_and_in_the_manual(name):
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert f"guidewatch {name}" in manual
    for option in main.get_command(None, name).params:
        if option.param_type_name == "option":
            assert option.help
            assert f"`{option.opts[0]}" in manual


def test_the_broker_prints_its_address_first_and_takes_simulated_events():
    with subprocess.Popen([*GUIDEWATCH, "broker"], stdout=subprocess.PIPE, text=True) as broker:
        try:
            address = broker.stdout.readline().strip()
            done = guidewatch(
                "simulate", SPEC, "--cases", 2, env=os.environ | {"GUIDEWATCH_BROKER": address}
            )
        finally:
            broker.terminate()
    assert re.fullmatch(r"127\.0\.0\.1:\d+", address)
    assert re.fullmatch(r"published \d+ events to guidewatch.events\n", done.stderr)
    assert broker.returncode == 0


def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path,
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    site = tmp_path / "site"
    subprocess.run(
        [sys.executable, "-m", "zipfile", "--extract", *tmp_path.glob("*.whl"), site], check=True
    )
    output = guidewatch("demo", cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}).stdout
    assert guidewatch("replay", SPEC, LOG).stdout in output
    ward = ROOT / "examples" / "ward"
    told = guidewatch("replay", ward / "spec.toml", ward / "patients.jsonl", "--keep-open").stdout
    assert told.partition("\n\n")[0] in output
    assert "2 violations, 1 missed deadline, 1 withdrawn" in output
    for shown in ('Start with drug == "paracetamol"', "Banned", "INR, overdue", "WITHDRAWN"):
        assert shown in told
    assert str(site) in output


def test_names_that_never_match_are_pointed_out(write):
    spec = write("s.toml", manifest(A="Response[CRP, Review] |A.CRP > 100"))
    log = write("log.csv", "case,activity,time,crp\n1,crp,2026-01-01,120")
    warnings = guidewatch("replay", spec, log, "--json").stderr
    assert "none of the specification's activities" in warnings
    assert (
        "'crp' matches nothing; did you mean 'CRP'? If so, add it to [aliases.attributes]"
        in warnings
    )
    write(
        "s.toml", spec.read_text() + '\n[aliases]\nactivities.crp = "CRP"\nattributes.crp = "CRP"'
    )
    done = guidewatch("replay", spec, log)
    assert (done.stderr, "final cost 1" in done.stdout) == ("", True)


def test_near_misses_of_attributes_that_are_only_related_or_that_end_a_case(write):
    rule = "Response[Order, Dose] | |same Drug"
    spec = write("s.toml", manifest({"ends_on": "Outcome == 1"}, A=rule))
    log = write("log.csv", "case,activity,drug,outcome\n1,Order,heparin,0")
    warnings = guidewatch("replay", spec, log, "--json").stderr
    assert re.findall(r"did you mean '(\w+)'", warnings) == ["Drug", "Outcome"]


def test_a_name_that_only_some_rows_spell_otherwise_is_pointed_out(write):
    spec = write("s.toml", manifest(A="Response[Release A, Call]"))
    names = ["Release A", "Release B", "Call", "call", "Call.", "\uff23all"]
    log = write("log.csv", "\n".join(["case,activity", *(f"1,{name}" for name in names)]))
    warnings = guidewatch("replay", spec, log, "--json").stderr
    assert re.findall(r"the log's '(.*)' matches.* mean 'Call'", warnings) == sorted(names[3:])
    assert "Release" not in warnings


def test_an_empty_log_is_pointed_out_and_any_terminal_can_show_any_name():
    assert "holds no events" in guidewatch("replay", SPEC, "-", input="").stderr
    log, narrow = (
        json.dumps({"case_id": "Zoë", "end": True}),
        os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert "Zo\\xeb" in guidewatch("replay", SPEC, "-", input=log, env=narrow).stdout
