"""Picks the open cases that stand worst, without unpacking the others."""

from collections import Counter
from collections.abc import Collection, Iterator
from heapq import merge, nlargest
from itertools import islice

from worker.stream.cases.ranks import has_overdue, has_timer, place_of, rank_of
from worker.stream.cases.table import Shard, StoredCase


def worst_cases(shards: Collection[Shard], count: int) -> dict[bytes, StoredCase]:
    overdue = (
        (place_of(rank), key, shard.open[key])
        for shard in shards
        for key, rank in shard.overdue.items()
    )
    found = {key: StoredCase.unpack(value) for _, key, value in nlargest(count, overdue)}
    found |= _worst_of_the_rest(shards, count)
    return dict(nlargest(count, found.items(), key=lambda each: place_of(each[1].rank)))


def _worst_of_the_rest(shards: Collection[Shard], count: int) -> dict[bytes, StoredCase]:
    """The counts say which ranks make the list, so the search stops once it has them.

    Of cases that stand alike, those whose timer comes first are taken.
    """
    held: Counter[bytes] = Counter()
    for shard in shards:
        held.update({rank: n for rank, n in shard.ranks.items() if not has_overdue(rank)})
    ranked = (rank for rank in sorted(held, reverse=True) for _ in range(held[rank]))
    listed = list(islice(ranked, count))
    by_timer = ((key, value) for _, key, value in merge(*map(_timed_cases, shards)))
    latest_first = (case for shard in shards for case in reversed(shard.open.items()))
    timed = Counter(rank for rank in listed if has_timer(rank))
    return _pick(timed, by_timer) | _pick(Counter(listed) - timed, latest_first)


def _timed_cases(shard: Shard) -> Iterator[tuple[int, bytes, bytes]]:
    return ((time, key, shard.open[key]) for time, key in shard.timers)


def _pick(wanted: Counter[bytes], cases: Iterator[tuple[bytes, bytes]]) -> dict[bytes, StoredCase]:
    left, found = dict(wanted), {}
    for key, value in cases if left else ():
        if (rank := rank_of(value)) in left:
            found[key] = StoredCase.unpack(value)
            if still_wanted := left.pop(rank) - 1:
                left[rank] = still_wanted
            elif not left:
                break
    return found
