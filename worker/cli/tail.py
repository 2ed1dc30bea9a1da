"""`guidewatch tail`"""

import sys
from collections import OrderedDict
from contextlib import suppress

import click
import msgspec
from confluent_kafka import Message
from rich.text import Text

from spec_compiler import Assessment, EventError
from worker.cli.inputs import json_option
from worker.cli.kafka_options import kafka_options
from worker.cli.report import Report
from worker.cli.terminal import line, note, show, show_json
from worker.stream.kafka.clients import follow
from worker.stream.settings import Connection, Topics

_CASES_REMEMBERED = 10_000
"""Of a case that is forgotten, all advice is shown again."""


@click.command()
@json_option
@click.option("--new", is_flag=True, help="Skip what the topic already holds.")
@click.option("--rejected", is_flag=True, help="Follow the rejected topic instead.")
@kafka_options()
def tail(as_json: bool, new: bool, rejected: bool, connection: Connection, topics: Topics) -> None:
    """Follow the alerts topic, from its start, until interrupted."""
    latest: OrderedDict[str, Assessment] = OrderedDict()
    with suppress(KeyboardInterrupt):
        for message in follow(connection, topics, from_start=not new, rejected=rejected):
            if message is None:
                continue
            if rejected:
                _show_rejection(message, as_json)
            else:
                _show_assessment(message, as_json, latest)
            sys.stdout.flush()


def _show_assessment(message: Message, as_json: bool, latest: OrderedDict[str, Assessment]) -> None:
    try:
        assessment = msgspec.json.decode(message.value() or b"", type=Assessment)
        lines = [] if as_json else _lines(assessment, latest)
    except (ValueError, IndexError, EventError) as error:
        place = f"partition {message.partition()}, offset {message.offset()}"
        note("warning", f"the record at {place} is no assessment: {error}")
        return
    if as_json:
        show_json([message.value() or b""])
    else:
        show(lines)


def _lines(assessment: Assessment, latest: OrderedDict[str, Assessment]) -> list[Text]:
    case_id = assessment.case_id
    lines = list(Report({}).entry(assessment, {}, latest.pop(case_id, None), prefix=case_id))
    if not assessment.closed:
        latest[case_id] = assessment
    if len(latest) > _CASES_REMEMBERED:
        latest.popitem(last=False)
    return lines


def _show_rejection(message: Message, as_json: bool) -> None:
    parts = {**dict(message.headers() or ()), "key": message.key(), "value": message.value()}
    facts = {
        name: part.decode(errors="backslashreplace") if isinstance(part, bytes) else part
        for name, part in parts.items()
    }
    if as_json:
        show_json([msgspec.json.encode(facts)])
    else:
        origin = "/".join(str(facts.get(name)) for name in ("topic", "partition", "offset"))
        origin = str(facts.get("sender") or origin)  # the MLLP listener's have no offset
        reason, value = str(facts.get("reason")), (facts["value"] or "")[:300]
        show([line((f"{origin}  ", "bold"), (reason, "red")), line(f"  {value}")])
