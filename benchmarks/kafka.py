"""One worker on Apache Kafka with every guarantee on, against plain Faust and Quix Streams."""

import json
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from benchmarks import metrics
from benchmarks.measuring import (
    PEER_PYTHON,
    PEERS,
    cpu_seconds,
    example_events,
    megabytes,
    percentiles,
    run_sections,
    say,
    stolen_from_now,
)
from spec_compiler import Event
from tests.brokers import apache_kafka
from tests.brokers.deployment import Deployment, Worker, eventually
from tests.stream.traffic import applied
from worker.events.record import encode_event
from worker.stream.kafka import clients
from worker.stream.kafka.admin import Admin

LIVE_CASES = 100_000


@contextmanager
def broker(folder: Path) -> Iterator[Callable[[], Deployment]]:
    with apache_kafka(folder, heap="2g", quick_start=False) as kafka:
        yield lambda: Deployment(kafka.address, folder)


def with_ids(events: Iterable[Event]) -> Iterator[Event]:
    return (replace(event, id=f"e{number}") for number, event in zip(count(), events))


class Contender(NamedTuple):
    workers: list[Worker]
    done: Callable[[], float]

    def signal(self, number: signal.Signals) -> None:
        for worker in self.workers:
            worker.process.send_signal(number)


def in_turns(
    contenders: Sequence[Contender], most: int, seconds: int = 3, rounds: int = 8
) -> list[tuple[float, float]]:
    """Each one's events a second and CPU seconds an event, until one has done `most`.

    They run in turn, so that the machine's drift falls on all alike.
    """
    first = [(each.done(), _cpu(each)) for each in contenders]
    ran = 0
    while ran < rounds * seconds and max(each.done() for each in contenders) < most:
        ran += seconds
        for each in contenders:
            each.signal(signal.SIGCONT)
            time.sleep(seconds)
            each.signal(signal.SIGSTOP)
    return [
        ((each.done() - done) / ran, (_cpu(each) - cpu) / (each.done() - done))
        for each, (done, cpu) in zip(contenders, first, strict=True)
    ]


def _cpu(contender: Contender) -> float:
    return sum(cpu_seconds(worker.process.pid) for worker in contender.workers)


def under_way(contenders: Sequence[Contender]) -> None:
    """Stops each as soon as it has begun to write."""
    waiting = list(contenders)

    def all_stopped() -> bool:
        for each in [each for each in waiting if each.done()]:
            each.signal(signal.SIGSTOP)
            waiting.remove(each)
        return not waiting

    eventually(all_stopped)


def throughput(folder: Path) -> None:
    events = list(with_ids(example_events(LIVE_CASES, LIVE_CASES)))
    with broker(folder) as deployment, deployment() as a, deployment() as b, deployment() as c:
        *both, plain = (Contender(app.workers, app.written) for app in (a, b, c))
        for app in (a, b, c):
            Admin(app.connection, app.topics).ensure(app.topics.alerts)
            app.publish(events)
        a.run([PEER_PYTHON, PEERS / "plain_quix.py", a.address, a.app_id, folder / "quix"])
        b.start("--session-timeout", "45s")
        under_way(both)
        (quix, _), (ours, _) = in_turns(both, 3 * len(events) // 4)
        # Stock Faust loses much of its speed when it is stopped and continued, so it has one turn.
        script = [sys.executable, PEERS / "plain_faust.py", c.address, c.app_id]
        c.run([*script, folder / "faust", "worker"])
        eventually(plain.done)
        ((faust, _),) = in_turns([plain], len(events), seconds=45, rounds=1)
    say(f"one worker, {LIVE_CASES:,} live cases, --emit all", f"{ours:,.0f} events/s")
    say("  against a plain Faust agent", f"{ours / faust:.1f}x ({faust:,.0f}/s)")
    say("  against Quix Streams doing the plain job", f"{ours / quix:.2f}x ({quix:,.0f}/s)")
    own, everything = metrics.seconds_an_event(events)
    shares = f"{own * ours:.1%} of its time; {own / everything:.1%} of that without Kafka"
    say("  the metrics take", f"{shares} ({1e6 * own:.2f} us an event)")


def sharing(folder: Path) -> None:
    """Every worker reads every record, so two do a little more work in all than one."""
    events = list(with_ids(example_events(LIVE_CASES, LIVE_CASES)))
    with broker(folder) as deployment, deployment() as a, deployment() as b:
        contenders = [Contender(app.workers, app.written) for app in (a, b)]
        for app, size in ((a, 1), (b, 2)):
            workers = [app.start("--session-timeout", "120s") for _ in range(size)]
            eventually(partial(_share_evenly, workers))
        for each in contenders:
            each.signal(signal.SIGSTOP)
        for app in (a, b):
            app.publish(events)
        (_, one), (_, two) = in_turns(contenders, 3 * len(events) // 4)
    extra = f"{1e6 * (two - one):.0f} us for another worker's event, {1e6 * one:.0f} for its own"
    say("two workers' CPU time against one's", f"{two / one:.2f}x ({extra})")


def _share_evenly(workers: list[Worker]) -> bool:
    return all(
        w.metric("guidewatch_partitions", state="ready") == 4 / len(workers) for w in workers
    )


def paced(app: Deployment, events: Iterable[Event], rate: int, sent_at: dict[str, float]) -> None:
    writer, began = app.writer(), time.perf_counter()
    for number, event in enumerate(events):
        time.sleep(max(0.0, began + number / rate - time.perf_counter()))
        sent_at[event.case_id] = time.perf_counter()
        writer.send(app.topics.events, event.case_id.encode(), encode_event(event))
    writer.flush()


def latency(folder: Path) -> None:
    with broker(folder) as deployment, deployment() as app:
        events = with_ids(example_events(LIVE_CASES, LIVE_CASES))
        app.publish(islice(events, 4 * LIVE_CASES))  # each case's next event raises its conflict
        worker = app.start("--session-timeout", "10s")
        eventually(lambda: applied(worker) == 4 * LIVE_CASES)
        alerts = clients.follow(app.connection, app.topics, from_start=False)
        for _ in islice(alerts, 10):  # until it has found the end
            pass
        sent_at: dict[str, float] = {}
        stolen = stolen_from_now()
        threading.Thread(target=paced, args=(app, islice(events, 60_000), 1_000, sent_at)).start()
        delays = [
            1000 * (time.perf_counter() - sent_at[json.loads(message.value())["case_id"]])
            for message in islice(filter(None, alerts), 60_000)
        ]
        alerts.close()
    say("publish to alert at 1,000 events/s, for a minute", f"{percentiles(delays)}; {stolen()}")


def at_rest(worker: Worker) -> float:
    """Megabytes, once it has had the time to give its buffers back."""
    time.sleep(10)
    return megabytes(worker.process.pid)


def recovery(folder: Path) -> None:
    cases = 1_000_000
    with broker(folder) as deployment, deployment() as app:
        worker = app.start().ready()
        empty = at_rest(worker)
        stories = with_ids(example_events(cases, 500))
        app.publish(each for each in stories if each.timestamp[11:13] <= "12")  # five events a case
        eventually(lambda: applied(worker) == 5 * cases, 900)
        running = at_rest(worker)
        worker.terminate()
        began = time.perf_counter()
        worker = app.start().ready()
        seconds, restored = time.perf_counter() - began, at_rest(worker)
        if worker.metric("guidewatch_open_cases") != cases:
            raise SystemExit("not every case was restored")
    say("1,000,000 open cases: from launch to ready", f"{seconds:.1f} s")
    each = [f"{(used - empty) * 1e6 / cases:.0f} bytes" for used in (running, restored)]
    say("  memory for each, at rest: before and after recovery", " and ".join(each))


def soak(folder: Path) -> None:
    with broker(folder) as deployment, deployment() as app:
        worker = app.start("--forget-closed-after", "10s", "--session-timeout", "10s").ready()
        events = islice(with_ids(example_events(200_000, 2_000, close=True)), 1_200_000)
        sender = threading.Thread(target=paced, args=(app, events, 2_000, {}))
        sender.start()
        readings = []
        for _ in range(10):
            time.sleep(60)
            readings.append(f"{megabytes(worker.process.pid):.0f}")
        sender.join()
        eventually(lambda: applied(worker) == 1_200_000)
    say("memory after each of ten minutes at 2,000 events/s", f"{', '.join(readings)} MB")


if __name__ == "__main__":
    sections = {each.__name__: each for each in (throughput, sharing, latency, recovery, soak)}
    run_sections(sections, ["throughput", "sharing", "latency", "recovery"])
