"""`guidewatch tail`"""

import sys
from contextlib import suppress

import click
import msgspec

from spec_compiler import Assessment
from worker.cli.inputs import json_option
from worker.cli.kafka_options import kafka_options
from worker.cli.report import Report
from worker.cli.terminal import note, show, show_json
from worker.stream.clients import follow
from worker.stream.settings import Connection, Topics


@click.command()
@json_option
@click.option("--new", is_flag=True, help="Skip what the topic already holds.")
@kafka_options()
def tail(as_json: bool, new: bool, connection: Connection, topics: Topics) -> None:
    """Follow the alerts topic, from its start, until interrupted."""
    report = Report({})
    with suppress(KeyboardInterrupt):
        for message in follow(connection, topics, from_start=not new):
            if message is None:
                continue
            try:
                assessment = msgspec.json.decode(message.value() or b"", type=Assessment)
            except ValueError as error:
                place = f"partition {message.partition()}, offset {message.offset()}"
                note("warning", f"the record at {place} is no assessment: {error}")
                continue
            if as_json:
                show_json([message.value() or b""])
            else:
                show(report.entry(assessment, {}, prefix=assessment.case_id))
            sys.stdout.flush()
