"""The options of the commands that read a log."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import wraps
from typing import Any

import click

from spec_compiler import EventError
from worker.cli.terminal import note
from worker.events.options import LogOptions
from worker.text import counted


def _separator(_context: click.Context, _option: click.Parameter, value: str | None) -> str | None:
    value = "\t" if value in ("tab", r"\t") else value
    if value is not None and (len(value) != 1 or value in ' "\r\n'):
        raise click.BadParameter("expected one character, or `tab`")
    return value


_OPTIONS = [
    click.argument("log", type=click.Path(allow_dash=True)),
    click.option(
        "--lifecycle",
        type=click.Choice(["complete", "start", "all"]),
        default="complete",
        help="XES and CSV: count an activity when it completes, when it starts, or on every row.",
    ),
    *(
        click.option(f"--{role}-column", metavar="NAME", help=f"CSV: the column with the {role}.")
        for role in ("case", "activity", "lifecycle")
    ),
    click.option(
        "--time-column",
        metavar="NAME",
        multiple=True,
        callback=lambda _context, _option, names: tuple(dict.fromkeys(names)),
        help="CSV: the column with the time. Repeat it to join a date and a time of day.",
    ),
    click.option(
        "--text-column",
        metavar="NAME",
        multiple=True,
        help="CSV: a column whose cells stay as they are, such as 3,4 or NA. May be repeated.",
    ),
    click.option("--encoding", metavar="NAME", help="CSV: the text encoding, such as cp1250."),
    click.option("--separator", metavar="CHAR", callback=_separator, help="CSV: between cells."),
    click.option(
        "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="CSV: for 01/02/03."
    ),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="CSV: for 1,234."),
    click.option(
        "--keep-going",
        is_flag=True,
        help="JSON, FHIR and HL7 v2: list each bad record, and go on without it.",
    ),
]


def log_options(command: Callable[..., None]) -> Callable[..., None]:
    """Gives the command `log` and `reading`."""

    @wraps(command)
    def with_options(**given: Any) -> None:
        names = given.keys() & {each.name for each in fields(LogOptions)}
        reading = LogOptions(**{name: given.pop(name) for name in names})
        rejected: set[str] = set()

        def reject(error: EventError) -> None:
            if str(error) not in rejected:  # a log may be read twice
                rejected.add(str(error))
                note("rejected", str(error))

        if given.pop("keep_going"):
            reading = replace(reading, reject=reject)
        command(reading=reading, **given)
        if rejected:
            note("warning", f"went on without {counted(len(rejected), 'bad record')}")

    decorated: Callable[..., None] = with_options
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
