"""`guidewatch replay`"""

from collections.abc import Iterable, Iterator
from datetime import timedelta
from functools import partial
from pathlib import Path

import click

from spec_compiler import Assessment, Event, Monitor
from spec_compiler.internal import display_of
from worker.cli.audit import as_csv
from worker.cli.durations import Duration
from worker.cli.inputs import (
    blaming,
    budget_option,
    compiled_from,
    due_soon_option,
    events_in,
    history_age_option,
    history_events_option,
    json_option,
    opened,
    spec_argument,
    warn,
)
from worker.cli.log_options import log_options
from worker.cli.outputs import check_destination, write_file
from worker.cli.report import Report, tell
from worker.cli.terminal import json_output, show_json, tracked
from worker.events.audit import Audit
from worker.events.options import LogOptions
from worker.events.replaying import MAX_LEAP_SECONDS, Story, replayed, stories


@click.command()
@spec_argument
@json_option
@click.option(
    "--html",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Write a report with timelines of the worst cases to this file.",
)
@click.option(
    "--audit",
    "csv",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Write each component's cases and breaches to this CSV file.",
)
@click.option("--keep-open", is_flag=True, help="Do not close the cases at the end of the log.")
@click.option("--summary", is_flag=True, help="Only each case's last assessment. Much faster.")
@click.option(
    "--max-leap",
    type=Duration(),
    default=f"{MAX_LEAP_SECONDS // 86_400}d",
    help="How far beyond the other cases' times one case's may be, and still make deadlines pass.",
)
@due_soon_option
@history_age_option
@history_events_option
@budget_option
@log_options
def replay(
    spec: Path,
    log: str,
    reading: LogOptions,
    as_json: bool,
    html: Path | None,
    csv: Path | None,
    keep_open: bool,
    summary: bool,
    max_leap: float,
    due_soon: timedelta | None,
    history_age: timedelta,
    history_events: int,
    budget: int,
) -> None:
    """Assess a log of events, without Kafka.

    SPEC is a TOML manifest, a cost model, or one .pnml, .decl or .ltl file. LOG is XES, CSV, JSON
    Lines, FHIR or HL7 v2, gzipped or not; - is standard input. With --json, each line is one
    assessment.
    """
    if html is not None and summary:
        raise click.UsageError("--html shows every event, so it does not go with --summary")
    if html is not None and csv is not None and html.resolve() == csv.resolve():
        raise click.UsageError("--html and --audit name the same file")
    for option, path in (("--html", html), ("--audit", csv)):
        if path is not None:
            check_destination(option, path, [spec, Path(log)])
    with opened(log) as stream, blaming(log):
        compiled = compiled_from(spec)
        monitor = Monitor(compiled, budget, due_soon, history_age, history_events)
        warn(*monitor.notes)
        specification = compiled.specification
        events = events_in(stream, log, reading, compiled, "Replaying", closes=not keep_open)
        audit = Audit(monitor)
        shows_audit = monitor.continuous and (html is not None or not as_json)
        assessed = replayed(
            monitor,
            events,
            close=not keep_open,
            only_last=summary,
            max_leap=max_leap,
            note=warn,
            refused=lambda _event, error: reading.reject(error),
            ended=audit.add if shows_audit or csv else None,
            track=tracked,
        )
        shown = {*specification.tested(), *specification.attribute_aliases}
        if html is not None:
            told = stories(
                _echoed(assessed) if as_json else assessed,
                shown,
                tracked,
                revisable=monitor.continuous,
            )
            write_file("--html", html, _report(monitor, log, told, audit))
        elif as_json:
            show_json(assessment.to_json() for _, assessment in assessed)
        else:
            tell(
                stories(assessed, shown, tracked, revisable=monitor.continuous and not summary),
                Report(monitor.descriptions, monitor.timezone, partial(display_of, monitor)),
                audit,
            )
        if csv is not None:
            write_file("--audit", csv, [as_csv(audit)])


def _echoed(assessed: Iterable[tuple[Event, Assessment]]) -> Iterator[tuple[Event, Assessment]]:
    with json_output() as write:
        for event, assessment in assessed:
            write(assessment.to_json())
            yield event, assessment


def _report(monitor: Monitor, log: str, told: Iterable[Story], audit: Audit) -> Iterable[str]:
    from worker.web.report import HtmlReport  # Jinja is slow to import

    report = HtmlReport(monitor, "Standard input" if log == "-" else Path(log).name)
    for story in told:
        report.add(story)
    return report.text(audit)
