"""The records that a shard writes to other topics than its changelog."""

from collections.abc import Iterator, Sequence
from typing import get_args

import msgspec
from msgspec import Struct
from msgspec.structs import replace
from xxhash import xxh3_64_digest, xxh3_128_hexdigest

from spec_compiler import Assessment
from spec_compiler.internal import AlertKind
from worker.advice import GOOD_NEWS
from worker.events.record import MAX_RECORD_BYTES
from worker.stream.settings import Topics

MAX_REJECTED_KEY_BYTES = 4_096

_BY_URGENCY = get_args(AlertKind)
_BY_SEVERITY = ("info", "warning", "critical")


class Output(Struct, gc=False):
    topic: str
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes]]
    partition: int = -1


def published(topics: Topics, key: bytes, assessment: Assessment) -> Sequence[Output]:
    """One, unless a revision has more alerts than a record can hold."""
    value, alerts = assessment.to_json(), assessment.alerts
    if assessment.revised and len(value) > MAX_RECORD_BYTES and len(alerts) > 1:
        return [each for half in _halves(assessment) for each in published(topics, key, half)]
    headers = [("kind", _kind(assessment))]
    if alerts:
        headers.append(("severity", _severity(assessment)))
    return (Output(topics.alerts, key, value, headers),)


def rejected(
    topics: Topics, key: bytes | None, value: bytes | None, reason: str, place: tuple[int, int]
) -> Output:
    """`place` is the partition and the offset in the events topic."""
    kept = key and key[:MAX_REJECTED_KEY_BYTES], value and value[:MAX_RECORD_BYTES]
    facts = {
        "reason": reason[:1_000],
        "topic": topics.events,
        "partition": place[0],
        "offset": place[1],
    }
    if kept != (key, value):
        facts["truncated"] = len(value or b"")
    headers = [(name, str(fact).encode(errors="replace")) for name, fact in facts.items()]
    return Output(topics.rejected, *kept, headers)


def digest_of(a: Assessment, continuous: bool) -> bytes:
    """Of what counts as a change. In trace mode, `banned` alone does not."""
    findings = (a.closed, a.verdict, a.cost_now, a.cost_best, a.exact, a.components, a.conflicts)
    content = msgspec.json.encode((findings, a.options, a.recommended, a.avoid, a.plan))
    if continuous:
        more = (a.banned, a.overdue, a.cost_spent, a.breaches, a.overridden)
        content += msgspec.json.encode(more)
    if a.alternatives:  # only then, so that the stored digests of other records stay valid
        content += msgspec.json.encode(a.alternatives)
    return xxh3_64_digest(content)


def _halves(assessment: Assessment) -> Iterator[Assessment]:
    """The second keeps the id."""
    middle = len(assessment.alerts) // 2
    other_id = xxh3_128_hexdigest(f"{assessment.id}{middle}".encode())
    yield replace(assessment, id=other_id, alerts=assessment.alerts[:middle])
    yield replace(assessment, alerts=assessment.alerts[middle:])


def _kind(assessment: Assessment) -> bytes:
    if assessment.alerts:
        return min([alert.kind for alert in assessment.alerts], key=_BY_URGENCY.index).encode()
    return b"closed" if assessment.closed else b"update"


def _severity(assessment: Assessment) -> bytes:
    """Good news about a critical rule does not make a mild alert beside it critical."""
    bad_news = [alert for alert in assessment.alerts if alert.kind not in GOOD_NEWS]
    severities = [alert.severity or "warning" for alert in bad_news or assessment.alerts]
    return max(severities, key=_BY_SEVERITY.index).encode()
