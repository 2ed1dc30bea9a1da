"""`guidewatch demo`"""

import os
import signal
import socket
import subprocess
import sys
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import click
import msgspec

import worker
from spec_compiler import Assessment, Event
from spec_compiler.internal import DEFAULT_BUDGET, Compiled, Simulator
from worker.cli.inputs import compiled_from
from worker.cli.report import Report, tell
from worker.cli.terminal import line, progress, show
from worker.cli.traffic import live
from worker.errors import BrokerError, SettingsError
from worker.events.record import checked_event, decode_record
from worker.events.replaying import stories
from worker.events.topic_records import records_for
from worker.stream.kafka import clients
from worker.stream.kafka.embedded import embedded_broker
from worker.stream.settings import Connection, Topics

_TOPICS = Topics("guidewatch", "guidewatch.events", "guidewatch.alerts", "guidewatch.rejected")
_PATIENCE_SECONDS = 60
_USUAL_PORT = 6066
_EVENTS_A_SECOND = 2
_PATIENTS_AT_ONCE = 40


@dataclass(frozen=True)
class _Running:
    """An example with a broker and a worker of its own."""

    folder: Path
    compiled: Compiled
    connection: Connection
    process: "subprocess.Popen[bytes]"


@click.command()
@click.option(
    "--serve", is_flag=True, help="Then go on with simulated patients, until interrupted."
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    help=f"For the pages of --serve; {_USUAL_PORT}, or a free one if that is taken.",
)
def demo(serve: bool, port: int | None) -> None:
    """Run a few patients through a broker and real workers.

    Three have a peptic ulcer and a venous thromboembolism. One guideline comes to call for
    amoxicillin, the other for warfarin, and a rule forbids both. The fourth is on a ward, where a
    drug is banned, a test is overdue and a result is corrected.
    """
    port = _free_port(port) if serve else 0
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the workers are stopped too
    with _running("comorbidity", port) as clash:
        with _running("ward", 0, "--clock", "event") as ward:
            _tell(clash, "Two guidelines clash")
            _tell(ward, "A patient on the ward")
        if serve:
            with suppress(KeyboardInterrupt):
                _serve(clash, port)


def _tell(example: _Running, title: str) -> None:
    log = (example.folder / "patients.jsonl").read_bytes()
    events = [checked_event(decode_record(each)) for each in log.splitlines()]
    specification = example.compiled.specification
    components = specification.components
    show([line((title, "bold"), " (an illustration, not medical advice)")])
    show(line(f"  cost {each.cost:>2}  {each.name}: {each.description}") for each in components)
    show([line()])
    with progress("Starting a worker"):
        clients.publish(example.connection, _TOPICS, records_for(events))
        arrived = _assessments(example, len(events))
    tell(
        stories(_paired(events, arrived), specification.tested()),
        Report({each.name: each.description or "" for each in components}, specification.timezone),
    )
    show([line(), line("The specification is in ", (str(example.folder), "bold")), line()])


def _serve(example: _Running, port: int) -> None:
    connection = example.connection
    addresses = {
        "Cases": f"http://127.0.0.1:{port}/cases",
        "Metrics": f"http://127.0.0.1:{port}/metrics",
        "Alerts": f"guidewatch tail --new --broker {connection.brokers}",
    }
    show([line("Simulated patients are arriving. Ctrl-C stops them.")])
    show(line(f"  {name:<9}", (address, "bold")) for name, address in addresses.items())
    sys.stdout.flush()
    simulator = Simulator(example.compiled, DEFAULT_BUDGET, seed=0, deviations=0.2)
    traffic = live(simulator, sys.maxsize, _PATIENTS_AT_ONCE, _EVENTS_A_SECOND, close=True)
    while_running = takewhile(lambda _: example.process.poll() is None, traffic)
    clients.publish(connection, _TOPICS, records_for(while_running))
    raise BrokerError("the worker has stopped")


def _free_port(wanted: int | None) -> int:
    for port in (_USUAL_PORT, 0) if wanted is None else (wanted,):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)) as probe:
            return int(probe.getsockname()[1])
    raise SettingsError(f"cannot listen on port {wanted}; choose another --port")


def _example(name: str) -> Path:
    """A wheel has the examples inside the package, and a checkout has them beside it."""
    package = Path(worker.__file__).parent
    inside = package / "examples" / name
    return inside if inside.is_dir() else package.parent / "examples" / name


@contextmanager
def _running(name: str, port: int, *options: str) -> Iterator[_Running]:
    folder = _example(name)
    spec = folder / "spec.toml"
    # -P keeps a `worker.py` in the current folder from being run instead.
    command = [sys.executable, "-P", "-m", "worker", "worker", str(spec), *options]
    command += ["--emit", "all", "--port", str(port), "--log-level", "error"]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("GUIDEWATCH_")}
    with (
        embedded_broker() as address,
        subprocess.Popen([*command, "--broker", address], env=environment) as process,
    ):
        try:
            yield _Running(folder, compiled_from(spec), Connection(address), process)
        finally:
            process.terminate()


def _assessments(example: _Running, count: int) -> list[Assessment]:
    """Those of so many events, and of the timers between them."""
    arrived: list[Assessment] = []
    deadline = time.monotonic() + _PATIENCE_SECONDS
    for message in clients.follow(example.connection, _TOPICS, from_start=True):
        if message is not None:
            arrived.append(msgspec.json.decode(message.value() or b"", type=Assessment))
        assessed = sum(not _is_timer(each) for each in arrived)
        if assessed == count:
            break
        if example.process.poll() is not None or time.monotonic() > deadline:
            raise BrokerError(f"the worker assessed only {assessed} of {count} events")
    return arrived


def _paired(events: list[Event], arrived: list[Assessment]) -> Iterator[tuple[Event, Assessment]]:
    """In the order of the log. Kafka keeps each case's own order, and no other."""
    by_case: dict[str, deque[Assessment]] = defaultdict(deque)
    for assessment in arrived:
        by_case[assessment.case_id].append(assessment)
    for event in events:
        waiting = by_case[event.case_id]
        while _is_timer(waiting[0]):
            yield event, waiting.popleft()
        yield event, waiting.popleft()


def _is_timer(assessment: Assessment) -> bool:
    return assessment.activity is None and not assessment.closed
