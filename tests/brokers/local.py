"""One Apache Kafka node in KRaft mode on loopback, with a listener for each kind of security."""

import fcntl
import hashlib
import os
import signal
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")
CACHE = POM.parents[2] / ".kafka_cache"

USERNAME, PASSWORD, KEY_PASSWORD = "monitor", "sasl-test-secret", "key-test-secret"
LISTENERS = {
    "CONTROLLER": "PLAINTEXT",
    "OPEN": "PLAINTEXT",
    "TLS": "SSL",
    "MUTUAL": "SSL",
    "LOGIN": "SASL_PLAINTEXT",
    "TLSLOGIN": "SASL_SSL",
}


def class_path():
    CACHE.mkdir(exist_ok=True)
    cached = CACHE / hashlib.sha256(POM.read_bytes()).hexdigest()[:16]
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        jars = cached.read_text().split(os.pathsep) if cached.exists() else ["none"]
        if not all(Path(jar).is_file() for jar in jars):
            goal = ["dependency:build-classpath", f"-Dmdep.outputFile={cached}"]
            subprocess.run(["mvn", "--batch-mode", "--quiet", "--file", POM, *goal], check=True)
    return cached.read_text()


def listening(port):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


def reserve_ports(count):
    """A socket that keeps other test processes off a block of ports while it is open, and those.

    They lie below the range of outgoing connections, which could take a stopped broker's port.
    """
    for first in range(21_000, 22_000, 10):
        lock, ports = socket.socket(), range(first + 1, first + 1 + count)
        with suppress(OSError):  # taken
            lock.bind(("127.0.0.1", first))
            if not any(map(listening, ports)):
                return lock, ports
        lock.close()
    raise OSError("no free ports")


class LocalKafka:
    def __init__(self, folder, heap="512m", quick_start=True):
        self.folder = folder
        self._lock, ports = reserve_ports(len(LISTENERS))
        self.ports = dict(zip(LISTENERS, ports, strict=True))
        self.address = self.listener("OPEN")
        self._java = ["java", f"-Xmx{heap}", "-cp", class_path()]
        self._java[1:1] = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"] * quick_start
        self._java.append("-Dorg.slf4j.simpleLogger.defaultLogLevel=warn")
        self._process = None
        self._make_certificates()
        self._config = folder / "server.properties"

    def format(self, overrides=None):
        settings = self._settings() | (overrides or {})
        self._config.write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
        arguments = ["format", "--cluster-id", "Z3VpZGV3YXRjaC10ZXN0cw", "--config", self._config]
        for mechanism in ("SCRAM-SHA-256", "SCRAM-SHA-512"):
            arguments += ["--add-scram", f"{mechanism}=[name={USERNAME},password={PASSWORD}]"]
        self._run(*self._java, "kafka.tools.StorageTool", *arguments)

    def listener(self, name):
        return f"127.0.0.1:{self.ports[name]}"

    def start(self):
        self.launch()
        self.wait()

    def launch(self):
        with (self.folder / "kafka.log").open("ab") as log:
            command = [*self._java, "kafka.Kafka", self._config]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)

    def wait(self):
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline and self._process.poll() is None:
            if listening(self.ports["OPEN"]):
                return
            time.sleep(0.1)
        raise RuntimeError(f"Kafka did not start:\n{(self.folder / 'kafka.log').read_text()}")

    def stop(self):
        self._process.terminate()
        self._process.wait(90)

    def hang(self):
        self._process.send_signal(signal.SIGSTOP)

    def resume(self):
        self._process.send_signal(signal.SIGCONT)

    def kill(self):
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def close(self):
        self.kill()
        self._lock.close()

    def _settings(self):
        listeners = ",".join(f"{name}://{self.listener(name)}" for name in LISTENERS)
        module = "org.apache.kafka.common.security"
        settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{self.listener('CONTROLLER')}",
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "OPEN",
            "listeners": listeners,
            "advertised.listeners": listeners,
            "listener.security.protocol.map": ",".join(f"{n}:{p}" for n, p in LISTENERS.items()),
            "log.dirs": self.folder / "data",
            "auto.create.topics.enable": "false",
            "num.network.threads": 1,
            "message.max.bytes": 4_000_000,
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1_000,
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": 4_000,
            "log.initial.task.delay.ms": 500,
            "log.cleaner.backoff.ms": 500,
            "log.cleaner.dedupe.buffer.size": 32_000_000,
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.folder / "broker.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.folder / "ca.crt",
            "listener.name.mutual.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        }
        for prefix in ("listener.name.login", "listener.name.tlslogin"):
            settings[f"{prefix}.plain.sasl.jaas.config"] = (
                f'{module}.plain.PlainLoginModule required user_{USERNAME}="{PASSWORD}";'
            )
            for bits in (256, 512):
                settings[f"{prefix}.scram-sha-{bits}.sasl.jaas.config"] = (
                    f"{module}.scram.ScramLoginModule required;"
                )
        return settings

    def _make_certificates(self):
        def issue(name, *more):
            request = ["req", "-x509", "-newkey", "rsa:2048", "-days", "2", "-subj", f"/CN={name}"]
            self._run("openssl", *request, "-keyout", f"{name}.key", "-out", f"{name}.crt", *more)

        signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
        issue("ca", "-nodes", "-addext", "keyUsage=keyCertSign")
        issue("broker", *signed, "-nodes", "-addext", "subjectAltName=IP:127.0.0.1")
        issue("client", *signed, "-passout", f"pass:{KEY_PASSWORD}")
        parts = [(self.folder / f"broker.{kind}").read_text() for kind in ("key", "crt")]
        (self.folder / "broker.pem").write_text("".join(parts))

    def _run(self, *command):
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
