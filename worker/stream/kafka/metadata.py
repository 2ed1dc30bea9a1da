"""Kafka's Metadata request in version 10, the first with topic ids. aiokafka stops at 5."""

from io import BytesIO
from typing import Any

from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest_v4
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Schema,
    TaggedFields,
)

NO_ID = bytes(16)
"""What stands for a topic's id on a broker older than Kafka 2.8."""


def is_same(recorded: bytes, found: bytes) -> bool:
    """Whether two ids can be of one topic."""
    return recorded == found or NO_ID in (recorded, found)


class _Uuid:
    @staticmethod
    def encode(value: bytes) -> bytes:
        return value

    @staticmethod
    def decode(data: BytesIO) -> bytes:
        return data.read(len(NO_ID))

    repr = staticmethod(bytes.hex)


_TEXT, _NODES, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)
_BROKERS = CompactArray(
    ("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS
)
_PARTITIONS = CompactArray(
    *[("error_code", Int16), ("partition", Int32), ("leader", Int32), ("leader_epoch", Int32)],
    *[("replicas", _NODES), ("isr", _NODES), ("offline_replicas", _NODES), _TAGS],
)
_TOPICS = CompactArray(
    *[("error_code", Int16), ("topic", _TEXT), ("topic_id", _Uuid), ("is_internal", Boolean)],
    *[("partitions", _PARTITIONS), ("topic_authorized_operations", Int32), _TAGS],
)


class _Response(Response):
    API_KEY, API_VERSION = 3, 10
    SCHEMA = Schema(
        *[("throttle_time_ms", Int32), ("brokers", _BROKERS), ("cluster_id", _TEXT)],
        *[("controller_id", Int32), ("topics", _TOPICS)],
        *[("cluster_authorized_operations", Int32), _TAGS],
    )


class _Request(RequestStruct):
    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 3, 10, True, _Response
    SCHEMA = Schema(
        ("topics", CompactArray(("topic_id", _Uuid), ("topic", _TEXT), _TAGS)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_authorized_operations", Boolean),
        ("include_topic_authorized_operations", Boolean),
        _TAGS,
    )


class MetadataRequest(Request[MetadataRequest_v4 | _Request]):
    """Never creates a topic."""

    API_KEY = 3

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def build(self, version: Any) -> Any:
        if version is _Request:
            return version([(NO_ID, topic, {}) for topic in self._topics], False, False, False, {})
        return version(self._topics, False)
