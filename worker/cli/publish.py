"""`guidewatch publish`"""

import click

from worker.cli.inputs import events_of, log_argument, opened
from worker.cli.kafka_options import kafka_options
from worker.cli.report import counted
from worker.events.replaying import with_closing
from worker.stream import clients
from worker.stream.settings import Connection, Topics


@click.command()
@log_argument
@click.option("--close", is_flag=True, help="Close every case at the end of the log.")
@kafka_options()
def publish(log: str, close: bool, connection: Connection, topics: Topics) -> None:
    """Publish a log's events to the events topic.

    LOG is XES or JSON Lines, gzipped or not; - is standard input. The whole log is read first, so
    one with a fault publishes nothing.
    """
    with opened(log, rereadable=True) as stream:
        start = stream.tell()
        for _ in events_of(stream, log, "Checking"):
            pass
        stream.seek(start)
        events = events_of(stream, log, "Publishing")
        sent = clients.publish(connection, topics, with_closing(events) if close else events)
    click.echo(f"published {counted(sent, 'event')} to {topics.events}", err=True)
