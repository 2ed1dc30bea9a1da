"""One app on a broker: real worker processes, and clients to feed and read them."""

import contextlib
import json
import os
import re
import subprocess
import sys
import time
import urllib.error
import urllib.request
import uuid
from collections import defaultdict
from functools import cached_property

from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
    NewTopic,
)
from prometheus_client.parser import text_string_to_metric_families

from tests.cases import EXAMPLE, ROOT
from worker.events.topic_records import records_for
from worker.stream.kafka import clients
from worker.stream.kafka.admin import Admin
from worker.stream.settings import Connection, Topics

GUIDEWATCH = [sys.executable, "-m", "worker"]

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def eventually(condition, timeout=120, suppress=()):
    """Waits until `condition` returns something true, and returns that."""
    deadline = time.monotonic() + timeout
    while True:
        with contextlib.suppress(suppress):
            if result := condition():
                return result
        assert time.monotonic() < deadline, f"still not true after {timeout} s"
        time.sleep(0.1)


def fetch(url, body=None, **headers):
    """The status and the body. With a `body` it is a POST."""
    try:
        with _direct.open(urllib.request.Request(url, body, headers), timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def by_case(assessments):
    cases = defaultdict(list)
    for assessment in assessments:
        cases[assessment["case_id"]].append(assessment)
    return dict(cases)


def _dotted(settings):
    return {name.replace("_", "."): str(value) for name, value in settings.items()}


class Worker:
    def __init__(self, command, log, environment=None):
        self._log = log
        with log.open("wb") as stream:
            self.process = subprocess.Popen(
                command,
                stdout=stream,
                stderr=stream,
                cwd=ROOT,
                env=os.environ | (environment or {}),
            )

    def log(self):
        return self._log.read_text()

    def address(self):
        return eventually(lambda: self.alive() and re.search(r"http://[\d.:]+", self.log()))[0]

    def get(self, path, body=None, **headers):
        return fetch(self.address() + path, body, **headers)

    def metric(self, name, **labels):
        """The sum over all other labels."""
        lines = [line for line in self.get("/metrics")[1].splitlines() if line.startswith(name)]
        families = text_string_to_metric_families("\n".join(lines))
        samples = [sample for family in families for sample in family.samples]
        found = [s.value for s in samples if s.name == name and labels.items() <= s.labels.items()]
        assert found, f"there is no {name} with {labels}"
        return sum(found)

    def alive(self):
        assert self.process.poll() is None, self.log()
        return True

    def ready(self):
        eventually(lambda: self.get("/readyz")[0] == 200)
        return self

    def terminate(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Deployment:
    def __init__(self, address, folder, events_topic=None):
        app = self.app_id = f"test-{uuid.uuid4().hex[:8]}"
        self.address, self.folder = address, folder
        self.connection = Connection(address)
        self.topics = Topics(
            app, events_topic or f"{app}.events", f"{app}.alerts", f"{app}.rejected"
        )
        self.options = ["--app-id", app, "--events-topic", self.topics.events]
        self.workers = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()

    def run(self, command, environment=None):
        log = self.folder / f"{self.app_id}-{len(self.workers)}.log"
        self.workers.append(Worker(list(map(str, command)), log, environment))
        return self.workers[-1]

    def start(self, *options, spec=EXAMPLE / "spec.toml", environment=None):
        """Later options override the first ones."""
        usual = ["--broker", self.address, "--port", 0, "--emit", "all", "--session-timeout", "4s"]
        return self.run([*GUIDEWATCH, "worker", spec, *self.options, *usual, *options], environment)

    def publish(self, events):
        clients.publish(self.connection, self.topics, records_for(events))

    def writer(self, **settings):
        """A producer of raw records, with librdkafka's settings written with underscores."""
        Admin(self.connection, self.topics).ensure(self.topics.events)
        return clients.Writer(self.connection, _dotted(settings))

    @cached_property
    def admin(self):
        return AdminClient({"bootstrap.servers": self.address, "log_level": 2})

    def create(self, topic, partitions=4, replicas=1, on=None, **config):
        """`on` lists each partition's brokers. Settings are written with underscores."""
        where = {"replica_assignment": on} if on else {"replication_factor": replicas}
        new = NewTopic(topic, partitions, config=_dotted(config), **where)
        # A topic that was just deleted keeps its name for a moment.
        eventually(lambda: not self.admin.create_topics([new])[topic].exception())
        eventually(lambda: self.partitions(topic) == partitions)

    def delete(self, topic):
        self.admin.delete_topics([topic])[topic].result()
        eventually(lambda: not self.partitions(topic))

    def grow(self, topic, partitions):
        self.admin.create_partitions([NewPartitions(topic, partitions)])[topic].result()
        eventually(lambda: self.partitions(topic) == partitions)

    def partitions(self, topic):
        found = self.admin.list_topics(timeout=30).topics.get(topic)
        return sum(each.leader >= 0 for each in found.partitions.values()) if found else 0

    def configure(self, topic, **settings):
        changes = [
            ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
            for name, value in _dotted(settings).items()
        ]
        resource = ConfigResource("topic", topic, incremental_configs=changes)
        self.admin.incremental_alter_configs([resource])[resource].result()

    def command(self, name, *arguments):
        """Runs one that ends by itself."""
        command = [*GUIDEWATCH, name, *arguments, "--broker", self.address, *self.options]
        return subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=120)

    def _held(self, topic):
        count = Admin(self.connection, self.topics).ensure(topic)
        places = [(topic, each) for each in range(count)]
        return clients.offsets_held(self.connection, self.topics, places)

    def written(self):
        """The offsets that the alerts topic has used."""
        return sum(end for _, end in self._held(self.topics.alerts))

    def records(self, topic):
        """All that the topic holds now, committed."""
        return [
            message
            for partition, offsets in enumerate(self._held(topic))
            for batch in clients.read_range(
                self.connection, self.topics, topic, partition, *offsets
            )
            for message in batch
        ]

    def assessments(self, count, timeout=150):
        """The first `count` on the alerts topic, as soon as they are there."""
        found, deadline = [], time.monotonic() + timeout
        for message in clients.follow(self.connection, self.topics, from_start=True):
            if message is not None:
                found.append(json.loads(message.value()))
            if len(found) >= count:
                break
            if time.monotonic() > deadline:
                logs = "\n".join(worker.log()[-3_000:] for worker in self.workers[-3:])
                raise AssertionError(f"only {len(found)} of {count} assessments came:\n{logs}")
        return found
