"""`guidewatch replay`"""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from datetime import timedelta
from pathlib import Path

import click

from spec_compiler import Assessment, Event, Monitor
from worker.cli.inputs import (
    blaming,
    budget_option,
    compiled_from,
    contents,
    due_soon_option,
    json_option,
    opened,
    spec_argument,
    warn,
)
from worker.cli.log_options import log_options
from worker.cli.report import Report
from worker.cli.terminal import show, show_json
from worker.events.logs import mapped
from worker.events.mismatches import noting_mismatches
from worker.events.options import LogOptions
from worker.events.replaying import replayed


@click.command()
@spec_argument
@json_option
@click.option("--keep-open", is_flag=True, help="Do not close the cases at the end of the log.")
@click.option("--summary", is_flag=True, help="Only each case's last assessment. Much faster.")
@due_soon_option
@budget_option
@log_options
def replay(
    spec: Path,
    log: str,
    reading: LogOptions,
    as_json: bool,
    keep_open: bool,
    summary: bool,
    due_soon: timedelta | None,
    budget: int,
) -> None:
    """Assess a log of events, without Kafka.

    SPEC is a TOML manifest, a cost model, or one .pnml, .decl or .ltl file. LOG is XES, CSV, JSON
    Lines or FHIR, gzipped or not; - is standard input. With --json, each line is one assessment.
    """
    with opened(log) as stream, blaming(log):
        compiled = compiled_from(spec)
        monitor = Monitor(compiled, budget, due_soon)
        warn(*monitor.notes)
        specification = compiled.specification
        events = mapped(contents(stream, log, reading, "Replaying"), specification.fhir, warn)
        events = noting_mismatches(events, specification, warn)
        assessed = replayed(monitor, events, close=not keep_open, only_last=summary)
        if as_json:
            show_json(assessment.to_json() for _, assessment in assessed)
        else:
            tell_stories(
                assessed,
                monitor.descriptions,
                {*specification.tested(), *specification.attribute_aliases},
            )


def tell_stories(
    assessed: Iterable[tuple[Event, Assessment]],
    descriptions: Mapping[str, str],
    tested: Container[str],
) -> None:
    """Shows each case in one piece, as soon as it closes."""
    report = Report(descriptions)
    stories: dict[str, list[tuple[Assessment, Mapping[str, object]]]] = defaultdict(list)
    for event, assessment in assessed:
        attributes = {name: value for name, value in event.attributes.items() if name in tested}
        stories[assessment.case_id].append((assessment, attributes))
        if assessment.closed:
            show(report.case(stories.pop(assessment.case_id)))
    for story in stories.values():
        show(report.case(story))
    show(report.totals())
