"""The Faust app: one agent, one table, and their life from start to stop."""

import asyncio
import logging
import signal
from collections.abc import AsyncIterable

from worker.errors import BrokerError
from worker.metrics.registry import Metrics
from worker.metrics.status import Status
from worker.stream.cases.lookup import Lookup
from worker.stream.cases.versions import Version, Versions
from worker.stream.faust_app.assignment import Owner
from worker.stream.faust_app.health import watch
from worker.stream.faust_app.workarounds import App, Poll, PollSchema
from worker.stream.kafka.admin import TIMEOUT, Admin
from worker.stream.settings import WorkerSettings
from worker.web.server import Binding, serving

log = logging.getLogger(__name__)


def create_app(
    settings: WorkerSettings,
    versions: Versions,
    metrics: Metrics,
    partitions: int,
    address: str,
    *,
    embedded: bool,
) -> tuple[App, Owner]:
    app = App(settings, address, embedded=embedded)
    cases = app.Table("cases", key_type=bytes, value_type=bytes, help="The state of each case.")
    app.owner = owner = Owner(settings, cases, partitions, versions, metrics)
    metrics.read = owner.readings
    events = app.topic(*settings.topics.sources, schema=PollSchema(), acks=False)

    async def assess(polls: AsyncIterable[Poll]) -> None:
        async for poll in polls:
            try:
                await owner.take(poll)
            except Exception as error:  # noqa: BLE001
                # Faust would restart the agent, to fail on the same event for ever and look alive.
                owner.fail(error)

    app.agent(events)(assess)
    return app, owner


async def run_worker(version: Version, settings: WorkerSettings) -> None:
    """Runs until SIGTERM or SIGINT. Raises whatever keeps the worker from going on."""
    status = Status(patience=3 * settings.session_timeout)
    metrics = Metrics(version.monitor, status)
    versions = Versions(version, settings)
    binding = Binding(settings.host, settings.port, settings.advertised_host, settings.http_token)
    async with serving(binding, version.monitor, status, metrics) as (address, routes):
        partitions, embedded = await asyncio.to_thread(_prepare, versions, settings)
        log.info(
            "following %s with specification %s",
            settings.topics.events,
            version.monitor.fingerprint,
        )
        stopping = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)

        app, owner = create_app(settings, versions, metrics, partitions, address, embedded=embedded)
        status.is_ready = owner.is_ready
        routes.cases = Lookup(owner, versions, partitions, app.peers)
        tasks = [
            asyncio.ensure_future(each)
            for each in (
                owner.failed,
                stopping.wait(),
                _run_faust(app),
                watch(app, owner, status),
            )
        ]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        first = next(task for task in tasks if task.done())
        for task in tasks[1:]:
            task.cancel()
        await _stop(app, owner)
        first.result()


def _prepare(versions: Versions, settings: WorkerSettings) -> tuple[int, bool]:
    """Returns the number of partitions, and whether the broker is the embedded one."""
    admin = Admin(settings.connection, settings.topics)
    partitions = admin.prepare_for_worker()
    versions.register(partitions)
    return partitions, admin.embedded


async def _run_faust(app: App) -> None:
    await app.start()
    await app.wait_until_stopped()
    raise BrokerError(f"the consumer stopped: {app.crash_reason!r}")


async def _stop(app: App, owner: Owner) -> None:
    """Nothing here is needed for safety: it only spares the other workers a wait."""

    async def leave() -> None:
        try:
            if offsets := await owner.stop():
                await app.report(offsets, ())
        finally:
            await app.stop()

    leaving = asyncio.create_task(leave())
    await asyncio.wait([leaving], timeout=TIMEOUT)
    if not leaving.done() or leaving.cancelled():
        log.warning("could not leave the consumer group in time")
    elif leaving.exception():
        log.warning("could not leave the consumer group in good order: %r", leaving.exception())
