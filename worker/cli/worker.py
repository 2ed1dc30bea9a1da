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
from worker.cli.cds_options import cds_options, clients_from
from worker.cli.durations import Duration
from worker.cli.inputs import (
    budget_option,
    compiling,
    due_soon_option,
    history_age_option,
    history_events_option,
    spec_argument,
    warn,
)
from worker.cli.kafka_options import FILE, host_name, kafka_options, secret, setting
from worker.cli.registry_options import registry_from, registry_options
from worker.cli.terminal import CANNOT_GO_ON, log_to_stderr, report_failure
from worker.errors import BrokerError, SettingsError
from worker.stream.cases.versions import Version
from worker.stream.settings import WorkerSettings


@click.command()
@spec_argument
@setting(
    "--emit",
    "Which assessments to write: all, those that say something new, or those with an alert.",
    type=click.Choice(["all", "changes", "alerts"]),
    default="changes",
)
@setting("--host", "The address for metrics, health and cases.", default="127.0.0.1")
@setting("--port", "Its port; 0 takes a free one.", type=click.IntRange(0, 65535), default=6066)
@setting(
    "--advertised-host",
    "Where other workers reach that port: --host, or for 0.0.0.0 this machine's address.",
    callback=host_name,
)
@setting(
    "--http-token-file",
    "The bearer token for the case routes, or set GUIDEWATCH_HTTP_TOKEN. Needed beyond loopback.",
    type=FILE,
)
@setting(
    "--data-dir",
    "A scratch folder for histories; a temporary one unless given. All state is in Kafka.",
    type=click.Path(file_okay=False, path_type=Path),
)
@setting(
    "--forget-closed-after", "How long to remember a closed case.", type=Duration(), default="7d"
)
@setting(
    "--expire-idle-after", "Close a case that has had no event for this long.", type=Duration()
)
@setting(
    "--clock",
    "What makes a deadline pass: the time of day, or the timestamps of other cases' events.",
    type=click.Choice(["wall", "event"]),
    default="wall",
)
@setting(
    "--lateness",
    "How long a timer waits for events that happened in time but are still on their way.",
    type=Duration(may_be_zero=True),
    default="5s",
)
@setting(
    "--max-skew",
    "Wall clock: an event further ahead of its Kafka timestamp than this counts at that timestamp.",
    type=Duration(),
    default="5m",
)
@setting(
    "--max-leap",
    "Event clock: how far one case's time can move it beyond what other cases have reached.",
    type=Duration(),
    default="1d",
)
@due_soon_option
@history_age_option
@history_events_option
@setting(
    "--reassess",
    "Continuous mode: assess the open cases of earlier versions again, under this one.",
    is_flag=True,
)
@setting(
    "--session-timeout",
    "How long a silent worker keeps its partitions. /healthz fails after three of these.",
    type=Duration(),
    default="10s",
)
@setting(
    "--log-level",
    "How much to log.",
    type=click.Choice(["info", "warning", "error"]),
    default="info",
)
@budget_option
@cds_options
@registry_options
@kafka_options()
def worker(spec: Path, data_dir: Path | None, log_level: str, **given: Any) -> None:
    """Assess the events topic, and write the alerts topic.

    SPEC is a TOML manifest, a cost model, or one .pnml, .decl or .ltl file. Workers with the same
    --app-id share the cases between them.
    """
    log_to_stderr(log_level)
    token = secret(given, "http_token")
    if token is not None and not re.fullmatch("[!-~]+", token):
        raise SettingsError(
            "the HTTP token must be letters, digits and punctuation, with no spaces"
        )
    given |= {"registry": registry_from(given), "cds_clients": clients_from(given)}
    with compiling():
        history = given["history_age"], given["history_events"]
        version = Version(spec, given["budget"], given["due_soon"], history=history)
    if given["reassess"] and not version.monitor.continuous:
        raise SettingsError('--reassess needs mode = "continuous" in the manifest')
    warn(*version.monitor.notes)
    if given["due_soon"] and given["due_soon"].total_seconds() <= given["lateness"]:
        warn("--due-soon is no longer than --lateness, so its alerts come after the deadline")
    with tempfile.TemporaryDirectory(prefix="guidewatch-") as scratch:
        folder = data_dir or Path(scratch)
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise click.BadParameter(
                f"{folder}: {error.strerror}", param_hint="--data-dir"
            ) from None
        status = _run(version, WorkerSettings(data_dir=folder, http_token=token, **given))
    # Some of Faust's tasks ignore cancellation, and a thread may be waiting for a dead broker.
    # Nothing is lost by not waiting for them: what is not committed is done again.
    sys.stderr.flush()
    os._exit(status)


def _run(version: Version, settings: WorkerSettings) -> int:
    from worker.stream.faust_app.app import (
        run_worker,  # Faust is slow to import, and --help never needs it
    )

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
