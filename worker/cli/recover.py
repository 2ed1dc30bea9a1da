"""`guidewatch recover`"""

import click

from worker.cli.inputs import warn
from worker.cli.kafka_options import kafka_options
from worker.stream.cases.recovery import recover_changelog
from worker.stream.settings import Connection, Topics


@click.command()
@kafka_options()
def recover(connection: Connection, topics: Topics) -> None:
    """Go on after the changelog was lost.

    Run it once, with the workers stopped. When they start, they rebuild every case and timer from
    the events topic, and write only what had not been written before.
    """
    if not recover_changelog(connection, topics):
        warn(
            f"{topics.events} no longer holds its oldest events. A case that began before those it "
            "holds is rebuilt without its beginning, so its alerts may be false or missing"
        )
    click.echo(f"start the workers: they will rebuild the cases from {topics.events}", err=True)
