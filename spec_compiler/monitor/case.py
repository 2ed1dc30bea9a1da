"""A case's state, and its stored form.

It is a MessagePack array, in which each position is a packed array of its own:

    [format, behaviour, episode, seq, closed, time, recent ids, position, last]
    position: [[slot, state, slot, state, ...], lost components, conflicts, risks, tracks, now,
               tipping, whether that was warned of]
    last: nil, or [event id, activity, timestamp, nil or the position before, warnings, values]

A position's last five, or last two, are left out while they are empty, and so are the values. Only
a state that has either of the last two, or values, has format 2; any other has format 1.

A case in continuous mode has format 3. There the `Ledger` stands in the place of a position's
states, and `last` ends with the alerts and what was done late, as JSON. After it come

    trail, overrides, revisions, nil or the fields of `History`, nil or its closed pages by number

`behaviour` is the digest of the automata, so state is never read against other automata than
those it was written for.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import astuple

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.ledger import Ledger, Views
from spec_compiler.automata.patient.reading import Patient
from spec_compiler.automata.situations import Situation, Track
from spec_compiler.automata.states import Product
from spec_compiler.errors import StateError
from spec_compiler.monitor.history.pages import PAGE_BYTES, History, Shelf
from spec_compiler.monitor.overrides import Held
from spec_compiler.monitor.packing import packed, unpacked
from spec_compiler.monitor.trail import Trail

FORMAT = 3


class Position(NamedTuple):
    """All that the automata and the alerts need of a case's past."""

    product: Product = ()
    """The automata that have ever moved."""
    lost: tuple[int, ...] = ()
    """The components whose violation has been reported."""
    conflicts: tuple[tuple[int, ...], ...] = ()
    """Those of the previous assessment."""
    risks: tuple[tuple[int, ...], ...] = ()
    """Those of the previous assessment: each an activity, then the components of a conflict."""
    tracks: tuple[Track, ...] = ()
    now: int = 0
    """Of the last event or timer, in microseconds since 1970. Only a timed case keeps it."""
    tipping: int | None = None
    """The moment after which waiting alone raises the best cost."""
    tipping_warned: bool = False
    ledger: Ledger = Ledger()
    """Empty in trace mode."""

    @property
    def situation(self) -> Situation:
        return self.ledger.situation(self.product, self.tracks, self.now)


START = Position()

Last = tuple[Any, ...]
"""What it takes to give the latest assessment again: its event's id, activity and timestamp, the
position before it if it had news, its warnings, and any values that its alerts cite."""


class CaseState(msgspec.Struct, frozen=True, gc=False):
    """What a monitor remembers of one case. Only `closed` and `seq` are public."""

    position: Position = START
    seq: int = 0
    closed: bool = False
    episode: int = 1
    """An event after closing starts the case again, as its next episode."""
    time: float | None = None
    """Of the latest event to arrive with a timestamp, in seconds since 1970."""
    recent_ids: bytes = b""
    """Digests of the ids of the latest events, end to end."""
    last: Last | None = None
    trail: Trail = ()
    overrides: tuple[Held, ...] = ()
    revisions: int = 0
    history: History | None = None
    shelf: Shelf | None = None
    unsaid: tuple[str, ...] = ()
    """The warnings of a quiet step, which has no assessment to carry them. They are not stored."""


def weight_of(state: CaseState) -> int:
    """About how many bytes of memory it takes, and quick to tell."""
    position, history, shelf = state.position, state.history, state.shelf
    weight = 550 + len(state.recent_ids) + 16 * len(position.product) + 600 * len(position.tracks)
    if history is not None:
        weight += 900 + len(history.body) + len(history.opening) + 400 * len(state.trail)
        held, series, _ = position.ledger.patient
        weight += 200 * len(held) + 120 * sum([len(entries) for _, entries in series])
    return weight + (PAGE_BYTES * len(shelf.pages) if shelf else 0)


class OtherBehaviourError(StateError):
    def __init__(self, behaviour: bytes) -> None:
        super().__init__("the state was written under a specification that behaves differently")
        self.behaviour = behaviour


class Codec:
    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._is_continuous = compiled.specification.continuous
        self._views = Views(compiled)
        self._packed = lru_cache(maxsize=2_000)(self._pack_position)
        self._unpacked = lru_cache(maxsize=2_000)(self._unpack_position)

    def pack(self, state: CaseState) -> bytes:
        last: Any = state.last
        if last and last[3]:
            last = (*last[:3], self._packed(last[3]), *last[4:])
        return packed(
            (
                FORMAT if self._is_continuous else 2 if _needs_format_2(state) else 1,
                self._compiled.behaviour,
                state.episode,
                state.seq,
                state.closed,
                state.time,
                state.recent_ids,
                self._packed(state.position),
                last,
                *(_continuous_fields(state) if self._is_continuous else ()),
            )
        )

    def unpack(self, data: bytes) -> CaseState:
        try:
            fields = unpacked(data)
            if fields[0] > FORMAT:
                raise StateError(f"the state has format {fields[0]}, which a later release wrote")
            _, behaviour, episode, seq, closed, time, recent_ids, position, last, *more = fields
            rest = _continuous_values(*more) if more else ()
            if behaviour != self._compiled.behaviour:
                if not closed:
                    raise OtherBehaviourError(behaviour)
                # Nothing else in a closed case depends on the automata.
                return CaseState(START, seq, closed, episode, time, recent_ids, None, *rest)
            if last and last[3]:
                last = (*last[:3], self._unpacked(last[3]), *last[4:])
            position = self._unpacked(position)
            return CaseState(position, seq, closed, episode, time, recent_ids, last, *rest)
        except (ValueError, TypeError, LookupError, ZeroDivisionError) as error:
            raise StateError(f"the stored state is damaged: {error}") from None

    def _pack_position(self, position: Position) -> bytes:
        flat: Any = position.ledger
        if self._is_continuous:  # a mask is as long as the specification
            flat = flat._replace(applied=flat.applied.to_bytes(-(-flat.applied.bit_length() // 8)))
        else:
            flat = [number for state in position.product for number in (state.slot, state.number)]
        kept = 8 if position.tipping is not None else 6 if any(position[3:]) else 3
        return packed((flat, *position[1:kept]))

    def _unpack_position(self, data: bytes) -> Position:
        flat, lost, conflicts, *more = unpacked(data)
        risks, tracks, *times = more or START[3:6]
        position = Position((), lost, conflicts, risks, tuple(map(Track._make, tracks)), *times)
        if self._is_continuous:
            ledger = Ledger(flat[0], flat[1], int.from_bytes(flat[2]), *flat[3:-1])._replace(
                patient=Patient(*flat[-1])
            )
            return position._replace(product=self._views.of(ledger.memories), ledger=ledger)
        automata, pairs = self._compiled.automata, zip(flat[::2], flat[1::2], strict=True)
        return position._replace(product=tuple([automata[slot][number] for slot, number in pairs]))


def _continuous_fields(state: CaseState) -> tuple[Any, ...]:
    """Whoever stores a shelf elsewhere has its pages."""
    history, shelf = state.history, state.shelf
    pages = shelf.pages or None if shelf and shelf.stored is None else None
    return state.trail, state.overrides, state.revisions, history and astuple(history), pages


def _continuous_values(
    trail: Trail, overrides: Any, revisions: int, history: Any, pages: Any
) -> tuple[Any, ...]:
    held = tuple(map(Held._make, overrides))
    return trail, held, revisions, history and History(*history), pages and Shelf.of(pages)


def _needs_format_2(state: CaseState) -> bool:
    last = state.last
    if last and last[3] and (len(last) > 5 or last[3].tipping is not None):
        return True
    return state.position.tipping is not None
