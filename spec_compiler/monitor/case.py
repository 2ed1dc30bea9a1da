"""A case's state, and its stored form.

Format 1 is a MessagePack array, in which each position is a packed array of its own:

    [1, behaviour, episode, seq, closed, time, recent ids, position, last]
    position: [[slot, state, slot, state, ...], lost components, conflicts, risks, tracks, now]
    last: nil, or [event id, activity, timestamp, nil or the position before, warnings]

A position's last three are left out while they are empty. A number that MessagePack cannot hold
is the extension type 1, with `numerator/denominator` in hexadecimal.

`behaviour` is the digest of the automata, so state is never read against other automata than
those it was written for.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import msgpack
import msgspec

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.states import Product
from spec_compiler.automata.trackers.tracker import Memory
from spec_compiler.errors import StateError
from spec_compiler.model.relations import plainest

FORMAT = 1

_RATIO = 1


class Track(NamedTuple):
    """Where one tracker stands."""

    slot: int
    memory: Memory | None
    """`None` once its part is violated for good."""
    missed: int | None = None
    """The deadline by which it was."""
    warned: int | None = None
    """The deadline that has been reported as due soon."""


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


START = Position()

Last = tuple[str | None, str | None, str | None, Position | None, Sequence[str]]
"""What it takes to give the latest assessment again: its event's id, activity and timestamp, the
position before it if it had news, and its warnings."""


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


class OtherBehaviourError(StateError):
    def __init__(self, behaviour: bytes) -> None:
        super().__init__("the state was written under a specification that behaves differently")
        self.behaviour = behaviour


class Codec:
    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._pack = msgpack.Packer(default=_packed_ratio, unicode_errors="surrogatepass").pack
        self._packed = lru_cache(maxsize=2_000)(self._pack_position)
        self._unpacked = lru_cache(maxsize=2_000)(self._unpack_position)

    def pack(self, state: CaseState) -> bytes:
        last: Any = state.last
        if last and last[3]:
            last = (*last[:3], self._packed(last[3]), last[4])
        return self._pack(
            (
                FORMAT,
                self._compiled.behaviour,
                state.episode,
                state.seq,
                state.closed,
                state.time,
                state.recent_ids,
                self._packed(state.position),
                last,
            )
        )

    def unpack(self, data: bytes) -> CaseState:
        try:
            fields = msgpack.unpackb(data, use_list=False, unicode_errors="surrogatepass")
            if fields[0] > FORMAT:
                raise StateError(f"the state has format {fields[0]}, which a later release wrote")
            _, behaviour, episode, seq, closed, time, recent_ids, packed, last = fields
            if behaviour != self._compiled.behaviour:
                if not closed:
                    raise OtherBehaviourError(behaviour)
                last = None  # nothing else in a closed case depends on the automata
            if last and last[3]:
                last = (*last[:3], self._unpacked(last[3]), last[4])
            return CaseState(self._unpacked(packed), seq, closed, episode, time, recent_ids, last)
        except (ValueError, TypeError, LookupError, ZeroDivisionError) as error:
            raise StateError(f"the stored state is damaged: {error}") from None

    def _pack_position(self, position: Position) -> bytes:
        flat = [number for state in position.product for number in (state.slot, state.number)]
        return self._pack((flat, *position[1 : None if any(position[3:]) else 3]))

    def _unpack_position(self, packed: bytes) -> Position:
        flat, lost, conflicts, *more = msgpack.unpackb(
            packed, use_list=False, ext_hook=_unpacked_ratio, unicode_errors="surrogatepass"
        )
        risks, tracks, now = more or START[3:]
        automata, pairs = self._compiled.automata, zip(flat[::2], flat[1::2], strict=True)
        product = tuple([automata[slot][number] for slot, number in pairs])
        return Position(product, lost, conflicts, risks, tuple(map(Track._make, tracks)), now)


def _packed_ratio(number: int | Fraction) -> msgpack.ExtType:
    return msgpack.ExtType(_RATIO, f"{number.numerator:x}/{number.denominator:x}".encode())


def _unpacked_ratio(_code: int, data: bytes) -> object:
    numerator, denominator = data.split(b"/")
    return plainest(Fraction(int(numerator, 16), int(denominator, 16)))
