"""The Faust app: one agent, one table, and their life from start to stop."""

import asyncio
import logging
import signal
from collections.abc import AsyncIterable, Sequence
from functools import partial

from spec_compiler import Event
from worker.errors import BrokerError
from worker.events.registry.frames import Frames
from worker.events.topic_records import records_for
from worker.metrics.registry import Metrics
from worker.metrics.status import Status
from worker.stream.cases.catalogue import Catalogue
from worker.stream.cases.layout import Layout, merges_topic, prepare
from worker.stream.cases.lookup import Lookup
from worker.stream.cases.versions import Version, Versions
from worker.stream.clocks.horizons import Horizons
from worker.stream.faust_app.assignment import Assignment
from worker.stream.faust_app.health import Health, audit
from worker.stream.faust_app.turns import Turn, Turns
from worker.stream.faust_app.workarounds import App, TurnSchema
from worker.stream.kafka.admin import TIMEOUT, Admin
from worker.stream.kafka.clients import publish
from worker.stream.order.feed import Feed, Identities
from worker.stream.order.parcel_feed import feed_parcels
from worker.stream.settings import WorkerSettings
from worker.web.cds.calls import Calls
from worker.web.cds.feedback import Overrides
from worker.web.server import Binding, serving

log = logging.getLogger(__name__)


def create_app(
    settings: WorkerSettings,
    versions: Versions,
    metrics: Metrics,
    layout: Layout,
    feed: Feed,
    address: str,
) -> App:
    app = App(settings, address, layout.shards)
    cases = app.Table("cases", key_type=bytes, value_type=bytes, help="The state of each case.")
    zone = versions.current.timezone
    app.assignment = Assignment(settings, layout, feed, cases.shards, zone, metrics)
    app.turns = Turns(app.assignment, versions, settings, metrics)
    events = app.topic(settings.topics.events, schema=TurnSchema(), acks=False)

    async def assess(turns: AsyncIterable[Turn]) -> None:
        async for turn in turns:
            try:
                await app.turns.take(turn)
            except Exception as error:  # noqa: BLE001
                # Faust would restart the agent, to fail on the same event for ever and look alive.
                app.assignment.fail(error)

    app.agent(events)(assess)
    return app


async def run_worker(version: Version, settings: WorkerSettings) -> None:
    """Runs until SIGTERM or SIGINT. Raises whatever keeps the worker from going on."""
    status = Status(patience=3 * settings.session_timeout)
    metrics = Metrics(version.monitor, status)
    binding = Binding(
        settings.host,
        settings.port,
        settings.advertised_host,
        settings.http_token,
        settings.cds_clients,
    )
    overrides = Overrides(partial(_publish, settings), settings.cds_override_lasts)
    port = serving(binding, version.monitor, status, metrics, Calls(version.fhir), overrides)
    async with port as (address, routes):
        admin, layout, versions, feed = await asyncio.to_thread(_prepare, version, settings)
        log.info(
            "following %s with specification %s",
            settings.topics.events,
            version.monitor.fingerprint,
        )
        stopping = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)

        app = create_app(settings, versions, metrics, layout, feed, address)
        assignment = app.assignment
        health = Health(app, assignment, feed, layout.shards)
        status.is_ready, metrics.read = assignment.is_ready, health.readings
        clock = Horizons(settings, lambda: [each.checkpoint for each in assignment.ready]).clock
        lookup = Lookup(assignment.ready_shards, versions, layout.shards, app.peers, clock)
        routes.cases.cases = routes.hooks.cases = lookup
        tasks = [
            asyncio.ensure_future(each)
            for each in (
                assignment.failed,
                stopping.wait(),
                _run_faust(app),
                feed.run(assignment),
                health.watch(status),
                health.report_to_the_group(),
                audit(admin, settings.topics, metrics),
            )
        ]
        if feed.ids.merges is not None:
            parcels = feed_parcels(
                assignment, settings.connection, settings.topics, feed.ids.merges
            )
            tasks.append(asyncio.ensure_future(parcels))
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        first = next(task for task in tasks if task.done())
        for task in tasks[1:]:
            task.cancel()
        await _stop(app, health)
        first.result()


def _prepare(version: Version, settings: WorkerSettings) -> tuple[Admin, Layout, Versions, Feed]:
    connection, topics = settings.connection, settings.topics
    admin, catalogue = Admin(connection, topics), Catalogue(connection, topics)
    layout = prepare(admin, catalogue, connection, topics)
    merges = merges_topic(admin, topics, layout.shards, version.monitor.continuous)
    versions = Versions(version, settings, catalogue)
    versions.register()
    ids = Identities(
        admin.id_of(topics.events), layout.changelog_id, admin.id_of(topics.specs), merges
    )
    frames = Frames(versions.decode, settings.registry)
    # The embedded broker's transaction markers have no valid checksum.
    feed = Feed(connection, topics, ids, layout.shards, frames, check_crcs=not admin.embedded)
    return admin, layout, versions, feed


def _publish(settings: WorkerSettings, events: Sequence[Event]) -> None:
    publish(settings.connection, settings.topics, records_for(events))


async def _run_faust(app: App) -> None:
    await app.start()
    await app.wait_until_stopped()
    raise BrokerError(f"the consumer stopped: {app.crash_reason!r}")


async def _stop(app: App, health: Health) -> None:
    """Nothing here is needed for safety: it only spares the other workers a wait."""

    async def leave() -> None:
        try:
            partitions = list(app.assignment.ready)
            await app.assignment.stop()
            if offsets := health.offsets(partitions):
                await app.report(offsets)
        finally:
            await app.stop()

    leaving = asyncio.create_task(leave())
    await asyncio.wait([leaving], timeout=TIMEOUT)
    if not leaving.done() or leaving.cancelled():
        log.warning("could not leave the consumer group in time")
    elif leaving.exception():
        log.warning("could not leave the consumer group in good order: %r", leaving.exception())
