"""A case's state, and its stored form.

Format 1 is a MessagePack array:

    [1, behaviour, episode, seq, closed, [slot, state, slot, state, ...], lost, conflicts]

`behaviour` is the digest of the automata, so state is never read against other automata than
those it was written for.
"""

from typing import NamedTuple

import msgpack
import msgspec

from spec_compiler.automata.compiler import Compiled
from spec_compiler.errors import StateError
from spec_compiler.planner.search import Product

FORMAT = 1

_Stored = tuple[int, bytes, int, int, bool, list[int], tuple[int, ...], tuple[tuple[int, ...], ...]]


class Position(NamedTuple):
    """All that a case's future assessments depend on."""

    product: Product = ()
    """The automata that have ever moved."""
    lost: tuple[int, ...] = ()
    """The components whose violation has been reported."""
    conflicts: tuple[tuple[int, ...], ...] = ()
    """Those of the previous assessment."""


class CaseState(msgspec.Struct, frozen=True):
    """What a monitor remembers of one case. Only `closed` and `seq` are public."""

    position: Position = Position()
    seq: int = 0
    closed: bool = False
    episode: int = 1
    """An event after closing starts the case again, as its next episode."""


def pack(state: CaseState, compiled: Compiled) -> bytes:
    product, lost, conflicts = state.position
    flat = [number for each in product for number in (each.slot, each.number)]
    return msgpack.packb(
        (FORMAT, compiled.behaviour, state.episode, state.seq, state.closed, flat, lost, conflicts)
    )


def unpack(data: bytes, compiled: Compiled) -> CaseState:
    try:
        fields = msgpack.unpackb(data)
        if isinstance(fields, list) and fields[0] > FORMAT:
            raise StateError(f"the state has format {fields[0]}, which a later release wrote")
        stored = msgspec.convert(fields, _Stored)
        _, behaviour, episode, seq, closed, flat, lost, conflicts = stored
        if closed:  # nothing in it depends on the automata
            return CaseState(seq=seq, closed=True, episode=episode)
        if behaviour != compiled.behaviour:
            raise StateError("the state was written under a specification with other behaviour")
        pairs = zip(flat[::2], flat[1::2], strict=True)
        product = tuple([compiled.automata[slot][number] for slot, number in pairs])
    except (ValueError, TypeError, IndexError) as error:
        raise StateError(f"the stored state is damaged: {error}") from None
    return CaseState(Position(product, lost, conflicts), seq, closed, episode)
