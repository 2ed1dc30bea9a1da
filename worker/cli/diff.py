"""`guidewatch diff`"""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import timedelta, tzinfo
from functools import cache
from itertools import groupby
from pathlib import Path

import click
import msgspec
from rich.text import Text

from spec_compiler import Event, EventError, Monitor
from spec_compiler.internal import readable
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
    warn,
)
from worker.cli.log_options import log_options
from worker.cli.terminal import line, show, show_json
from worker.events.comparing import Change, alerts_that_stand, changes_between
from worker.events.options import LogOptions
from worker.events.replaying import replayed
from worker.text import counted

_LOOKS = {"added": ("+", "green"), "removed": ("-", "red")}


@click.command()
@click.argument("old", type=click.Path(path_type=Path))
@click.argument("new", type=click.Path(path_type=Path))
@json_option
@click.option("--keep-open", is_flag=True, help="Do not close the cases at the end of the log.")
@due_soon_option
@history_age_option
@history_events_option
@budget_option
@log_options
def diff(
    old: Path,
    new: Path,
    log: str,
    reading: LogOptions,
    as_json: bool,
    keep_open: bool,
    due_soon: timedelta | None,
    history_age: timedelta,
    history_events: int,
    budget: int,
) -> None:
    """Show the alerts that a new specification adds and removes.

    LOG is replayed under OLD and under NEW. With --json, each line is one such alert.
    """
    sides = [(path, compiled_from(path)) for path in (old, new)]
    by_key = all(compiled.specification.continuous for _, compiled in sides)
    alerts, once = [], cache(warn)

    def refused(event: Event, error: EventError) -> None:
        """One side may well not know a component, or have no history."""
        if event.override is None and event.merge_into is None:
            reading.reject(error)
        else:
            warn(f"under {path}, {error.cause}")

    with opened(log, rereadable=True) as stream, blaming(log):
        start, close = stream.tell(), not keep_open
        for path, compiled in sides:
            stream.seek(start)
            monitor = Monitor(compiled, budget, due_soon, history_age, history_events)
            doing = f"Replaying under {path.name}"
            events = events_in(stream, log, reading, compiled, doing, closes=close, tell=once)
            assessed = replayed(monitor, events, close=close, note=once, refused=refused)
            alerts.append(alerts_that_stand(assessed, by_key=by_key))
    changes = changes_between(*alerts)
    if as_json:
        show_json(map(msgspec.json.encode, changes))
    else:
        show(_by_case(changes, monitor.timezone))
        show(_totals(changes, len(alerts[0].keys() | alerts[1].keys())))


def _by_case(changes: Sequence[Change], zone: tzinfo) -> Iterator[Text]:
    for case_id, own in groupby(changes, lambda each: each.case_id):
        yield line((case_id, "bold underline"))
        for each in own:
            sign, style = _LOOKS[each.change]
            when = f"{readable(each.timestamp, zone)}  " if each.timestamp else ""
            title = each.alert.kind.upper().replace("_", " ")
            yield line((f"  {sign} {title:<9}  ", style), (when, "dim"), each.alert.message)
        yield line()


def _totals(changes: Sequence[Change], cases: int) -> Iterator[Text]:
    total = Counter(each.change for each in changes)
    touched = len({each.case_id for each in changes})
    summary = f"{counted(total['added'], 'alert')} added and {total['removed']:,} removed"
    yield line((f"{summary}, in {touched:,} of {counted(cases, 'case')}", "bold"))
    rules: dict[tuple[str, str], Counter[str]] = {}
    for each in changes:
        rule = (" + ".join(sorted(each.alert.components)), each.alert.kind.replace("_", " "))
        rules.setdefault(rule, Counter())[each.change] += 1
    for (names, kind), counts in sorted(rules.items(), key=lambda each: -each[1].total()):
        added, removed = (f"{_LOOKS[c][0]}{counts[c]:,}" if counts[c] else "" for c in _LOOKS)
        yield line((f"{added:>8}", "green"), (f"{removed:>8}", "red"), f"  {kind}: {names}")
