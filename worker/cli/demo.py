"""`guidewatch demo`"""

import os
import subprocess
import sys
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click
import msgspec

import worker
from spec_compiler import Assessment, Event
from worker.cli.inputs import compiled_from
from worker.cli.replay import tell_stories
from worker.cli.terminal import line, progress, show
from worker.errors import BrokerError
from worker.events.record import checked_event, decode_record
from worker.events.topic_records import records_for
from worker.stream import clients
from worker.stream.embedded import embedded_broker
from worker.stream.settings import Connection, Topics

_TOPICS = Topics("guidewatch", "guidewatch.events", "guidewatch.alerts", "guidewatch.rejected")
_PATIENCE_SECONDS = 60


@click.command()
def demo() -> None:
    """Run three patients through a broker and a real worker.

    Each has a peptic ulcer and a venous thromboembolism. One guideline comes to call for
    amoxicillin, the other for warfarin, and a rule forbids both.
    """
    folder = _example("comorbidity")
    spec, log = folder / "spec.toml", folder / "patients.jsonl"
    compiled = compiled_from(spec)
    events = [checked_event(decode_record(each)) for each in log.read_bytes().splitlines()]
    components = compiled.specification.components
    show([line(("Guidelines and rules", "bold"), " (an illustration, not medical advice)")])
    show(line(f"  cost {each.cost:>2}  {each.name}: {each.description}") for each in components)
    show([line()])

    with embedded_broker() as address, _worker(spec, address) as process:
        connection = Connection(address)
        with progress("Starting a worker"):
            clients.publish(connection, _TOPICS, records_for(events))
            arrived = _assessments(connection, process, count=len(events))

    descriptions = {each.name: each.description or "" for each in components}
    tell_stories(_paired(events, arrived), descriptions, compiled.alphabet.domains)
    show([line(), line("The specification is in ", (str(folder), "bold"))])


def _example(name: str) -> Path:
    """A wheel has the examples inside the package, and a checkout has them beside it."""
    package = Path(worker.__file__).parent
    inside = package / "examples" / name
    return inside if inside.is_dir() else package.parent / "examples" / name


@contextmanager
def _worker(spec: Path, address: str) -> Iterator["subprocess.Popen[bytes]"]:
    # -P keeps a `worker.py` in the current folder from being run instead.
    command = [sys.executable, "-P", "-m", "worker", "worker", str(spec), "--broker", address]
    command += ["--emit", "all", "--port", "0", "--log-level", "error"]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("GUIDEWATCH_")}
    with subprocess.Popen(command, env=environment) as process:
        try:
            yield process
        finally:
            process.terminate()


def _assessments(
    connection: Connection, process: "subprocess.Popen[bytes]", count: int
) -> list[Assessment]:
    arrived: list[Assessment] = []
    deadline = time.monotonic() + _PATIENCE_SECONDS
    for message in clients.follow(connection, _TOPICS, from_start=True):
        if message is not None:
            arrived.append(msgspec.json.decode(message.value() or b"", type=Assessment))
        if len(arrived) == count:
            break
        if process.poll() is not None or time.monotonic() > deadline:
            raise BrokerError(f"the worker gave only {len(arrived)} of {count} assessments")
    return arrived


def _paired(events: list[Event], arrived: list[Assessment]) -> Iterator[tuple[Event, Assessment]]:
    """In the order of the log. Kafka keeps each case's own order, and no other."""
    by_case: dict[str, deque[Assessment]] = defaultdict(deque)
    for assessment in arrived:
        by_case[assessment.case_id].append(assessment)
    return ((event, by_case[event.case_id].popleft()) for event in events)
