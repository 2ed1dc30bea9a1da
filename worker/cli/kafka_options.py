"""The options of every command that talks to Kafka."""

import os
import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from worker.errors import SettingsError
from worker.stream.settings import Connection, Topics

Command = Callable[..., None]

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def setting(name: str, meaning: str, **details: Any) -> Callable[[Command], Command]:
    """An option that can also be given as a `GUIDEWATCH_*` variable."""
    variable = "GUIDEWATCH_" + name.removeprefix("--").replace("-", "_").upper()
    return click.option(name, help=meaning, envvar=variable, show_envvar=True, **details)


def _matching(pattern: str, expected: str) -> Callable[..., str | None]:
    def check(_context: click.Context, _option: click.Parameter, value: str | None) -> str | None:
        if value is not None and not re.fullmatch(pattern, value, re.ASCII):
            raise click.BadParameter(f"expected {expected}, not {value!r}")
        return value

    return check


_address = r"([\w.-]+|\[[\w:.]+\]):\d{1,5}"
host_name = _matching(r"[\w.-]+|[0-9a-fA-F:]+", "a host name or an IP address")
_brokers = _matching(rf"{_address}(,{_address})*", "HOST:PORT")
_name = _matching(r"[\w.-]{1,200}", "letters, digits, dots, dashes and underscores")


def kafka_options(*, required: bool = True) -> Callable[[Command], Command]:
    """Gives the command `connection` (`None` without --broker) and `topics`."""
    options = [
        setting(
            "--broker",
            "Kafka's address, or several with commas.",
            metavar="HOST:PORT",
            required=required,
            callback=_brokers,
        ),
        setting(
            "--app-id",
            "Names the topics, the consumer group and the state.",
            default="guidewatch",
            metavar="APP",
            callback=_name,
        ),
        *(
            setting(f"--{name}-topic", f"Instead of APP.{name}.", metavar="NAME", callback=_name)
            for name in ("events", "alerts", "rejected")
        ),
        setting("--partitions", "For new topics; 4 unless given.", type=click.IntRange(min=1)),
        setting(
            "--replication-factor",
            "For new topics; as many as there are brokers, up to 3, unless given.",
            type=click.IntRange(min=1),
        ),
        setting("--tls", "Use TLS. Any other --tls option implies it.", is_flag=True),
        setting("--tls-ca", "The authority to trust instead of the system's (PEM).", type=FILE),
        setting("--tls-cert", "The client's certificate, for mutual TLS (PEM).", type=FILE),
        setting("--tls-key", "Its private key (PEM).", type=FILE),
        setting("--tls-key-password-file", "Or set GUIDEWATCH_TLS_KEY_PASSWORD.", type=FILE),
        setting(
            "--sasl-mechanism",
            "Log in with SASL.",
            type=click.Choice(["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"], case_sensitive=False),
        ),
        setting("--sasl-username", "The name to log in with.", metavar="NAME"),
        setting("--sasl-password-file", "Or set GUIDEWATCH_SASL_PASSWORD.", type=FILE),
    ]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_settings(**given: Any) -> None:
            command(connection=_connection(given), topics=_topics(given), **given)

        decorated: Command = with_settings
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


def _connection(given: dict[str, Any]) -> Connection | None:
    files = [given.pop(f"tls_{name}") for name in ("ca", "cert", "key")]
    settings: tuple[Any, ...] = (
        given.pop("tls") or any(files),
        *files,
        secret(given, "tls_key_password"),
        given.pop("sasl_mechanism"),
        given.pop("sasl_username"),
        secret(given, "sasl_password"),
    )
    brokers = given.pop("broker")
    return None if brokers is None else Connection(brokers, *settings)


def _topics(given: dict[str, Any]) -> Topics:
    app_id = given.pop("app_id")
    events, alerts, rejected = (
        given.pop(f"{name}_topic") or f"{app_id}.{name}"
        for name in ("events", "alerts", "rejected")
    )
    return Topics(
        app_id, events, alerts, rejected, given.pop("partitions"), given.pop("replication_factor")
    )


def secret(given: dict[str, Any], name: str) -> str | None:
    """Never an option itself: a command line is visible to every user of the machine."""
    file: Path | None = given.pop(f"{name}_file")
    if file is None:
        return os.environ.get(f"GUIDEWATCH_{name.upper()}") or None
    try:
        return file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise SettingsError(f"{file} is not UTF-8") from None
