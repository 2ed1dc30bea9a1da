"""What the metrics cost a worker.

Two workers' rates differ from run to run by more than that, so the metrics' work is timed by
itself: after each real batch, all that the batch did for them alone is done once more.
"""

import time
from collections.abc import Iterable
from itertools import islice

from prometheus_client import generate_latest

from benchmarks.measuring import EXAMPLE
from spec_compiler import Event
from spec_compiler.monitor.monitor import DEFAULT_BUDGET
from tests.stream.brokerless import Brokerless
from worker.metrics.registry import Metrics
from worker.metrics.status import Status
from worker.metrics.tally import Tally
from worker.stream.cases.batch import Batch
from worker.stream.cases.ranks import pack_rank
from worker.stream.cases.table import Shard
from worker.stream.cases.versions import Version
from worker.stream.order.chunks import MAX_RECORDS


def seconds_an_event(events: Iterable[Event]) -> tuple[float, float]:
    """For the metrics, with one scrape; and for all that a worker does but talk to Kafka."""
    worker = Brokerless(Version(EXAMPLE / "spec.toml", DEFAULT_BUDGET))
    metrics, events = Metrics(worker.versions.current, Status(1)), iter(events)
    own = everything = 0.0
    while sent := list(islice(events, MAX_RECORDS)):
        for event in sent:
            worker.send(event)
        began = time.perf_counter()
        worker.read_all()
        batch = worker.commit()
        metrics.count(batch.tally, batch.now, time.time())
        done = time.perf_counter()
        _for_metrics_alone(batch, worker.shard, metrics)
        own, everything = own + time.perf_counter() - done, everything + done - began
        worker.outputs.clear()
        worker.changelog.clear()
    began = time.perf_counter()
    generate_latest(metrics.registry)
    own += time.perf_counter() - began
    count = worker.checkpoint.source.offsets[0]
    return own / count, everything / count


def _for_metrics_alone(batch: Batch, shard: Shard, metrics: Metrics) -> None:
    ((monitor, assessments),) = batch.tally.assessments.items()
    tally, went, came = Tally(), [], []
    for assessment, value in zip(assessments, batch.changes.values(), strict=True):
        tally.outcomes["applied"] += 1
        tally.assessments[monitor].append(assessment)
        tally.published.append(1)
        pack_rank(assessment, monitor, False, False)
        went.append(value)
        came.append(value)
    shard._recount(went, came)
    metrics.count(tally, batch.now, time.time())
