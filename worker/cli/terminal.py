"""Results go to standard output; notes, logs and progress go to standard error."""

import logging
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

from spec_compiler import GuidewatchError
from worker.errors import BrokerError
from worker.text import plain

CANNOT_GO_ON = 1
BAD_INPUT = 2


def line(*pieces: str | tuple[str, str]) -> Text:
    """Pieces are text, or text and a style. None is ever read as markup."""
    styled = [(each, "") if isinstance(each, str) else each for each in pieces]
    return Text.assemble(*[(plain(text), style) for text, style in styled])


def show(lines: Iterable[Text]) -> None:
    console = Console(soft_wrap=True)
    if console.is_terminal:
        console.print(Text("\n").join(part for each in lines for part in _wrapped(each, console)))
    else:
        sys.stdout.write("".join(f"{each.plain.rstrip()}\n" for each in lines))


def _wrapped(text: Text, console: Console) -> list[Text]:
    """A long line goes on under its last column, which starts after two spaces."""
    gaps = [gap.end() for gap in re.finditer(r"  +", text.plain) if gap.end() < console.width // 2]
    if text.cell_len <= console.width or not gaps:
        return [text]
    indent = gaps[-1]
    first, *rest = text[indent:].wrap(console, console.width - indent)
    return [text[:indent] + first, *(Text(" " * indent) + part for part in rest)]


def show_json(records: Iterable[bytes]) -> None:
    if sys.stdout.isatty():
        for record in records:
            print(plain(record.decode(errors="replace")))  # this way it goes above a progress bar
    else:
        with open(sys.stdout.fileno(), "wb", buffering=1 << 16, closefd=False) as output:
            output.writelines(record + b"\n" for record in records)


def note(kind: str, message: str) -> None:
    style = "bold red" if kind == "error" else "yellow"
    Console(stderr=True, soft_wrap=True).print(line((f"{kind}: ", style), message))


def report_failure(error: GuidewatchError | BrokerError) -> int:
    """Returns the exit status."""
    note("error", str(error))
    return BAD_INPUT if isinstance(error, GuidewatchError) else CANNOT_GO_ON


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes how much is done. Draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda _done: None
        return
    from rich.progress import Progress  # slow to import, and batch runs never need it

    with Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done: bar.update(task, completed=done)


def log_to_stderr(level: str) -> None:
    """The libraries stay at `warning` or above: lower down they log records and credentials."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    logging.getLogger("worker").setLevel(level.upper())
    # Faust's services log under the module of their class.
    logging.getLogger("worker.stream.faust_app.workarounds").setLevel(logging.WARNING)
