"""Results go to standard output; notes, logs and progress go to standard error."""

import logging
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Protocol, TypeVar

from rich.console import Console
from rich.text import Text

from spec_compiler import GuidewatchError
from worker.errors import BrokerError, NoRoomError
from worker.events.options import Countable
from worker.text import plain

CANNOT_GO_ON = 1
BAD_INPUT = 2

_LINES_AT_ONCE = 1_000

T = TypeVar("T")


def line(*pieces: str | tuple[str, str]) -> Text:
    """Pieces are text, or text and a style. None is ever read as markup."""
    styled = [(each, "") if isinstance(each, str) else each for each in pieces]
    return Text.assemble(*[(plain(text), style) for text, style in styled])


def show(lines: Iterable[Text]) -> None:
    console = Console(soft_wrap=True)
    rest = iter(lines)
    while batch := list(islice(rest, _LINES_AT_ONCE)):
        if console.is_terminal:
            console.print(
                Text("\n").join(part for each in batch for part in _wrapped(each, console))
            )
        else:
            sys.stdout.write("".join(f"{each.plain.rstrip()}\n" for each in batch))


def _wrapped(text: Text, console: Console) -> list[Text]:
    """A long line goes on under its last column, which starts after two spaces."""
    gaps = [gap.end() for gap in re.finditer(r"  +", text.plain) if gap.end() < console.width // 2]
    if text.cell_len <= console.width or not gaps:
        return [text]
    indent = gaps[-1]
    first, *rest = text[indent:].wrap(console, console.width - indent)
    return [text[:indent] + first, *(Text(" " * indent) + part for part in rest)]


def show_json(records: Iterable[bytes]) -> None:
    with json_output() as write:
        for record in records:
            write(record)


@contextmanager
def json_output() -> Iterator[Callable[[bytes], object]]:
    """Yields a function that writes one record."""
    if sys.stdout.isatty():  # this way it goes above a progress bar
        yield lambda record: print(plain(record.decode(errors="replace")))
    else:
        with open(sys.stdout.fileno(), "wb", buffering=1 << 16, closefd=False) as output:
            yield lambda record: output.write(record + b"\n")


def note(kind: str, message: str) -> None:
    style = "bold red" if kind == "error" else "yellow"
    Console(stderr=True, soft_wrap=True).print(line((f"{kind}: ", style), message))


def report_failure(error: GuidewatchError | BrokerError) -> int:
    """Returns the exit status."""
    note("error", str(error))
    return CANNOT_GO_ON if isinstance(error, BrokerError | NoRoomError) else BAD_INPUT


class Bar(Protocol):
    def __call__(self, done: int, total: int | None = None, stage: str | None = None, /) -> None:
        """Takes how much is done, of all or of a stage that has another name."""


@contextmanager
def progress(description: str) -> Iterator[Bar]:
    """Draws only on a terminal. Without a total it shows the count."""
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich.progress import Progress, TextColumn  # slow to import, and batch runs never need it

    with Progress(
        *Progress.get_default_columns(),
        TextColumn("{task.fields[count]}"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        refresh_per_second=4,
    ) as bar:
        task, shown = bar.add_task(description, total=None, count=""), description

        def report(done: int, total: int | None = None, stage: str | None = None, /) -> None:
            nonlocal shown
            if shown != (shown := stage or description):  # each has its own time remaining
                bar.reset(task, total=total, description=shown)
            bar.update(task, completed=done, total=total, count="" if total else f"{done:,}")

        yield report


def tracked(items: Countable[T], description: str) -> Iterator[T]:
    total = len(items)
    with progress(description) as report:
        for done, item in enumerate(items):
            report(done, total)
            yield item


def log_to_stderr(level: str) -> None:
    """The libraries stay at `warning` or above: lower down they log records and credentials."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    logging.getLogger("worker").setLevel(level.upper())
    # Faust's services log under the module of their class.
    logging.getLogger("worker.stream.faust_app.workarounds").setLevel(logging.WARNING)
