"""Runs a feed as `replay` does and as the worker does, and says what stands in the end."""

import io
from collections import defaultdict
from datetime import UTC
from typing import NamedTuple

from spec_compiler import Event
from worker.events.feeds.ledger import Ledger
from worker.events.logs import mapped, read_log
from worker.events.options import LogOptions, stop_at
from worker.events.topic_records import contents_of, records_for


class Result(NamedTuple):
    events: list[Event]
    problems: list[str]
    """The notes of a file, or the causes of rejection and the warnings of a topic."""

    def stands(self):
        """Each as `case activity attributes hh:mm`, in the order of time."""
        standing = {}
        for event in self.events:
            if undone := event.replaces or event.retracts:
                del standing[event.case_id, undone]
            if event.activity:
                assert (event.case_id, event.id) not in standing
                standing[event.case_id, event.id] = event
        ordered = sorted(standing.values(), key=lambda each: each.timestamp or "")
        return [told(each) for each in ordered]

    def says(self, words):
        return any(words in each for each in self.problems)


def told(event):
    values = [f"{name}={value}" for name, value in event.attributes.items()]
    return " ".join(
        [event.case_id, event.activity, *values, (event.timestamp or "")[11:16]]
    ).strip()


def records_of(data, specification, note, reject=stop_at):
    stream = io.BufferedReader(io.BytesIO(data.encode() if isinstance(data, str) else data))
    return read_log(stream, "log", LogOptions(timezone=specification.timezone, reject=reject), note)


def in_a_file(data, specification, reject=stop_at):
    notes, s = [], specification
    records = records_of(data, s, notes.append, reject)
    return Result(list(mapped(records, s.fhir, notes.append, s.hl7, s.timezone, reject)), notes)


def published(data, specification):
    return list(records_for(records_of(data, specification, print)))


def on_the_topic(records, fhir=None, hl7=None, now=None):
    """A record is its value, or its key and value."""
    lines, result = defaultdict(dict), Result([], [])
    for record in records:
        key, value = record if isinstance(record, tuple) else (None, record)
        contents = contents_of(
            value.encode() if isinstance(value, str) else value, key, fhir, UTC, hl7
        )
        result.problems.extend(contents.problems)
        for each in contents.events:
            outcome = Ledger(lines[each.case_id], each.mapping, UTC).enter(each.item, now)
            result.problems.extend(outcome.doubts)
            for event, warnings in outcome.events:
                result.events.append(event)
                result.problems.extend(warnings)
    return result
