"""`guidewatch erase`"""

import click

from worker.cli.durations import Duration
from worker.cli.kafka_options import kafka_options
from worker.errors import SettingsError
from worker.events.record import MAX_NAME_LENGTH
from worker.stream.cases.erasure import erase_case
from worker.stream.settings import Connection, Topics


@click.command()
@click.argument("case_id", metavar="CASE")
@click.option("--wait", type=Duration(), default="60s", help="For the workers to confirm it.")
@kafka_options()
def erase(case_id: str, wait: float, connection: Connection, topics: Topics) -> None:
    """Erase a case and its history from the workers' state.

    The workers have to be running. The case gets no closing record, and its timers are gone. What
    the events and alerts topics hold of it stays until Kafka's retention deletes it.
    """
    if (
        not 0 < len(case_id) <= MAX_NAME_LENGTH
        or case_id.encode(errors="ignore").decode() != case_id
    ):
        raise click.BadParameter(
            f"a case's id is UTF-8 of 1 to {MAX_NAME_LENGTH:,} characters", param_hint="CASE"
        )
    if not erase_case(connection, topics, case_id, wait):
        raise SettingsError(f"the workers hold no case {case_id!r}")
    click.echo(f"erased {case_id!r}", err=True)
