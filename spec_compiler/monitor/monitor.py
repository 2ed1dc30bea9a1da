"""A compiled specification, as its users see it."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

from msgspec.structs import replace
from xxhash import xxh3_64_hexdigest

from spec_compiler.automata.compiler import Compiled
from spec_compiler.errors import EventError
from spec_compiler.model.specification import Specification
from spec_compiler.model.terms import as_key
from spec_compiler.model.times import MICROSECOND, microseconds, moment_at, parsed, with_offset
from spec_compiler.monitor.arrival import FHIR_IDS_REMEMBERED, IDS_REMEMBERED, remember
from spec_compiler.monitor.case import CaseState, Codec
from spec_compiler.monitor.continuing import ContinuingAssessor
from spec_compiler.monitor.history.reviser import (
    DEFAULT_HISTORY_AGE,
    DEFAULT_HISTORY_EVENTS,
    Reviser,
)
from spec_compiler.monitor.records import Assessment, Event
from spec_compiler.monitor.steps import Stepped, Steps, warned

DEFAULT_BUDGET = 500_000

_NEW_CASE = CaseState()
_NEEDS_MODE = 'needs mode = "continuous" in the manifest'


class Monitor:
    """A compiled specification. It holds no cases: the caller keeps each one's `CaseState`.

    Get one from `load`. A monitor is not safe to share between threads.
    """

    def __init__(
        self,
        compiled: Compiled,
        budget: int = DEFAULT_BUDGET,
        due_soon: timedelta | None = None,
        history_age: timedelta = DEFAULT_HISTORY_AGE,
        history_events: int = DEFAULT_HISTORY_EVENTS,
    ) -> None:
        if history_age <= timedelta(0) or history_events < 1:
            raise ValueError("history_age must be more than no time, and history_events at least 1")
        if due_soon is not None and due_soon <= timedelta(0):
            raise ValueError(f"due_soon must be more than no time, not {due_soon}")
        lead = None if due_soon is None else due_soon // MICROSECOND
        self._codec = Codec(compiled)
        specification = compiled.specification
        self._id_limit = IDS_REMEMBERED if specification.fhir is None else FHIR_IDS_REMEMBERED
        components = specification.components
        self.name = specification.name
        self.timed = bool(specification.timed())
        """Whether a component has a time window, so that every event needs a timestamp."""
        self.continuous = specification.continuous
        """Whether a component goes on after a breach."""
        self.timezone = specification.timezone
        """For times without an offset, and for times in messages."""
        self.costs: Mapping[str, int] = {each.name: each.cost for each in components}
        """The cost of each component, in the specification's order."""
        self.severities: Mapping[str, str] = {each.name: each.severity for each in components}
        self.descriptions: Mapping[str, str] = {
            each.name: each.description for each in components if each.description is not None
        }
        self.sources: Mapping[str, str] = {e.name: e.source for e in components if e.source}
        self.notes = tuple(dict.fromkeys(note for each in components for note in each.model.notes))
        """What the author should know about how the files were read."""
        priced = [(each.cost, each.description) for each in compiled.components]
        reading = (
            specification.activity_aliases,
            specification.attribute_aliases,
            specification.fhir,
            *sorted(specification.observed),
            *[("chosen", name) for name in sorted(specification.chosen)],
            *[("unplanned", name) for name in sorted(specification.unplanned)],
            *[
                (each.name, each.severity, each.source)
                for each in compiled.components
                if (each.severity, each.source) != ("warning", None)
            ],
            *(() if self.timezone is UTC else [("timezone", str(self.timezone))]),
            *filter(None, [specification.hl7]),
            *[each for feed in specification.feeds() for each in feed.fingerprinted()],
        )
        self.fingerprint = xxh3_64_hexdigest(ascii((compiled.behaviour, priced, *reading)).encode())
        """Changes with anything that can change an assessment, but not with comments or layout."""
        self._specification = specification
        self._steps = Steps(compiled, self.fingerprint, budget, lead)
        self._reviser = None
        if self.continuous:
            self._reviser = Reviser(compiled, self._steps, self._codec, history_age, history_events)

    def step(
        self, state: CaseState | None, event: Event, *, quiet: bool = False
    ) -> tuple[CaseState, tuple[Assessment, ...]]:
        """Applies `event` to a case, whose `state` is `None` before its first event.

        Gives one assessment for the event, after those that `advance` gives up to its time, and
        one more if it closes the case. A retry (an `id` seen lately) and the closing of a closed
        case give none; any other event starts a closed case again. With `quiet` only closing is
        assessed, which is much faster, and alerts wait for the next assessment.

        In continuous mode a revision gives one assessment, `quiet` or not. Raises `EventError`
        for a record that is refused.
        """
        if state is None:
            state = _NEW_CASE
        if self._reviser is not None:
            return self._reviser.step(state, event, quiet)
        if event.replaces or event.retracts or event.override is not None or event.merge_into:
            return self._unrevised(state, event, quiet)
        ids: bytes | None = state.recent_ids
        if event.id is not None:
            ids = remember(event.id, state.recent_ids, self._id_limit)
        if ids is None or (state.closed and event.end and event.activity is None):
            return state, ()
        if state.closed:
            state = CaseState(episode=state.episode + 1)
        rung: tuple[Assessment, ...] = ()
        time, now, doubt = state.time, None, None
        if (timestamp := event.timestamp) is not None:
            if self.timezone is not UTC:
                timestamp, doubt = with_offset(timestamp, self.timezone, time)
                event = replace(event, timestamp=timestamp)
            moment = parsed(timestamp)
            time = moment.timestamp()
            if self.timed:
                now = microseconds(moment)
                if not quiet:
                    state, rung = self._ring(state, event.case_id, now)
        state, own = self._steps.apply(state, event, time, now, ids, None, quiet)
        return warned(state, rung + own, doubt) if doubt and self.timed else (state, rung + own)

    def timer(self, state: CaseState) -> datetime | None:
        """The moment after which `advance` has something to say about this case."""
        time = self._steps.timer(state)
        return None if time is None else moment_at(time)

    def advance(
        self, state: CaseState, case_id: str, now: datetime
    ) -> tuple[CaseState, tuple[Assessment, ...]]:
        """Lets time pass without an event, and gives an assessment for each timer before `now`.

        They are the same, ids included, however often and however late this is called.
        """
        time = microseconds(now if now.tzinfo else now.replace(tzinfo=self.timezone))
        if self._reviser is not None:
            return self._reviser.advance(state, case_id, time)
        return self._ring(state, case_id, time)

    def latest(self, state: CaseState, case_id: str) -> Assessment | None:
        """The case's latest assessment again, at the costs that hold now.

        `None` after a quiet step, and for a case that closed under another behaviour.
        """
        return self._steps.latest(state, case_id)

    def pack(self, state: CaseState) -> bytes:
        """`state` as versioned MessagePack, which every later release can read."""
        return self._codec.pack(state)

    def unpack(self, data: bytes) -> CaseState:
        """Raises `StateError` unless the specification behaves as it did when `data` was packed."""
        return self._codec.unpack(data)

    def _ring(self, state: CaseState, case_id: str, now: int) -> Stepped:
        assessments: list[Assessment] = []
        while (time := self._steps.timer(state)) is not None and time < now:
            state, rung = self._steps.ring(state, case_id, time)
            assessments += rung
        return state, tuple(assessments)

    def _unrevised(self, state: CaseState, event: Event, quiet: bool) -> Stepped:
        """Trace mode has no history. On an event, these fields may be the producer's own."""
        fields = ("replaces", "retracts", "override", "merge_into")
        given = [name for name in fields if getattr(event, name) is not None]
        warning = f"{given[0]} {_NEEDS_MODE}, so it was not used"
        if event.activity is None and not event.end:
            if given[-1] in ("override", "merge_into"):
                raise EventError(f"{given[-1]} {_NEEDS_MODE}")
            return state, self._steps.remarks(state, event, [warning])
        stepped = self.step(state, replace(event, **dict.fromkeys(given)), quiet=quiet)
        return stepped if stepped[0] is state else warned(*stepped, warning)


def reviser_of(monitor: Monitor) -> Reviser:
    """Raises `EventError` in trace mode."""
    if monitor._reviser is None:
        raise EventError(f"merge_into {_NEEDS_MODE}")
    return monitor._reviser


def display_of(monitor: Monitor, value: object) -> str | None:
    """What a ValueSet calls that code. A number is a dose or a result, and no code."""
    displays = monitor._specification.displays
    return displays.get(as_key(value) or "") if displays and isinstance(value, str) else None


def specification_of(monitor: Monitor) -> Specification:
    return monitor._specification


def cache_counts(monitor: Monitor) -> dict[str, tuple[int, int]]:
    """The hits and misses of each cache. They are no part of the public interface."""
    return monitor._steps.assessor.cache_counts()


def applied(monitor: Monitor, state: CaseState) -> list[str]:
    """In continuous mode, the components that have applied to an open or a just closed case."""
    assessor = monitor._steps.assessor
    assert isinstance(assessor, ContinuingAssessor), "trace mode keeps no such record"
    closing = state.last[3] if state.closed and state.last else None
    return assessor.applied(closing or state.position)
