"""How badly a case stands, in a few bytes that are stored with it. Greater bytes are worse."""

import struct
from typing import NamedTuple

from spec_compiler import Assessment, Verdict

_LAYOUT = struct.Struct(">QHBB")
_VERDICTS = (
    Verdict.PERMANENTLY_SATISFIED,
    Verdict.TEMPORARILY_SATISFIED,
    Verdict.TEMPORARILY_VIOLATED,
    Verdict.PERMANENTLY_VIOLATED,
)
_RANKS = {verdict: rank for rank, verdict in enumerate(_VERDICTS)}

SIZE = _LAYOUT.size


class Standing(NamedTuple):
    cost_best: int
    conflicts: int
    verdict: Verdict

    @staticmethod
    def unpack(data: bytes) -> "Standing":
        cost_best, conflicts, rank, _ = _LAYOUT.unpack(data)
        return Standing(cost_best, conflicts, _VERDICTS[rank])


def packed_standing(assessment: Assessment, at_risk: bool, has_deadline: bool) -> bytes:
    conflicts, urgency = len(assessment.conflicts), 2 * at_risk + has_deadline
    rank = _RANKS[assessment.verdict]
    return _LAYOUT.pack(
        assessment.cost_best, conflicts if conflicts < 0xFFFF else 0xFFFF, rank, urgency
    )
