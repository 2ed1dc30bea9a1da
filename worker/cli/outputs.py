"""The files that a command is asked to write."""

from collections.abc import Iterable
from pathlib import Path

import click

from worker.cli.terminal import note


def check_destination(option: str, path: Path, inputs: list[Path]) -> None:
    if not path.parent.is_dir():
        raise click.BadParameter(f"there is no folder {path.parent}", param_hint=option)
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise click.BadParameter(f"{path} is an input", param_hint=option)


def write_file(option: str, path: Path, text: Iterable[str]) -> None:
    try:
        with path.open("w", encoding="utf-8", newline="") as stream:
            stream.writelines(text)
    except OSError as error:
        raise click.BadParameter(f"{path}: {error.strerror}", param_hint=option) from None
    note("wrote", str(path))
