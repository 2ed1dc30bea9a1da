"""Fetches schemas in the background, for as long as it takes, and keeps them."""

import logging
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from spec_compiler import EventError
from worker.events.registry.avro import avro_reader
from worker.events.registry.frames import NotYetError, Reader, SchemaId

log = logging.getLogger(__name__)

RETRY_SECONDS = 1.0
GRACE_SECONDS = 5.0
"""A replica of the registry may not know a schema that has only just been registered."""

_TIMEOUT_SECONDS = 5
_NOT_FOUND = (40401, 40402, 40403)
"""The registry's own codes. Any other 404 is a proxy's, or comes of a wrong URL."""


class _Failure(NamedTuple):
    cause: str
    is_answer: bool
    """Whether the registry said that it has no such schema."""
    since: float
    at: float


class Registry:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        """Takes the settings of confluent-kafka's client."""
        self.trouble: str | None = None
        self._client = SchemaRegistryClient(
            {**settings, "timeout": _TIMEOUT_SECONDS, "max.retries": 0}
        )
        self._thread = ThreadPoolExecutor(1, "registry")
        self._asked: dict[SchemaId, Future[Reader]] = {}
        self._readers: dict[SchemaId, Reader] = {}
        self._failures: dict[SchemaId, _Failure] = {}

    def reader(self, schema: SchemaId, sent: float) -> Reader:
        if schema not in self._readers and (asked := self._asked.get(schema)):
            if not asked.done():
                raise NotYetError
            self._note(schema, self._asked.pop(schema))
        if found := self._readers.get(schema):
            return found
        failure = self._failures.get(schema)
        if failure is None or not 0 <= time.time() - failure.at < RETRY_SECONDS:
            self._asked[schema] = self._thread.submit(self._fetch, schema)
        elif failure.is_answer and failure.at - min(failure.since, sent) >= GRACE_SECONDS:
            raise EventError(failure.cause)
        raise NotYetError

    def _note(self, schema: SchemaId, asked: Future[Reader]) -> None:
        now, error, before = time.time(), asked.exception(), self._failures.get(schema)
        self._failures = {k: f for k, f in self._failures.items() if now - f.at < GRACE_SECONDS}
        is_answer = isinstance(error, SchemaRegistryError) and error.error_code in _NOT_FOUND
        trouble = None
        if error is None:
            self._readers[schema] = asked.result()
        elif isinstance(error, EventError):
            self._readers[schema] = _refusing(error.cause)
        else:
            since = before.since if before and before.is_answer else now
            cause = f"the registry does not know it ({error!s:.200})"
            self._failures[schema] = _Failure(cause, is_answer, since, now)
            if not is_answer:
                trouble = f"the Schema Registry does not give schema {schema}: {error!r:.200}"
        if trouble and not self.trouble:
            log.warning("%s; events wait until it does", trouble)
        elif self.trouble and not trouble:
            log.info("the Schema Registry answers again")
        self.trouble = trouble

    def _fetch(self, name: SchemaId) -> Reader:
        client = self._client
        schema = (
            client.get_schema(name)
            if isinstance(name, int)
            else client.get_schema_by_guid(str(name))
        )
        if schema.schema_str is None:
            # Or the client would give this answer for ever.
            client.clear_caches()  # type: ignore[no-untyped-call]
            raise ValueError("the answer holds no schema")
        rules = schema.rule_set
        acting = (*(rules.domain_rules or ()), *(rules.encoding_rules or ())) if rules else ()
        if any((each.type or "").startswith("ENCRYPT") and not each.disabled for each in acting):
            raise EventError("it is encrypted, and the worker has no keys")
        if schema.schema_type == "JSON":
            return bytes
        if schema.schema_type not in (None, "AVRO"):
            raise EventError(f"that is {schema.schema_type:.40}; send Avro or JSON Schema")
        return avro_reader(schema.schema_str, list(self._references(schema, set())))

    def _references(self, schema: Schema, seen: set[str]) -> Iterator[str]:
        for each in schema.references or ():
            if each.name and each.subject and each.version and each.name not in seen:
                seen.add(each.name)
                found = self._client.get_version(each.subject, each.version, deleted=True).schema
                yield from self._references(found, seen)
                yield found.schema_str or ""


def _refusing(cause: str) -> Reader:
    def refuse(_data: bytes) -> object:
        raise EventError(cause)

    return refuse
