"""Opens the specification and the log that a command is given."""

import gc
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import click

from spec_compiler import Event, EventError
from spec_compiler.internal import (
    DEFAULT_BUDGET,
    DEFAULT_HISTORY_AGE,
    DEFAULT_HISTORY_EVENTS,
    Compiled,
    Location,
    compared_in,
    compile_file,
    noting_mismatches,
)
from worker.cli.durations import Duration
from worker.cli.terminal import note, progress
from worker.events import scratch
from worker.events.logs import Record, mapped, read_log
from worker.events.options import LogOptions, Note

spec_argument = click.argument("spec", type=click.Path(path_type=Path), envvar="GUIDEWATCH_SPEC")
due_soon_option = click.option(
    "--due-soon",
    type=Duration(),
    envvar="GUIDEWATCH_DUE_SOON",
    show_envvar=True,
    callback=lambda _context, _option, seconds: seconds and timedelta(seconds=seconds),
    help="Raise an alert this long before a deadline, such as 15m.",
)
history_age_option = click.option(
    "--history-age",
    type=Duration(),
    default=f"{DEFAULT_HISTORY_AGE.days}d",
    envvar="GUIDEWATCH_HISTORY_AGE",
    show_envvar=True,
    callback=lambda _context, _option, seconds: timedelta(seconds=seconds),
    help="Continuous mode: how far before its latest event a case can be revised.",
)
history_events_option = click.option(
    "--history-events",
    type=click.IntRange(min=1),
    default=DEFAULT_HISTORY_EVENTS,
    metavar="COUNT",
    envvar="GUIDEWATCH_HISTORY_EVENTS",
    show_envvar=True,
    help="And how many of its latest records.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Write JSON, for programs.")
budget_option = click.option(
    "--budget",
    type=click.IntRange(min=0),
    default=DEFAULT_BUDGET,
    metavar="STEPS",
    envvar="GUIDEWATCH_BUDGET",
    show_envvar=True,
    help="Search steps after which an assessment settles for a lower bound.",
)


@contextmanager
def compiling() -> Iterator[None]:
    """Automata live as long as the process, so the garbage collector need never look at them."""
    gc.set_threshold(100_000, 20, 20)
    with progress("Compiling"):
        yield
    gc.collect()
    gc.freeze()


def compiled_from(spec: Path, files: dict[str, bytes] | None = None) -> Compiled:
    """Adds the files that it reads to `files`."""
    with compiling():
        return compile_file(spec, files)


def warn(*messages: str) -> None:
    for message in messages:
        note("warning", message)


@contextmanager
def opened(log: str, *, rereadable: bool = False) -> Iterator[io.BufferedReader]:
    """`-` is standard input."""
    try:
        stream = open(sys.stdin.fileno() if log == "-" else log, "rb", closefd=log != "-")  # noqa: SIM115
    except OSError as error:
        raise EventError(f"cannot read {log}: {error.strerror}") from None
    with stream, scratch.rereadable(stream) if rereadable else nullcontext(stream) as readable:
        yield readable


@contextmanager
def blaming(log: str) -> Iterator[None]:
    """The monitor does not know where an event came from."""
    try:
        yield
    except EventError as error:
        raise EventError(error.cause, error.where or Location(_name(log))) from None


def _name(log: str) -> str:
    return "standard input" if log == "-" else log


def contents(
    stream: io.BufferedReader, log: str, reading: LogOptions, doing: str, tell: Note = warn
) -> Iterator[Record]:
    name, count = _name(log), 0
    with progress(doing) as report:
        for event in read_log(stream, name, reading, tell, report):
            count += 1
            yield event
    if not count:
        tell(f"{name} holds no events")


def events_in(
    stream: io.BufferedReader,
    log: str,
    reading: LogOptions,
    compiled: Compiled,
    doing: str,
    *,
    closes: bool,
    tell: Note = warn,
) -> Iterator[Event]:
    """As a specification reads and maps the log."""
    specification, reading = compiled.specification, suited(reading, compiled, closes=closes)
    records = contents(stream, log, reading, doing, tell)
    fhir, hl7, zone = specification.fhir, specification.hl7, specification.timezone
    events = mapped(records, fhir, tell, hl7, zone, reading.reject)
    return noting_mismatches(events, specification, tell)


def suited(reading: LogOptions, compiled: Compiled, *, closes: bool) -> LogOptions:
    """With what the specification says of how to read a log."""
    specification = compiled.specification
    compared = compared_in(specification)
    return replace(reading, timezone=specification.timezone, compared=compared, closes=closes)
