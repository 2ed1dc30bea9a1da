"""The monitor against the explicit product, pm4py, Declare4Py, and itself at ten times the size."""

import gc
import os
import random
import shutil
import subprocess
import time
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from msgspec.structs import replace

from benchmarks import explicit_product, formulary, stories, workloads
from benchmarks.measuring import (
    EXAMPLE,
    GUIDEWATCH,
    example_events,
    megabytes,
    peer,
    run_sections,
    say,
)
from benchmarks.replay_memory import large_log
from spec_compiler import Event, Monitor, load
from tests.cases import read
from worker.events.record import encode_event
from worker.events.replaying import replayed


def simulate(spec: Path, cases: int, at_once: int = 50) -> Path:
    log = spec.with_name("events.jsonl")
    options = ["--cases", cases, "--at-once", at_once, "--deviations", 0.1, "--keep-open"]
    subprocess.run([*GUIDEWATCH, "simulate", spec, "-o", log, *map(str, options)], check=True)
    return log


def whole_replay(spec: Path, log: Path, *, exact: bool = True) -> tuple[float, float, str]:
    """CPU seconds and events a second for a new `replay --json` process, and both in words."""
    output = spec.with_name("assessments.jsonl")
    with output.open("wb") as stream:
        process = subprocess.Popen([*GUIDEWATCH, "replay", spec, log, "--json"], stdout=stream)
        _, status, usage = os.wait4(process.pid, 0)
    seconds = usage.ru_utime + usage.ru_stime
    with output.open("rb") as lines:
        inexact = sum(b'"exact":false' in line for line in lines)
    if status or (inexact and exact):
        raise SystemExit(f"replaying {spec} failed, or was not exact")
    with log.open("rb") as lines:
        events = sum(1 for _ in lines)
    words = f"{events:,} events in {seconds:.1f} s, {events / seconds:,.0f}/s"
    words += "" if exact else f", {inexact} inexact"
    return seconds, events / seconds, f"{words}, {usage.ru_maxrss / 1000:.0f} MB"


def stepping(monitor: Monitor, events: Iterable[Event]) -> float:
    """Seconds to step every event and read its assessment."""
    gc.collect()
    gc.freeze()
    states, total = {}, 0
    start = time.perf_counter()
    for event in events:
        states[event.case_id], (assessment,) = monitor.step(states.get(event.case_id), event)
        total += assessment.cost_best
    return time.perf_counter() - start


def compile_seconds(spec: Path) -> float:
    """Of a whole process that replays nothing."""
    start = time.perf_counter()
    command = [*GUIDEWATCH, "replay", spec, os.devnull, "--json"]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def product(folder: Path) -> None:
    shapes = {
        "two long guidelines and seven bans": (workloads.long_guidelines, 200),
        "the same with shared activities": (
            lambda f: workloads.long_guidelines(f, shared=True),
            200,
        ),
        "six small guidelines": (lambda f: workloads.ladder(f, 6), 300),
    }
    results = {}
    for name, (write, cases) in shapes.items():
        results[name] = whole_replay(spec := write(folder), simulate(spec, cases))
    start = time.perf_counter()
    states = explicit_product.build(workloads.long_guidelines(folder))
    baseline = time.perf_counter() - start
    say("explicit product of two long guidelines", f"{states:,} states in {baseline:.0f} s")
    for name, (seconds, _, words) in results.items():
        say(name, f"{baseline / seconds:.0f}x the explicit product ({words})")


def hospital(folder: Path) -> None:
    spec = workloads.hospital(folder)
    log = simulate(spec, 2_000, at_once=1_000)
    _, rate, words = whole_replay(spec, log)
    say("60 guidelines and 600 rules", words)
    # Of a hospital's events nearly all are foreign to one net, so pm4py gets those that are not.
    net = (EXAMPLE / "peptic_ulcer.pnml").read_text()
    own = (event for event in example_events(40_000, 1_000) if event.activity in net)
    log.write_bytes(b"\n".join(map(encode_event, own)))
    theirs = peer("pm4py_replay.py", "logged", log, EXAMPLE / "peptic_ulcer.pnml")
    say(
        "  against pm4py replaying one net of five activities",
        f"{rate / theirs:.2f}x ({theirs:,.0f}/s)",
    )


def ladder(folder: Path) -> None:
    spec = workloads.ladder(folder)
    say("40 linked guidelines, all active", whole_replay(spec, simulate(spec, 25))[2])


def chained(folder: Path) -> None:
    spec = workloads.chained(folder)
    say(
        "the hospital and 100 rules that chain its drugs",
        whole_replay(spec, simulate(spec, 100))[2],
    )
    spec = workloads.chained(folder, 300)
    say("  and with 300", whole_replay(spec, simulate(spec, 20), exact=False)[2])


def linked(folder: Path) -> None:
    spec, chance = workloads.linked_rules(folder), random.Random(9)
    for cases, length in ((7, 30), (1, 200), (1, 2_000)):
        log = stories.write_log(folder, [stories.in_order(chance, length) for _ in range(cases)])
        say(f"100 linked rules, cases of {length:,} events", whole_replay(spec, log)[2])


def ward(folder: Path) -> None:
    chance = random.Random(10)
    log = stories.write_log(folder, [stories.stay(chance) for _ in range(300)])
    plain, _, words = whole_replay(workloads.ward(folder, windows=False), log)
    say("the hospital and 120 follow-ups", words)
    timed, _, words = whole_replay(workloads.ward(folder, windows=True), log)
    say("  with deadlines, and windows on a quarter of the bans", f"{timed / plain:.1f}x ({words})")
    log = stories.write_log(folder, [stories.stay(chance) for _ in range(30)])
    spec = workloads.ward(folder, windows=True, binding=40)
    say("  and 40 deadlines on drugs that are banned", whole_replay(spec, log, exact=False)[2])


def continuous(folder: Path) -> None:
    chance = random.Random(10)
    log = stories.write_log(folder, [stories.stay(chance) for _ in range(300)])
    spec = workloads.ward(folder, windows=True)
    trace, *_ = whole_replay(spec, log)
    spec.write_text(f'mode = "continuous"\n{spec.read_text()}')
    seconds, rate, words = whole_replay(spec, log)
    say("the ward with windows, in continuous mode", f"{seconds / trace:.1f}x trace mode ({words})")
    rate = 1 / (1 / rate - compile_seconds(spec) / (seconds * rate))
    for what, patients, keys in (
        ("200 classes of up to 2,000, 2,000 rules, 15 drugs", 300, {}),
        ("  with classes of up to 20", 300, {"largest": 20}),
        ("  with three goals for each patient", 30, {"goals": 40}),
    ):
        spec, log = formulary.write(folder, patients, **keys)
        (seconds, own, words), compiling = whole_replay(spec, log), compile_seconds(spec)
        ratio = rate * (seconds - compiling) / (seconds * own)
        say(what, f"compiles in {compiling:.1f} s, an event {ratio:.1f}x the ward's ({words})")


def long_case(folder: Path) -> None:
    spec = workloads.restless(folder)
    for length in (10_000, 100_000):
        monitor, state, size, start = load(spec, history_events=1), None, 0, time.process_time()
        for number, (activity, timestamp) in enumerate(stories.restless(length)):
            state, (*_, last) = monitor.step(state, Event("p", activity, timestamp=timestamp))
            if number % 100 == 0:
                size = max(size, len(monitor.pack(replace(state, history=None, shelf=None))))
        each, breaches = 1e6 * (time.process_time() - start) / length, sum(last.breaches.values())
        figures = f"{each:.0f} us an event, {breaches:,} breaches, at most {size:,} bytes"
        say(f"one case of {length:,} events, without its history", figures)


def orders(folder: Path) -> None:
    for size in (25, 50):
        log = stories.write_log(folder, [stories.left_open(size)])
        say(f"{size} orders left open", whole_replay(workloads.orders(folder), log)[2])
    for size in (100, 200):
        log = stories.write_log(folder, [stories.given_at_once(size)])
        say(
            f"one case of {size:,} orders, each given",
            whole_replay(workloads.same_drug(folder), log)[2],
        )


def library(folder: Path) -> None:
    events = list(islice(example_events(140_000, 1_000), 1_000_000))
    ours = len(events) / stepping(load(EXAMPLE / "spec.toml"), events)
    (folder / "log.jsonl").write_bytes(b"\n".join(map(encode_event, events)))
    say("the example, 1,000,000 events, as a library", f"{ours:,.0f}/s")
    for mode, how in (("logged", "as it comes"), ("silent", "with its reports off")):
        theirs = peer("pm4py_replay.py", mode, folder / "log.jsonl", *EXAMPLE.glob("*.pnml"))
        say(f"  against pm4py on the two nets, {how}", f"{ours / theirs:.1f}x ({theirs:,.0f}/s)")


def deadlines(folder: Path) -> None:
    spec = shutil.copytree(EXAMPLE.with_name("sepsis"), folder / "sepsis") / "spec.toml"
    log, trace = simulate(spec, 4_000), spec.with_name("trace.toml")
    trace.write_text(spec.read_text().replace('mode = "continuous"', ""))
    seconds, _, words = whole_replay(spec, log)
    ratio = seconds / whole_replay(trace, log)[0]
    say("the sepsis example, with its deadlines", f"{words}; {ratio:.1f} times trace mode's time")


def declare(folder: Path) -> None:
    workloads.declare_model(folder, 55, 16)
    workloads.xes_log(folder / "log.xes", 1_000)
    against_declare4py(folder / "model.decl", folder / "log.xes")


def against_declare4py(model: Path, log: Path) -> None:
    monitor, events = load(model), read(log)
    gc.freeze()
    start = time.perf_counter()
    cases = sum(1 for _ in replayed(monitor, events, only_last=True))
    ours, theirs = time.perf_counter() - start, peer("declare4py_check.py", model, log)
    rates = f"{len(events) / ours:,.0f}/s, {len(events) / theirs:,.0f}/s"
    what = f"{len(monitor.costs)} constraints on {cases:,} cases, final verdicts"
    say(what, f"{theirs / ours:.1f}x Declare4Py ({rates})")


def logs(folder: Path) -> None:
    spec = workloads.declare_model(folder, 55, 16)
    for suffix, write in ((".xes", workloads.xes_log), (".csv", workloads.csv_log)):
        seconds = []
        for cases in (0, 1_000, 10_000):
            write(log := folder / f"log{suffix}", cases)
            start = time.perf_counter()
            command = [*GUIDEWATCH, "replay", spec, log, "--summary", "--json"]
            subprocess.run(command, check=True, capture_output=True)
            seconds.append(time.perf_counter() - start)
        idle, small, large = seconds
        figures = (
            f"{(large - idle) / (small - idle):.1f}x ({large - idle:.1f} s, {small - idle:.1f} s)"
        )
        say(f"ten times the {suffix} log, without start-up", figures)


def scaling(folder: Path) -> None:
    figures = []
    for guidelines in (60, 600):
        spec = workloads.hospital(folder, guidelines, 10 * guidelines)
        compiling, events = compile_seconds(spec), read(simulate(spec, 400))
        monitor = load(spec)
        cold, *warm = (1e6 * stepping(monitor, events) / len(events) for _ in range(4))
        figures.append((compiling, cold, min(warm)))
    for what, unit, small, large in zip(
        ("compiling", "an event, cold", "an event, warm"), ("s", "us", "us"), *figures, strict=True
    ):
        say(
            f"600 guidelines against 60: {what}",
            f"{large / small:.1f}x ({large:.1f} {unit}, {small:.1f} {unit})",
        )


def compiling(folder: Path) -> None:
    say(
        "compiling 25 attributes on one activity",
        f"{compile_seconds(workloads.many_attributes(folder)):.1f} s",
    )
    spec = workloads.declare_model(folder, 200, 40)
    say("compiling 200 constraints as one component", f"{compile_seconds(spec):.1f} s")
    seconds = stepping(load(spec), [Event("p", f"step{n}") for n in range(40)])
    say("  assessing an event under them", f"{seconds / 40:.2f} s")
    monitor = load(workloads.pigeonholes(folder, 12))
    say(
        "an assessment that spends the whole budget",
        f"{stepping(monitor, [Event('p', 'full')]):.1f} s",
    )


def memory(folder: Path) -> None:
    monitor, chance = load(workloads.hospital(folder, 600, 6_000)), random.Random(5)
    gc.freeze()
    readings = []
    for case in range(1, 1_000_001):
        state = None
        for guideline in chance.sample(range(600), 3):
            state, _ = monitor.step(state, Event(str(case), f"diagnosis{guideline}"))
        if case % 200_000 == 0:
            readings.append(f"{megabytes():.0f}")
    say("memory after each 200,000 of a million different cases", f"{', '.join(readings)} MB")


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # one core, for child processes too
    replays = [
        product,
        hospital,
        ladder,
        chained,
        linked,
        ward,
        continuous,
        long_case,
        orders,
        library,
        deadlines,
        declare,
        logs,
    ]
    sections = [*replays, scaling, compiling, memory, large_log]
    run_sections({each.__name__: each for each in sections}, [each.__name__ for each in sections])
