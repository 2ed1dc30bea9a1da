"""One worker on Apache Kafka with every guarantee on, against plain Faust and Quix Streams."""

import json
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count, islice
from pathlib import Path

from confluent_kafka import Consumer, TopicPartition
from msgspec.structs import replace

from benchmarks import metrics
from benchmarks.measuring import (
    PEER_PYTHON,
    PEERS,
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


def output_rate(app: Deployment, start: Callable[[], object]) -> float:
    """Records a second on the alerts topic, from the first one to the last or for a minute."""
    events = list(with_ids(example_events(LIVE_CASES, LIVE_CASES)))
    app.publish(events)
    partitions = Admin(app.connection, app.topics).ensure(app.topics.alerts)
    places = [(app.topics.alerts, each) for each in range(partitions)]
    clients.offsets_held(app.connection, app.topics, places)  # waits for the new topic's leader
    consumer = Consumer({"bootstrap.servers": app.address, "group.id": "measuring"})

    def written() -> int:
        return sum(consumer.get_watermark_offsets(TopicPartition(*p), 30)[1] for p in places)

    start()
    first, began = eventually(written), time.perf_counter()
    eventually(lambda: written() >= len(events) or time.perf_counter() > began + 60)
    rate = (written() - first) / (time.perf_counter() - began)
    consumer.close()
    return rate


def throughput(folder: Path) -> None:
    with broker(folder) as deployment:
        with deployment() as app:
            command = [
                PEER_PYTHON,
                PEERS / "plain_quix.py",
                app.address,
                app.app_id,
                folder / "quix",
            ]
            quix = output_rate(app, lambda: app.run(command))
        with deployment() as app:
            command = [
                PEERS / "plain_faust.py",
                app.address,
                app.app_id,
                folder / "faust",
                "worker",
            ]
            faust = output_rate(app, lambda: app.run([sys.executable, *command]))
        with deployment() as app:
            ours = output_rate(app, lambda: app.start("--session-timeout", "10s"))
    say(f"one worker, {LIVE_CASES:,} live cases, --emit all", f"{ours:,.0f} events/s")
    say("  against a plain Faust agent", f"{ours / faust:.1f}x ({faust:,.0f}/s)")
    say("  against Quix Streams doing the plain job", f"{ours / quix:.2f}x ({quix:,.0f}/s)")
    own, everything = metrics.seconds_an_event(with_ids(example_events(LIVE_CASES, LIVE_CASES)))
    shares = f"{own * ours:.1%} of its time; {own / everything:.1%} of that without Kafka"
    say("  the metrics take", f"{shares} ({1e6 * own:.2f} us an event)")


def sharing(folder: Path) -> None:
    """Every worker reads every record, so two do a little more work in all than one."""
    events = list(with_ids(example_events(LIVE_CASES, LIVE_CASES)))
    seconds = []
    with broker(folder) as deployment:
        for size in (1, 2):
            with deployment() as app:
                workers = [app.start("--session-timeout", "10s") for _ in range(size)]
                eventually(partial(_share_evenly, workers))
                before = _total(workers, "process_cpu_seconds_total")
                app.publish(events)
                while _total(workers, "guidewatch_assessments_total") < len(events):
                    time.sleep(1)
                seconds.append(_total(workers, "process_cpu_seconds_total") - before)
    one, two = seconds
    extra = f"{1e6 * (two - one) / len(events):.0f} us for another worker's event"
    say(
        "two workers' CPU time against one's",
        f"{two / one:.2f}x ({extra}, {1e6 * one / len(events):.0f} for its own)",
    )


def _share_evenly(workers: list[Worker]) -> bool:
    return all(
        w.metric("guidewatch_partitions", state="ready") == 4 / len(workers) for w in workers
    )


def _total(workers: list[Worker], metric: str) -> float:
    return sum(worker.metric(metric) for worker in workers)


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
        eventually(
            lambda: worker.metric("guidewatch_events_total", outcome="applied") == 4 * LIVE_CASES
        )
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
        eventually(
            lambda: worker.metric("guidewatch_events_total", outcome="applied") == 5 * cases, 900
        )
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
        eventually(lambda: worker.metric("guidewatch_events_total", outcome="applied") == 1_200_000)
    say("memory after each of ten minutes at 2,000 events/s", f"{', '.join(readings)} MB")


if __name__ == "__main__":
    sections = {each.__name__: each for each in (throughput, sharing, latency, recovery, soak)}
    run_sections(sections, ["throughput", "sharing", "latency", "recovery"])
