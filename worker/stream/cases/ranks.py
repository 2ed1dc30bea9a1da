"""How badly a case stands, in the last bytes of its stored form. Greater bytes are worse.

They hold the urgency, the best cost, the number of conflicts, the verdict, and whether anything is
overdue and a result or a deadline is ahead. What is overdue stands before them, in MessagePack. So
the gauges and the list of cases need no case to be unpacked or assessed.
"""

import struct
from collections.abc import Callable, Mapping
from operator import itemgetter

import msgpack

from spec_compiler import Assessment, Monitor, Verdict
from spec_compiler.internal import microseconds, parsed
from worker.advice import urgency
from worker.metrics.tally import Overdue

_LAYOUT = struct.Struct(">QHBB")
_COST_BITS = 56
"""The byte above them is the urgency."""
_MAX_CONFLICTS = 0xFFFF
_TIMED, _AT_RISK, _OVERDUE = 1, 2, 4
_VERDICTS = (
    Verdict.PERMANENTLY_SATISFIED,
    Verdict.TEMPORARILY_SATISFIED,
    Verdict.TEMPORARILY_VIOLATED,
    Verdict.PERMANENTLY_VIOLATED,
)
_RANKS = {verdict: rank for rank, verdict in enumerate(_VERDICTS)}
_pack = _LAYOUT.pack

rank_of: Callable[[bytes], bytes] = itemgetter(slice(-_LAYOUT.size, None))
"""The part of fixed size, of a packed case or of a whole rank."""


def pack_rank(assessment: Assessment, monitor: Monitor, at_risk: bool, timed: bool) -> bytes:
    conflicts, overdue = len(assessment.conflicts), assessment.overdue
    level = urgency(assessment, monitor.severities) if monitor.continuous else 0
    rank = _pack(
        level << _COST_BITS | assessment.cost_best,
        conflicts if conflicts < _MAX_CONFLICTS else _MAX_CONFLICTS,
        _RANKS[assessment.verdict],
        _AT_RISK * at_risk + _TIMED * timed + (_OVERDUE if overdue else 0),
    )
    return _pack_overdue(overdue, monitor) + rank if overdue else rank


def unpack_rank(rank: bytes) -> tuple[int, int, Verdict]:
    """The best cost, the number of conflicts and the verdict."""
    cost, conflicts, verdict, _ = _LAYOUT.unpack(rank_of(rank))
    return cost % (1 << _COST_BITS), conflicts, _VERDICTS[verdict]


def has_timer(rank: bytes) -> bool:
    return bool(rank[-1] & _TIMED)


def has_overdue(rank: bytes) -> bool:
    return bool(rank[-1] & _OVERDUE)


def overdue_in(rank: bytes) -> list[Overdue]:
    """Of a whole rank that has any."""
    return list(map(Overdue._make, msgpack.unpackb(rank[: -_LAYOUT.size])))


def place_of(rank: bytes) -> bytes:
    """Where a whole rank sorts. Of cases that are as urgent, the longest overdue is the worst."""
    if not has_overdue(rank):
        return rank
    fixed, due = rank_of(rank), min(each.due for each in overdue_in(rank))
    return fixed[:1] + (2**63 - due).to_bytes(8) + fixed[1:]


def _pack_overdue(overdue: Mapping[str, str], monitor: Monitor) -> bytes:
    return msgpack.packb(
        [
            Overdue(name, monitor.severities[name], microseconds(parsed(due)))
            for name, due in overdue.items()
        ]
    )
