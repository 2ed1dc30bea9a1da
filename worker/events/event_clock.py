"""What time it is, going by events of which a few may have stray timestamps."""

from collections.abc import Iterable
from heapq import nlargest

WITNESSES = 3
"""So many cases can move the clock by any amount. Fewer do if they are most of all there are."""


def believed(times: Iterable[int], max_leap: int) -> int | None:
    """The latest of the cases' times that is within `max_leap` of what enough have reached."""
    latest = nlargest(2 * WITNESSES - 1, times)
    if not latest:
        return None
    reached = latest[len(latest) // 2]
    return next(time for time in latest if time <= reached + max_leap)
