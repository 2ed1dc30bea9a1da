"""`guidewatch broker`"""

import signal
import threading

import click

from worker.stream.kafka.embedded import embedded_broker


@click.command()
def broker() -> None:
    """Run the embedded broker on loopback, for trying things out.

    The first line of output is its HOST:PORT. It keeps about 5 MB a partition, in memory only.
    """
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    with embedded_broker() as address:
        click.echo(address)
        stopping.wait()
