"""`guidewatch worker`"""

import asyncio
import logging
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import click

from spec_compiler import GuidewatchError
from worker.cli.inputs import budget_option, compiling, spec_argument, warn
from worker.cli.kafka_options import kafka_options, setting
from worker.cli.terminal import CANNOT_GO_ON, log_to_stderr, report_failure
from worker.errors import BrokerError
from worker.stream.settings import WorkerSettings
from worker.stream.versions import Version

_SECONDS = {"s": 1, "m": 60, "h": 3_600, "d": 86_400}


class _Duration(click.ParamType):
    name = "duration"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        match = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?)([smhd])", str(value))
        if not match or not float(match[1]):
            self.fail(f"expected a duration such as 90s, 15m, 12h or 7d, not {value!r}", param, ctx)
        return float(match[1]) * _SECONDS[match[2]]


@click.command()
@spec_argument
@setting(
    "--emit",
    "Which assessments to write: all, those that say something new, or those with an alert.",
    type=click.Choice(["all", "changes", "alerts"]),
    default="changes",
)
@setting("--host", "The address for /metrics, /healthz and /readyz.", default="127.0.0.1")
@setting("--port", "Its port; 0 takes a free one.", type=click.IntRange(0, 65535), default=6066)
@setting(
    "--data-dir",
    "Faust's scratch folder; a temporary one unless given. All state is in Kafka.",
    type=click.Path(file_okay=False, path_type=Path),
)
@setting(
    "--forget-closed-after", "How long to remember a closed case.", type=_Duration(), default="7d"
)
@setting(
    "--expire-idle-after", "Close a case that has had no event for this long.", type=_Duration()
)
@setting(
    "--session-timeout",
    "How long a silent worker keeps its partitions. /healthz fails after three of these.",
    type=_Duration(),
    default="10s",
)
@setting(
    "--log-level",
    "How much to log.",
    type=click.Choice(["info", "warning", "error"]),
    default="info",
)
@budget_option
@kafka_options()
def worker(spec: Path, data_dir: Path | None, log_level: str, **given: Any) -> None:
    """Assess the events topic, and write the alerts topic.

    SPEC is a TOML manifest, a cost model, or one .pnml, .decl or .ltl file. Workers with the same
    --app-id share the cases between them.
    """
    log_to_stderr(log_level)
    with compiling():
        version = Version(spec, given["budget"])
    warn(*version.monitor.notes)
    with tempfile.TemporaryDirectory(prefix="guidewatch-") as scratch:
        folder = data_dir or Path(scratch)
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise click.BadParameter(
                f"{folder}: {error.strerror}", param_hint="--data-dir"
            ) from None
        status = _run(version, WorkerSettings(data_dir=folder, **given))
    # Some of Faust's tasks ignore cancellation, and a thread may be waiting for a dead broker.
    # Nothing is lost by not waiting for them: what is not committed is done again.
    sys.stderr.flush()
    os._exit(status)


def _run(version: Version, settings: WorkerSettings) -> int:
    from worker.stream.app import run_worker  # Faust is slow to import, and --help never needs it

    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    try:
        loop.run_until_complete(run_worker(version, settings))
    except (GuidewatchError, BrokerError) as error:
        return report_failure(error)
    except Exception:
        logging.getLogger(__name__).exception("stopping on an unexpected error")
        return CANNOT_GO_ON
    return 0
