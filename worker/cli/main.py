"""The entry point: finds the command, and turns errors into messages and exit statuses."""

import gc
import io
import sys
from importlib import import_module
from typing import Any

import click

from spec_compiler import GuidewatchError
from worker.cli.terminal import CANNOT_GO_ON, note, report_failure
from worker.errors import BrokerError

COMMANDS = (
    "demo",
    "check",
    "test",
    "replay",
    "diff",
    "simulate",
    "worker",
    "publish",
    "listen",
    "tail",
    "spec",
    "erase",
    "recover",
    "broker",
)


class _Commands(click.Group):
    """Imports only the command that runs: Faust alone takes most of a second."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"worker.cli.{cmd_name}"), cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a patient's letters
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except (GuidewatchError, BrokerError) as error:
            ctx.exit(report_failure(error))
        except MemoryError as error:
            error.__traceback__ = error.__context__ = None  # their frames hold what filled it
            note("error", "out of memory; allow more, or split the input")
            ctx.exit(CANNOT_GO_ON)
        finally:
            gc.freeze()  # or Python takes every cache apart before it exits


@click.group(
    cls=_Commands,
    context_settings={
        "help_option_names": ["-h", "--help"],
        "show_default": True,
        "max_content_width": 100,
    },
)
@click.version_option(package_name="guidewatch")
def main() -> None:
    """Sees conflicts between clinical guidelines coming, and prices the ways out.

    Start with `guidewatch demo`. This is decision support, not a certified medical device.
    """
