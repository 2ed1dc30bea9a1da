"""guidewatch as a library: load a specification, step a case, read the assessment.

    monitor = load("spec.toml")
    state = None
    for event in events_of_one_case:
        state, assessments = monitor.step(state, event)

The names in `__all__` are the public interface; the subpackages are not.
"""

import os
from datetime import timedelta
from pathlib import Path

from spec_compiler.automata.compiler import compile_specification
from spec_compiler.errors import EventError, GuidewatchError, SpecificationError, StateError
from spec_compiler.model.formulas import Verdict
from spec_compiler.monitor.case import CaseState
from spec_compiler.monitor.history.reviser import DEFAULT_HISTORY_AGE, DEFAULT_HISTORY_EVENTS
from spec_compiler.monitor.monitor import DEFAULT_BUDGET, Monitor
from spec_compiler.monitor.records import Alert, Assessment, Event, Evidence, Override
from spec_compiler.planner.records import (
    Alternatives,
    Avoidance,
    Ban,
    Option,
    Outcome,
    PlanStep,
    Recommendation,
)
from spec_compiler.readers.specification import read_specification

__all__ = [
    "Alert",
    "Alternatives",
    "Assessment",
    "Avoidance",
    "Ban",
    "CaseState",
    "Event",
    "EventError",
    "Evidence",
    "GuidewatchError",
    "Monitor",
    "Option",
    "Outcome",
    "Override",
    "PlanStep",
    "Recommendation",
    "SpecificationError",
    "StateError",
    "Verdict",
    "load",
]


def load(
    path: str | os.PathLike[str],
    *,
    budget: int = DEFAULT_BUDGET,
    due_soon: timedelta | None = None,
    history_age: timedelta = DEFAULT_HISTORY_AGE,
    history_events: int = DEFAULT_HISTORY_EVENTS,
) -> Monitor:
    """Reads and compiles a manifest, a cost model or one model file.

    `budget` is the number of search steps after which planning stops and an assessment says
    `exact=False`. `due_soon` is how long before a deadline to raise an alert. In continuous mode a
    case can be revised back to `history_age` before its latest event, and `history_events`. Raises
    `SpecificationError`, which names the file, the line and the cause.
    """
    compiled = compile_specification(read_specification(Path(path)))
    return Monitor(compiled, budget, due_soon, history_age, history_events)
