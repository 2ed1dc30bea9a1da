"""The listener, as an interface engine would use it."""

import random
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from itertools import chain, zip_longest

import pytest

from spec_compiler import load
from spec_compiler.readers.specification import read_specification
from tests.brokers.deployment import GUIDEWATCH, Deployment, by_case, eventually
from tests.cases import ROOT, replayed
from tests.events.feeds import in_a_file
from tests.stream.test_faults import KILLS
from worker.stream.kafka.embedded import embedded_broker
from worker.stream.mllp.listener import Limits, Listener

EXAMPLE = ROOT / "examples" / "feeds"
HEADER = "MSH|^~\\&|LAB|H|GW|X|20260311080000+0000||{}|{}|P|2.5.1"
ORDER = HEADER.format("ORM^O01", "m1") + "\rPID|1||p\rORC|NW|17\rRXO|11289\r"
CANCEL = HEADER.format("ORM^O01", "m2") + "\rORC|CA|17\r"


def framed(message):
    return b"\x0b" + message.encode() + b"\x1c\r"


def connect(port):
    return socket.create_connection(("127.0.0.1", port), timeout=60)


def received(peer, frames=1):
    """Empty if the connection was closed."""
    data = b""
    while data.count(b"\x1c\r") < frames and (more := peer.recv(4096)):
        data += more
    return data.decode()


def ask(peer, message):
    """The fields of the MSA, after its name."""
    peer.sendall(framed(message))
    return re.search(r"\rMSA\|(.*?)\r", received(peer))[1].split("|")


@contextmanager
def echoing(limits):
    listener = Listener("127.0.0.1", 0, limits, lambda frame, _: frame.data + b"!" * frame.is_cut)
    serving = threading.Thread(target=listener.serve, args=(stopping := threading.Event(),))
    serving.start()
    try:
        yield listener.port
    finally:
        stopping.set()
        serving.join()


def test_frames_in_pieces_together_and_too_large():
    with echoing(Limits(5, 2, 60)) as port, connect(port) as peer:
        for byte in framed("one"):
            peer.sendall(bytes([byte]))
        peer.sendall(framed("x" * 200_000) + b"\n" + framed("12345"))
        assert received(peer, 3) == "\x0bone\x1c\r\x0bxxxxx!\x1c\r\x0b12345\x1c\r"


def test_a_connection_too_many_and_one_that_speaks_something_else():
    with echoing(Limits(100, 1, 60)) as port, connect(port) as first:
        with connect(port) as second:
            assert received(second) == ""
        first.sendall(b"POST / HTTP/1.1\r\n\r\n" + framed("one"))
        assert received(first) == ""
        with connect(port) as third:
            third.sendall(framed("two"))
            assert "two" in received(third)


@pytest.mark.parametrize("sent", [b"", b"\x0bMSH|"])
def test_an_idle_connection_is_closed(sent):
    with echoing(Limits(100, 1, 0.2)) as port, connect(port) as peer:
        peer.sendall(sent)
        assert received(peer) == ""


def listening(app, *options):
    command = [*GUIDEWATCH, "listen", "--port", 0, "--broker", app.address, *app.options, *options]
    process = app.run(command)
    address = eventually(
        lambda: process.alive() and re.search(r"^127.0.0.1:(\d+)", process.log(), re.M)
    )
    return process, int(address[1])


def test_it_acknowledges_only_what_kafka_has(tmp_path):
    with Deployment("", tmp_path) as app:
        with embedded_broker() as address:
            app.address, app.connection = address, type(app.connection)(address)
            first, port = listening(app)
            with connect(port) as peer:
                assert ask(peer, ORDER) == ["AA", "m1"]
            first.kill()
            second, port = listening(app, "--ack-timeout", "3s", "--max-bytes", 500)
            peer = connect(port)
            assert ask(peer, CANCEL.replace("2.5.1", "2.5.1|||AL")) == ["CA", "m2"]
            assert [each.key() for each in app.records(app.topics.events)] == [b"p", b"p"]

            assert ask(peer, '{"case_id": "p", "end": true}')[0] == "AE"
            assert ask(peer, ORDER + "a|b\r")[2].endswith("'a\\F\\b', after RXO, is no segment")
            assert ask(peer, ORDER + "NTE|" + "x" * 500) == [
                "AE",
                "m1",
                "the message has more than 500 bytes",
            ]
            kept = {each.value() for each in app.records(app.topics.rejected)}
            assert {b'{"case_id": "p", "end": true}', f"{ORDER}a|b\r".encode()} < kept
            assert len(app.records(app.topics.events)) == 2
        with peer:
            assert ask(peer, ORDER)[:2] == ["AR", "m1"]
            second.terminate()


def test_each_way_in_that_the_manual_shows(tmp_path):
    manual = (ROOT / "docs" / "integrate.md").read_text()
    publish, listen = (
        re.search(rf"^guidewatch ({c} .*)", manual, re.M)[1].split() for c in ("publish", "listen")
    )
    sender = re.search(r"^```python\n(import socket.*?)^```", manual, re.S | re.M)[1]
    with embedded_broker() as address, Deployment(address, tmp_path) as app:
        app.start("--clock", "event", spec=EXAMPLE / "spec.toml")
        _, port = listening(app, listen[1])
        subprocess.run(
            [sys.executable, "-c", sender.replace(listen[-1], str(port))], cwd=ROOT, check=True
        )
        from_hl7 = app.assessments(7)
        kinds = [alert["kind"] for each in from_hl7 for alert in each["alerts"]]
        assert (kinds, from_hl7[-1]["activity"]) == (["deadline", "violation", "withdrawn"], "Stop")
        assert app.command(*publish).returncode == 0
        assert [each["revised"] for each in app.assessments(12)[7:]] == [True] * 5


def stay(patient):
    """An NSAID beside warfarin, which for every other patient had been stopped, as is told late."""
    steps = [("08", "NW|W", "11289"), ("10", "NW|N", "5640")]
    steps += [("09", "DC|W", "11289")] * (patient % 2) + [("11", "DC|N", "5640")]
    return [
        HEADER.format("RDE^O11", f"m{patient}-{hour}").replace("080000", f"{hour}0000")
        + f"\rPID|1||p{patient}\rORC|{order}{patient}\rRXE||{drug}\r"
        for hour, order, drug in steps
    ]


def test_each_message_counts_once_though_listeners_and_workers_are_killed(app):
    """The engine sends again all that a listener took before it died, as if it had not heard."""
    spec, moments = EXAMPLE / "spec.toml", random.Random(16)
    messages = list(filter(None, chain(*zip_longest(*map(stay, range(20 * KILLS))))))
    share = len(messages) // KILLS
    for first in range(0, len(messages), share):
        worker, (listener, port) = app.start(spec=spec), listening(app, spec)
        worker.ready()
        with connect(port) as peer:
            for message in messages[max(0, first - share) : first + share]:
                assert ask(peer, message)[0] == "AA"
        time.sleep(moments.uniform(0, 0.1))
        worker.kill()
        listener.kill()
    worker = app.start(spec=spec).ready()

    events = in_a_file("".join(messages), read_specification(spec)).events
    expected = by_case(each.to_dict() for each in replayed(load(spec), events))
    assert [expected[p][-1].get("breaches") for p in ("p0", "p1")] == [{"bleeding": 1}, None]
    assert by_case(app.assessments(len(messages))) == expected
    eventually(lambda: worker.metric("guidewatch_consumer_lag") == 0)
    assert len(app.records(app.topics.alerts)) == len(messages)
    assert app.records(app.topics.rejected) == []
