"""What history costs: for events in order, for a revision, and in memory, on disk and in Kafka."""

import gc
import random
import statistics
import sys
import time
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from pathlib import Path

from msgspec.structs import replace

from benchmarks import workloads
from benchmarks.kafka import broker
from benchmarks.measuring import ROOT, megabytes, run_sections, say
from benchmarks.monitor import simulate
from spec_compiler import Event, Monitor, load
from spec_compiler.internal import DEFAULT_BUDGET, SECOND, stamp
from tests.cases import read
from tests.stream.brokerless import Brokerless
from tests.stream.traffic import applied
from worker.stream.cases.table import Shard
from worker.stream.cases.versions import Version
from worker.stream.order.chunks import MAX_RECORDS

SEPSIS = ROOT / "examples" / "sepsis" / "spec.toml"

_WITHOUT_HISTORY = """
import spec_compiler.monitor.monitor as module
module.Reviser = lambda *_: None
from worker.cli.main import main
main()
"""


def without_history(monitor: Monitor) -> Monitor:
    """It then takes events as they come, as in trace mode, and remembers their last few ids."""
    monitor._reviser = None
    return monitor


def stays(cases: int, length: int) -> Iterator[Event]:
    """Interleaved stays under the sepsis example, of which most is results and observations."""
    chance = random.Random(0)
    start = ["ER Registration", "ER Triage", "ER Sepsis Triage", "LacticAcid", "IV Antibiotics"]
    for step in range(length):
        for case in range(cases):
            activity = start[step] if step < 5 else chance.choice(["CRP", "Leucocytes", "Pulse"])
            values = {"value": round(chance.uniform(0, 200), 1), "ward": "4 North"}
            time = 1_773_187_200 + 600 * step + chance.randrange(60)
            event_id = f"{chance.getrandbits(64):016x}"
            yield Event(f"patient-{case}", activity, values, stamp(time * SECOND), event_id)


def _assessing(spec: Path, events: list[Event], *, history: bool) -> Iterator[float]:
    """The CPU seconds of each batch, for all that a worker does but talk to Kafka."""
    worker = Brokerless(Version(spec, DEFAULT_BUDGET), clock="event", emit="changes")
    if not history:
        without_history(worker.versions.current)
    for start in range(0, len(events), MAX_RECORDS // 5):
        for event in events[start : start + MAX_RECORDS // 5]:
            worker.send(event)
        began = time.process_time()
        worker.read_all()
        worker.commit()
        yield time.process_time() - began
        worker.outputs.clear()
        worker.changelog.clear()


def _stepping(spec: Path, events: list[Event], *, history: bool) -> Iterator[float]:
    monitor, states = load(spec) if history else without_history(load(spec)), {}
    for start in range(0, len(events), 500):
        began = time.process_time()
        for event in events[start : start + 500]:
            states[event.case_id], _ = monitor.step(states.get(event.case_id), event)
        yield time.process_time() - began


def _compared(without: float, with_history: float, events: int) -> str:
    each = [f"{1e6 * seconds / events:.0f}" for seconds in (with_history, without)]
    return f"{with_history / without:.2f}x ({' against '.join(each)} us an event)"


def in_order(folder: Path) -> None:
    """The two take turns, batch by batch, so that the machine's drift falls on both."""
    ward = workloads.ward(folder, windows=True)
    ward.write_text('mode = "continuous"\n' + ward.read_text())
    simulated = read(simulate(ward, 100))
    traffic = {
        "the ward": (ward, [replace(e, id=f"e{n}") for n, e in enumerate(simulated)]),
        "sepsis, stays of 200 events": (SEPSIS, list(stays(200, 200))),
        "sepsis, stays of 10,000 events": (SEPSIS, list(stays(4, 10_000))),
    }
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)
    for name, (spec, events) in traffic.items():
        for where, run in (("a worker without Kafka", _assessing), ("the library", _stepping)):
            turns = zip(*[run(spec, events, history=h) for h in (False, True)], strict=True)
            totals = map(sum, zip(*turns, strict=True))
            say(f"{name}: {where}", _compared(*totals, len(events)))


def through_kafka(folder: Path) -> None:
    events, seconds = list(stays(1_000, 200)), {False: 0.0, True: 0.0}
    with broker(folder) as deployment:
        for history in (False, True, True, False):
            with deployment() as app:
                program = ["-m", "worker"] if history else ["-c", _WITHOUT_HISTORY]
                options = ["--broker", app.address, "--port", 0, "--clock", "event", *app.options]
                worker = app.run([sys.executable, *program, "worker", SEPSIS, *options]).ready()
                before = worker.metric("process_cpu_seconds_total")
                app.publish(events)
                while applied(worker) < len(events):
                    time.sleep(0.5)
                seconds[history] += worker.metric("process_cpu_seconds_total") - before
    say("sepsis, stays of 200 events: through Kafka", _compared(*seconds.values(), 2 * len(events)))


def writing(_folder: Path) -> None:
    worker, written = Brokerless(Version(SEPSIS, DEFAULT_BUDGET), clock="event"), []
    for event in stays(1, 12_000):
        worker.send(event)
        worker.read_all()
        written.append(sum(len(k) + len(v or b"") for k, v in worker.commit().changes.items()))
    means = [f"{statistics.mean(written[n - 80 : n + 80]):,.0f}" for n in (100, 1_500, 11_900)]
    say(
        "changelog bytes for event 100, 1,500 and 12,000",
        f"{', '.join(means)}; most {max(written):,}",
    )


def revising(_folder: Path) -> None:
    monitor, state, events = (
        load(SEPSIS, history_age=timedelta(days=99)),
        None,
        list(stays(1, 10_000)),
    )
    began = time.process_time()
    for event in events:
        state, _ = monitor.step(state, event)
    one = (time.process_time() - began) / len(events)
    for after in (10, 100, 1_000, 9_990):
        retractions = [Event(each.case_id, retracts=each.id) for each in events[-after - 5 :][:9]]
        began = time.process_time()
        for retraction in retractions:
            monitor.step(state, retraction)
        seconds = (time.process_time() - began) / len(retractions)
        figure = f"{1e3 * seconds:.1f} ms, as {seconds / one:,.0f} events in order"
        say(f"a retraction with {after:,} of 10,000 events after it", figure)


def memory(folder: Path) -> None:
    """The records of 100 real cases are restored under 100,000 names, and each case is used."""
    worker = Brokerless(Version(SEPSIS, DEFAULT_BUDGET), clock="event")
    events = stays(100, 200)
    while sent := list(islice(events, MAX_RECORDS)):
        worker.take(*sent)
    records = [(key, value) for key, value in dict(worker.changelog).items() if value]
    del worker
    gc.collect()
    shard, before, began = Shard(folder), megabytes(), time.process_time()
    for copy in range(1_000):
        shard.apply([(b"%b-%d" % (key, copy), bytes(bytearray(value))) for key, value in records])
    restoring = time.process_time() - began
    for key in shard.open:
        shard.archive.shelf(key)
    ((pages,),), ((size,),) = map(shard.archive._ask, ("PRAGMA page_count", "PRAGMA page_size"))
    in_kafka = sum(len(key) + len(value) for key, value in records) / 1_000
    say(f"{len(shard.open):,} open cases of 200 events: memory", f"{megabytes() - before:,.0f} MB")
    say(
        "  on disk; in the changelog, before compression",
        f"{pages * size / 1e6:,.0f} MB; {in_kafka:,.0f} MB",
    )
    say("  to restore them, without Kafka", f"{restoring:.0f} s")


if __name__ == "__main__":
    sections = {
        each.__name__: each for each in (in_order, through_kafka, writing, revising, memory)
    }
    run_sections(sections, list(sections))
