"""Opens the specification and the log that a command is given."""

import gc
import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from spec_compiler import Event, EventError
from spec_compiler.automata.compiler import Compiled, compile_specification
from spec_compiler.monitor.monitor import DEFAULT_BUDGET
from spec_compiler.readers.specification import read_specification
from worker.cli.terminal import note, progress
from worker.events.logs import read_log

spec_argument = click.argument("spec", type=click.Path(path_type=Path), envvar="GUIDEWATCH_SPEC")
log_argument = click.argument("log", type=click.Path(allow_dash=True))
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


def compiled_from(spec: Path) -> Compiled:
    with compiling():
        return compile_specification(read_specification(spec))


def warn_of(notes: tuple[str, ...]) -> None:
    for each in notes:
        note("warning", each)


@contextmanager
def opened(log: str, *, rereadable: bool = False) -> Iterator[io.BufferedReader]:
    """`-` is standard input."""
    try:
        stream = open(sys.stdin.fileno() if log == "-" else log, "rb", closefd=log != "-")  # noqa: SIM115
    except OSError as error:
        raise EventError(f"cannot read {log}: {error.strerror}") from None
    with stream:
        if stream.seekable() or not rereadable:
            yield stream
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(stream, copy)
            copy.seek(0)
            yield io.BufferedReader(copy.raw)


def events_of(stream: io.BufferedReader, log: str, doing: str) -> Iterator[Event]:
    size = os.fstat(stream.fileno()).st_size if stream.seekable() else None
    with progress(doing, size) as report:
        for count, event in enumerate(read_log(stream, "standard input" if log == "-" else log)):
            if size and not count % 256:
                report(stream.tell())
            yield event
