"""What a user can set: how to reach Kafka, the topics, and how a worker behaves."""

import logging
import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal

from spec_compiler.internal import DEFAULT_HISTORY_AGE, DEFAULT_HISTORY_EVENTS
from worker.errors import SettingsError
from worker.events.registry.frames import Schemas

Emit = Literal["all", "changes", "alerts"]


@dataclass(frozen=True, slots=True)
class Connection:
    """One set of settings for both Kafka clients."""

    brokers: str
    tls: bool = False
    ca_file: Path | None = None
    certificate_file: Path | None = None
    key_file: Path | None = None
    key_password: str | None = field(default=None, repr=False)
    sasl_mechanism: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if (self.certificate_file is None) != (self.key_file is None):
            raise SettingsError("mutual TLS needs both --tls-cert and --tls-key")
        if len({each is None for each in (self.sasl_mechanism, self.username, self.password)}) > 1:
            raise SettingsError(
                "SASL needs --sasl-mechanism, --sasl-username, and a password in "
                "GUIDEWATCH_SASL_PASSWORD or --sasl-password-file"
            )
        self._ssl_context()

    @property
    def _protocol(self) -> str:
        return ("SASL_" if self.sasl_mechanism else "") + ("SSL" if self.tls else "PLAINTEXT")

    def for_confluent(self) -> dict[str, Any]:
        settings = {
            "bootstrap.servers": self.brokers,
            "client.id": "guidewatch",
            "security.protocol": self._protocol,
            "ssl.ca.location": self.ca_file,
            "ssl.certificate.location": self.certificate_file,
            "ssl.key.location": self.key_file,
            "ssl.key.password": self.key_password,
            "sasl.mechanism": self.sasl_mechanism,
            "sasl.username": self.username,
            "sasl.password": self.password,
            "reconnect.backoff.max.ms": 1_000,
            "log_level": 4,
        }
        given = {name: str(value) for name, value in settings.items() if value is not None}
        return {**given, "logger": logging.getLogger("librdkafka")}

    def security_for_aiokafka(self) -> dict[str, Any]:
        return {
            "client_id": "guidewatch",
            "security_protocol": self._protocol,
            "ssl_context": self._ssl_context(),
            "sasl_mechanism": self.sasl_mechanism or "PLAIN",
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
        }

    def _ssl_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            return None
        files = str(self.ca_file)
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.certificate_file is not None:
                files = (
                    f"{self.certificate_file} and {self.key_file} (is the key's password right?)"
                )
                # Without a password OpenSSL would ask at the terminal.
                password = self.key_password or ""
                context.load_cert_chain(self.certificate_file, self.key_file, password)
        except OSError as error:
            raise SettingsError(f"cannot use {files} for TLS: {error.strerror}") from None
        return context


@dataclass(frozen=True, slots=True)
class Topics:
    app_id: str
    events: str
    alerts: str
    rejected: str
    partitions: int | None = None
    """For topics that do not exist yet."""
    replication_factor: int | None = None

    def __post_init__(self) -> None:
        names = (
            self.events,
            self.alerts,
            self.rejected,
            self.forwarded,
            self.changelog,
            self.specs,
            self.merges,
        )
        if len(set(names)) < len(names):
            raise SettingsError(f"each topic needs a name of its own, not {', '.join(names)}")

    @property
    def forwarded(self) -> str:
        """Only a deployment that began with stored format 1 has it."""
        return f"{self.app_id}.forwarded"

    @property
    def merges(self) -> str:
        """Only a deployment that has run in continuous mode has it."""
        return f"{self.app_id}.merges"

    @property
    def specs(self) -> str:
        return f"{self.app_id}.specs"

    @property
    def changelog(self) -> str:
        return f"{self.app_id}-cases-changelog"


@dataclass(frozen=True, slots=True)
class WorkerSettings:
    connection: Connection
    topics: Topics
    host: str
    port: int
    data_dir: Path
    emit: Emit
    budget: int
    session_timeout: float
    forget_closed_after: float
    expire_idle_after: float | None
    clock: Literal["wall", "event"]
    lateness: float
    max_skew: float
    max_leap: float
    due_soon: timedelta | None
    advertised_host: str | None
    http_token: str | None = field(repr=False)
    history_age: timedelta = DEFAULT_HISTORY_AGE
    history_events: int = DEFAULT_HISTORY_EVENTS
    reassess: bool = False
    registry: Schemas | None = None
    cds_clients: Callable[[str, str], str | None] | None = None
    """From a JWT and the path that it came to, to what is wrong with it."""
    cds_override_lasts: float | None = None
