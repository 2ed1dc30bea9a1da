"""Sets of times as difference-bound matrices, over whole microseconds.

Entry `[i][j]` is the most that time `i` can be after time `j`. Time 0 is now, and the last is that
of the latest step. A matrix is kept closed, so a bound that contradicts it shows at once.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

Bound = int | float
Zone = list[list[Bound]]


class Limit(NamedTuple):
    """Time `later` is at most `most` after time `earlier`."""

    later: int
    earlier: int
    most: int


def with_next(zone: Zone) -> Zone:
    """With one more time, which is no earlier than the last."""
    return [*[[*row, row[-1]] for row in zone], [*[math.inf] * len(zone), 0]]


def limited(zone: Zone, limit: Limit) -> Zone | None:
    """`None` if no times are left, which is a negative cycle."""
    later, earlier, most = limit
    if zone[later][earlier] <= most:
        return zone
    if zone[earlier][later] + most < 0:
        return None
    onward = zone[earlier]
    return [
        row
        if (via := row[later] + most) >= row[earlier]
        else [
            old if old <= via + rest else via + rest for old, rest in zip(row, onward, strict=True)
        ]
        for row in zone
    ]


def widened(zone: Zone, kept: Sequence[int], ceilings: Sequence[int]) -> Zone:
    """Of the `kept` times, forgetting by how much one is older than any window can tell.

    That is what makes a search finite, and no sequence of steps is possible only because of it.
    """
    wide: Zone = []
    is_changed = False
    for i, floor in zip(kept, ceilings, strict=True):
        row = []
        for j, ceiling in zip(kept, ceilings, strict=True):
            bound = zone[i][j]
            if ceiling < bound < math.inf or bound < -floor - 1:
                bound, is_changed = math.inf if bound > 0 else -floor - 1, True
            row.append(bound)
        wide.append(row)
    for via in range(len(wide)) if is_changed else ():
        onward = wide[via]
        wide = [[min(a, row[via] + b) for a, b in zip(row, onward, strict=True)] for row in wide]
    return wide


def includes(zone: Zone, other: Zone) -> bool:
    return all(
        a >= b for own, its in zip(zone, other, strict=True) for a, b in zip(own, its, strict=True)
    )


def distances(count: int, limits: Sequence[Limit], *, backwards: bool) -> list[Bound] | None:
    """Each time's latest value, or `backwards` its earliest, negated. By Bellman and Ford."""
    edges = [(i, j, most) if backwards else (j, i, most) for i, j, most in limits]
    found: list[Bound] = [0, *[math.inf] * (count - 1)]
    for _ in range(count + 1):
        is_settled = True
        for source, target, most in edges:
            if found[source] + most < found[target]:
                found[target], is_settled = found[source] + most, False
        if is_settled:
            return found
    return None
