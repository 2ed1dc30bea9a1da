"""Moves trackers by an event whose time is left open, once for each way that it can matter.

In a memory, a time of 0 or less is a real one, counted from now. Any other stands for one of a
zone's times, or for the whole stretch between two of them.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

from spec_compiler.automata.alphabet import Alphabet
from spec_compiler.automata.occurrence import Occurrence, Time
from spec_compiler.model.pairings import Window
from spec_compiler.planner.timed.zones import Limit, Zone, limited

T = TypeVar("T")

_OPEN = 1 << 190
"""Beyond any real time, so that trackers put open times after real ones, and in their order."""

_PLACES = 1 << 16


def open_time(first: int, last: int) -> Time:
    return _OPEN + (last - first) * _PLACES + last


def places(time: Time) -> tuple[int, int, int]:
    """The zone's first and last time that it stands for, and how much is to be added to them."""
    if time <= 0:
        return 0, 0, time
    length, last = divmod(time - _OPEN, _PLACES)
    return last - length, last, 0


def thinned(times: Sequence[Time], most: int, *, merge: bool) -> Sequence[Time]:
    """With no more than `most` open times. It is the last but one that goes."""
    if len(times) <= most or times[-most - 1] <= 0:
        return times
    last = open_time(places(times[-2])[0], places(times[-1])[1]) if merge else times[-1]
    return [*times[:-2], last]


class Supposed(Occurrence):
    """It happens at the zone's last time. Where the zone leaves an answer open, `script` picks."""

    def __init__(
        self,
        alphabet: Alphabet,
        activity: int,
        attributes: Mapping[str, object],
        zone: Zone,
        script: list[int],
    ) -> None:
        self._place = len(zone) - 1
        super().__init__(alphabet, activity, attributes, open_time(self._place, self._place))
        self.zone = zone
        self.limits: list[Limit] = []
        self.others: list[list[int]] = []
        """The scripts for the answers that were not given."""
        self._script = script
        self._asked = 0

    def within(self, window: Window, since: Time) -> bool:
        (first, last, shift), now = places(since), self._place
        if window.least and self._is(Limit(now, first, shift + window.least - 1)):
            return False
        return self._is(Limit(now, last, shift + window.most))

    def outlasts(self, window: Window, since: Time) -> bool:
        _, last, shift = places(since)
        return self.zone[last][self._place] < -shift - window.most

    def _is(self, limit: Limit) -> bool:
        opposite = Limit(limit.earlier, limit.later, -limit.most - 1)
        yes, no = limited(self.zone, limit), limited(self.zone, opposite)
        answer = no is None
        if yes is not None and no is not None:
            if self._asked == len(self._script):
                self.others.append([*self._script, False])
                self._script.append(True)
            answer = bool(self._script[self._asked])
            self._asked += 1
        self.zone = (yes if answer else no) or self.zone
        self.limits.append(limit if answer else opposite)
        return answer


def each_way(
    alphabet: Alphabet,
    activity: int,
    attributes: Mapping[str, object],
    zone: Zone,
    effect: Callable[[Supposed], T | None],
) -> Iterator[tuple[T, Supposed]]:
    """Those ways for which there is an `effect`."""
    scripts: list[list[int]] = [[]]
    while scripts:
        event = Supposed(alphabet, activity, attributes, zone, scripts.pop())
        result = effect(event)
        scripts += event.others
        if result is not None:
            yield result, event
