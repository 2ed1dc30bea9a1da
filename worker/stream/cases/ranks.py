"""How badly a case stands, in the last bytes of its stored form. Greater bytes are worse.

They hold the best cost, the number of conflicts, the verdict, and whether a result or a deadline is
ahead. So the gauges and the list of cases need no case to be unpacked or assessed.
"""

import struct
from collections.abc import Callable
from operator import itemgetter

from spec_compiler import Assessment, Verdict

_LAYOUT = struct.Struct(">QHBB")
_MAX_CONFLICTS = 0xFFFF
_VERDICTS = (
    Verdict.PERMANENTLY_SATISFIED,
    Verdict.TEMPORARILY_SATISFIED,
    Verdict.TEMPORARILY_VIOLATED,
    Verdict.PERMANENTLY_VIOLATED,
)
_RANKS = {verdict: rank for rank, verdict in enumerate(_VERDICTS)}
_pack = _LAYOUT.pack

rank_of: Callable[[bytes], bytes] = itemgetter(slice(-_LAYOUT.size, None))
"""Of a packed case."""


def pack_rank(assessment: Assessment, at_risk: bool, timed: bool) -> bytes:
    conflicts = len(assessment.conflicts)
    return _pack(
        assessment.cost_best,
        conflicts if conflicts < _MAX_CONFLICTS else _MAX_CONFLICTS,
        _RANKS[assessment.verdict],
        2 * at_risk + timed,
    )


def unpack_rank(rank: bytes) -> tuple[int, int, Verdict]:
    """The best cost, the number of conflicts and the verdict."""
    cost_best, conflicts, rank, _ = _LAYOUT.unpack(rank)
    return cost_best, conflicts, _VERDICTS[rank]


def has_timer(rank: bytes) -> bool:
    return bool(rank[-1] & 1)
