"""All that `worker` may use beyond the public names. It can change with any release."""

from pathlib import Path

from spec_compiler.authoring.check import Report as CheckReport
from spec_compiler.authoring.check import check
from spec_compiler.authoring.mismatches import noting_mismatches
from spec_compiler.authoring.simulate import Simulator
from spec_compiler.authoring.sketches import Shape, Sketch, clash_sketches, net_sketches
from spec_compiler.authoring.stories.covering import is_about
from spec_compiler.authoring.stories.model import Story
from spec_compiler.authoring.stories.playing import Failure, play
from spec_compiler.authoring.stories.reading import read_stories
from spec_compiler.automata.compiler import Compiled, compile_specification
from spec_compiler.errors import Location
from spec_compiler.model.compared import Compared, compared_in
from spec_compiler.model.feeds import (
    ANY,
    DRUGS,
    RESOURCES,
    CodeMapping,
    CodeRule,
    FhirMapping,
    Hl7Mapping,
    is_well_known,
    system_named,
)
from spec_compiler.model.pairings import SECOND, SECONDS_IN
from spec_compiler.model.times import microseconds, moment_at, parsed, readable, stamp
from spec_compiler.model.values import Kind, Value, as_number, read_as
from spec_compiler.monitor.arrival import LATE
from spec_compiler.monitor.case import OtherBehaviourError, weight_of
from spec_compiler.monitor.history.chart import TooOldError
from spec_compiler.monitor.history.entries import BREACHES, NEVER, Entry, Told
from spec_compiler.monitor.history.merges import events_in, given_up, taken_in
from spec_compiler.monitor.history.pages import Shelf, index_of
from spec_compiler.monitor.history.reassessment import reassessed
from spec_compiler.monitor.history.review import Timeline, beginnings, timeline
from spec_compiler.monitor.history.reviser import DEFAULT_HISTORY_AGE, DEFAULT_HISTORY_EVENTS
from spec_compiler.monitor.monitor import (
    DEFAULT_BUDGET,
    applied,
    cache_counts,
    display_of,
    reviser_of,
)
from spec_compiler.monitor.records import AlertKind, lost_in, total_cost
from spec_compiler.monitor.steps import warned
from spec_compiler.readers.manifest import timezone_named
from spec_compiler.readers.sources import Sources
from spec_compiler.readers.specification import read_specification
from spec_compiler.readers.text import encoding_of
from spec_compiler.readers.xml import Element, top_level_elements

__all__ = [  # noqa: RUF022
    # Specifications, and the tools for their authors.
    "CheckReport",
    "Compiled",
    "DEFAULT_BUDGET",
    "Failure",
    "Shape",
    "Simulator",
    "Sketch",
    "Story",
    "check",
    "clash_sketches",
    "compile_file",
    "net_sketches",
    "noting_mismatches",
    "play",
    "read_stories",
    # Assessments and stored state.
    "AlertKind",
    "LATE",
    "OtherBehaviourError",
    "applied",
    "cache_counts",
    "display_of",
    "is_about",
    "lost_in",
    "total_cost",
    "warned",
    "weight_of",
    # Histories.
    "BREACHES",
    "DEFAULT_HISTORY_AGE",
    "DEFAULT_HISTORY_EVENTS",
    "Entry",
    "NEVER",
    "Shelf",
    "Timeline",
    "Told",
    "TooOldError",
    "beginnings",
    "events_in",
    "given_up",
    "index_of",
    "reassessed",
    "reviser_of",
    "taken_in",
    "timeline",
    # Times.
    "SECOND",
    "SECONDS_IN",
    "microseconds",
    "moment_at",
    "parsed",
    "readable",
    "stamp",
    "timezone_named",
    # Reading logs as specifications are read.
    "Compared",
    "Element",
    "Kind",
    "Location",
    "Value",
    "as_number",
    "compared_in",
    "encoding_of",
    "read_as",
    "top_level_elements",
    # Mapping feeds.
    "ANY",
    "CodeMapping",
    "CodeRule",
    "DRUGS",
    "FhirMapping",
    "Hl7Mapping",
    "RESOURCES",
    "is_well_known",
    "system_named",
]


def compile_file(
    path: Path,
    files: dict[str, bytes] | None = None,
    *,
    verbatim: bool = False,
    is_stored: bool = False,
) -> Compiled:
    """Takes each file from `files`, by its path, or else reads it and adds it to them."""
    specification = read_specification(path, Sources(files, verbatim=verbatim, is_stored=is_stored))
    return compile_specification(specification, verbatim=verbatim)
