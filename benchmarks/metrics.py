"""What the metrics cost a worker.

Two workers' rates differ from run to run by more than that, so the metrics' work is timed by
itself: after each real batch, all that the batch did for them alone is done once more.
"""

import time
from collections.abc import Iterable
from itertools import islice
from types import SimpleNamespace

from prometheus_client import generate_latest

from benchmarks.measuring import EXAMPLE
from spec_compiler import Event
from spec_compiler.monitor.monitor import DEFAULT_BUDGET
from worker.events.record import encode_event
from worker.metrics.registry import Metrics
from worker.metrics.status import Status
from worker.metrics.tally import Tally
from worker.stream.cases.batch import EVENTS, Batch, Record
from worker.stream.cases.ranks import pack_rank
from worker.stream.cases.table import Shard
from worker.stream.cases.versions import Version, Versions
from worker.stream.faust_app.workarounds import RECORDS_PER_PARTITION
from worker.stream.settings import Topics


def seconds_an_event(events: Iterable[Event]) -> tuple[float, float]:
    """For the metrics, with one scrape; and for all that a worker does but talk to Kafka."""
    topics = Topics("app", "events", "alerts", "rejected")
    settings = SimpleNamespace(topics=topics, emit="all", clock="wall")
    versions = Versions(Version(EXAMPLE / "spec.toml", DEFAULT_BUDGET), settings)
    metrics, shard = Metrics(versions.current, Status(1)), Shard()
    records = (
        SimpleNamespace(offset=n, timestamp=1 + n, key=None, value=encode_event(event), headers=())
        for n, event in enumerate(events)
    )
    own = everything = 0.0
    while fetched := list(islice(records, RECORDS_PER_PARTITION)):
        began = time.perf_counter()
        batch = Batch(0, 1, shard, versions, settings, time.time())
        for record in fetched:
            batch.take(EVENTS, record)
        shard.apply(batch.changes.items())
        metrics.count(batch.tally, batch.now, time.time())
        shard.checkpoint, done = batch.checkpoint, time.perf_counter()
        _for_metrics_alone(fetched, batch, shard, metrics)
        own, everything = own + time.perf_counter() - done, everything + done - began
    began = time.perf_counter()
    generate_latest(metrics.registry)
    own += time.perf_counter() - began
    count = shard.checkpoint.offsets[EVENTS]
    return own / count, everything / count


def _for_metrics_alone(fetched: list[Record], batch: Batch, shard: Shard, metrics: Metrics) -> None:
    ((monitor, assessments),) = batch.tally.assessments.items()
    tally, went, came = Tally(), [], []
    for record, assessment, value in zip(fetched, assessments, batch.changes.values(), strict=True):
        tally.outcomes["applied"] += 1
        tally.assessments[monitor] += (assessment,)
        tally.published.append(batch._sent(EVENTS, record))
        pack_rank(assessment, False, False)
        went.append(value)
        came.append(value)
    shard._recount(went, came)
    metrics.count(tally, batch.now, time.time())
