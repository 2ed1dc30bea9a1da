"""`guidewatch listen`"""

import logging
import signal
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from worker.cli.durations import Duration
from worker.cli.inputs import compiled_from, warn
from worker.cli.kafka_options import Command, host_name, kafka_options
from worker.cli.terminal import log_to_stderr
from worker.errors import BrokerError, SettingsError
from worker.events.record import MAX_RECORD_BYTES
from worker.stream.mllp.intake import Intake
from worker.stream.mllp.listener import Limits, Listener
from worker.stream.settings import Connection, Topics
from worker.web.access import is_loopback


def _setting(name: str, meaning: str, **details: Any) -> Callable[[Command], Command]:
    """Its variable is not the worker's, whose port is open to all in a container."""
    variable = "GUIDEWATCH_MLLP_" + name.removeprefix("--").replace("-", "_").upper()
    return click.option(name, help=meaning, envvar=variable, show_envvar=True, **details)


@click.command()
@click.argument("spec", type=click.Path(path_type=Path), required=False, envvar="GUIDEWATCH_SPEC")
@_setting("--host", "The address to listen on.", default="127.0.0.1", callback=host_name)
@_setting("--port", "Its port; 0 takes a free one.", type=click.IntRange(0, 65535), default=2575)
@_setting(
    "--max-bytes",
    "A larger message is refused.",
    type=click.IntRange(100, MAX_RECORD_BYTES),
    default=MAX_RECORD_BYTES,
)
@_setting("--max-connections", "More are closed at once.", type=click.IntRange(1, 500), default=32)
@_setting(
    "--idle-timeout",
    "Close a connection that completes no message for this long.",
    type=Duration(),
    default="10m",
)
@_setting(
    "--ack-timeout",
    "Tell the sender to try again if Kafka has not taken a message by then.",
    type=Duration(),
    default="15s",
)
@kafka_options()
def listen(
    spec: Path | None,
    host: str,
    port: int,
    max_bytes: int,
    max_connections: int,
    idle_timeout: float,
    ack_timeout: float,
    connection: Connection,
    topics: Topics,
) -> None:
    """Take HL7 v2 over MLLP, and publish it to the events topic.

    A message is acknowledged only once Kafka has it. SPEC is the workers' manifest, and is needed
    if its [hl7] has a case or an identifier. The first line of output is HOST:PORT.
    """
    if not 0.1 <= ack_timeout <= 3_600:
        raise click.BadParameter("expected 0.1s to 1h", param_hint="--ack-timeout")
    mapping = compiled_from(spec).specification.hl7 if spec else None
    if spec and mapping is None:
        raise SettingsError(f"{spec} has no [hl7] mapping, so the workers would reject all")
    if not is_loopback(host):
        warn("MLLP has no authentication or encryption; let only the interface engine reach it")
    log_to_stderr("info")
    intake = Intake(connection, topics, mapping, ack_timeout)
    listener = Listener(host, port, Limits(max_bytes, max_connections, idle_timeout), intake.answer)
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    serving = threading.Thread(target=listener.serve, args=(stopping,), daemon=True)
    serving.start()
    click.echo(f"{host}:{listener.port}")
    logging.getLogger(__name__).info("publishing to %s", topics.events)
    while serving.is_alive():
        intake.report_deliveries(0.2)
    if not stopping.is_set():
        raise BrokerError("the listener has stopped taking connections")
