"""`guidewatch simulate`"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import click

from spec_compiler import Event
from spec_compiler.internal import Simulator
from worker.cli.inputs import budget_option, compiled_from, spec_argument, warn
from worker.cli.kafka_options import kafka_options
from worker.cli.terminal import progress
from worker.cli.traffic import live
from worker.events.record import encode_event
from worker.events.topic_records import records_for
from worker.stream.kafka import clients
from worker.stream.settings import Connection, Topics
from worker.text import counted


@click.command()
@spec_argument
@click.option("--cases", type=click.IntRange(min=0), default=100, help="How many patients.")
@click.option("--seed", type=int, default=0, help="The same seed gives the same events.")
@click.option(
    "--deviations",
    type=click.FloatRange(0, 1),
    default=0.05,
    help="The share of steps that go against the advice and raise the case's cost.",
)
@click.option("--at-once", type=click.IntRange(min=1), default=50, help="Cases under way together.")
@click.option(
    "--rate",
    type=click.FloatRange(0.001, 1e6),
    help="Live traffic: this many events a second, stamped with the time of day.",
)
@click.option("--keep-open", is_flag=True, help="Do not close a case when it is done.")
@click.option("--output", "-o", type=click.File("wb"), help="A JSON Lines file to write.")
@budget_option
@kafka_options(required=False)
def simulate(
    spec: Path,
    cases: int,
    seed: int,
    deviations: float,
    at_once: int,
    rate: float | None,
    keep_open: bool,
    output: IO[bytes] | None,
    budget: int,
    connection: Connection | None,
    topics: Topics,
) -> None:
    """Make up interleaved patients for a specification.

    The events go to --output if it is given, else to --broker, else to standard output.
    """
    simulator = Simulator(compiled_from(spec), budget, seed, deviations)
    if rate is None:
        events = simulator.events(cases, at_once, close=not keep_open)
    else:
        events = live(simulator, cases, at_once, rate, close=not keep_open)
    events = _with_progress(events, cases)
    if output is None and connection is not None:
        sent = clients.publish(connection, topics, records_for(events))
        click.echo(f"published {counted(sent, 'event')} to {topics.events}", err=True)
    else:
        stream = output or click.get_binary_stream("stdout")
        stream.flush()  # opens the file, so that old events never pass for new ones
        for event in events:
            stream.write(encode_event(event) + b"\n")
            if rate is not None:
                stream.flush()


def _with_progress(events: Iterable[Event], cases: int) -> Iterator[Event]:
    begun = 0
    with progress("Simulating") as report:
        for event in events:
            if event.id == f"{event.case_id}/1":
                report(begun := begun + 1, cases)
            yield event
    if not cases:
        warn("--cases is 0, so there are no events")
    elif begun < cases:
        warn(
            f"{cases - begun:,} of {counted(cases, 'case')} have no events and are left out: "
            "the specification called for none, and those that were tried would have violated it"
        )
