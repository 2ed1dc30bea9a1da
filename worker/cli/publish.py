"""`guidewatch publish`"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import click

from spec_compiler.internal import FhirMapping, timezone_named
from worker.cli.inputs import compiled_from, contents, opened, suited, warn
from worker.cli.kafka_options import kafka_options
from worker.cli.log_options import log_options
from worker.events.options import LogOptions
from worker.events.topic_records import records_for
from worker.stream.kafka import clients
from worker.stream.settings import Connection, Topics
from worker.text import counted


@click.command()
@click.option("--close", is_flag=True, help="Close every case at the end of the log.")
@click.option(
    "--spec",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The workers' manifest, which says whose a FHIR resource or an HL7 message is.",
)
@click.option(
    "--fhir-case",
    type=click.Choice(["patient", "encounter"]),
    default="patient",
    help="What a FHIR resource's case is, for its key and for --close, if there is no --spec.",
)
@click.option(
    "--timezone",
    metavar="NAME",
    default="UTC",
    callback=lambda _context, _option, name: timezone_named(name),
    help="For sorting a log in which only some times have an offset. Say what the manifest says.",
)
@log_options
@kafka_options()
def publish(
    log: str,
    reading: LogOptions,
    close: bool,
    spec: Path | None,
    fhir_case: str,
    connection: Connection,
    topics: Topics,
) -> None:
    """Publish a log's events to the events topic.

    LOG is XES, CSV, JSON Lines, FHIR or HL7 v2, gzipped or not; - is standard input. The whole log
    is read first, so one with a fault publishes nothing.
    """
    reading = replace(reading, closes=close)
    fhir, hl7 = FhirMapping(fhir_case, {}), None
    if spec is not None:
        compiled = compiled_from(spec)
        reading = suited(reading, compiled, closes=close)
        fhir, hl7 = compiled.specification.fhir or fhir, compiled.specification.hl7
    as_records = partial(records_for, fhir=fhir, hl7=hl7, reject=reading.reject)
    with opened(log, rereadable=True) as stream:
        start = stream.tell()
        for _ in as_records(contents(stream, log, reading, "Checking"), note=warn):
            pass
        stream.seek(start)
        items = contents(stream, log, reading, "Publishing", lambda _said_already: None)
        records = as_records(items, close=close)
        sent = clients.publish(connection, topics, records)
    click.echo(f"published {counted(sent, 'record')} to {topics.events}", err=True)
