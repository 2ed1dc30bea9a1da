"""Sets of times as difference-bound matrices, over whole microseconds.

Entry `[i][j]` is the most that time `i` can be after time `j`. Time 0 is now, and the last is that
of the latest step. A matrix is kept closed, so a bound that contradicts it shows at once.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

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


def within(zone: Zone | None, limits: Sequence[Limit]) -> Zone | None:
    for limit in limits:
        zone = zone and limited(zone, limit)
    return zone


def timed(trail: tuple[Any, ...] | None, late: int, wish: int | None) -> list[tuple[Any, int]]:
    """Each step as early as it can be, once step number `late` is put off as far as `wish`.

    A trail is the last step, the limits that it set on the steps' times, and the trail before it.
    """
    steps, limits = [], []
    while trail is not None:
        step, own, trail = trail
        steps.append(step)
        limits += own
    limits.reverse()
    if late and wish is not None:
        latest = distances(len(steps) + 1, limits, backwards=False)
        assert latest is not None, "a zone that is not empty has times"
        limits.append(Limit(0, late, -int(min(latest[late], wish))))
    earliest = distances(len(steps) + 1, limits, backwards=True)
    assert earliest is not None, "a zone that is not empty has times"
    return [(step, -int(time)) for step, time in zip(steps[::-1], earliest[1:], strict=True)]
