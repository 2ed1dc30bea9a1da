"""Reads a history without changing it."""

from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

from spec_compiler.monitor.case import CaseState
from spec_compiler.monitor.history.entries import Entry, Told, items_in
from spec_compiler.monitor.history.pages import EMPTY_SHELF
from spec_compiler.monitor.history.reviser import Reviser


class Timeline(NamedTuple):
    items: list[Entry | Told]
    """In the order of time."""
    is_whole: bool


def timeline(state: CaseState, count: int) -> Timeline:
    """The latest `count` items, or a few more."""
    if (history := state.history) is None:
        return Timeline([], True)
    items: list[Entry | Told] = []
    number = history.open
    while number >= history.first and len(items) < count:
        items[:0] = items_in(history.page(number, state.shelf or EMPTY_SHELF).body)
        number -= 1
    return Timeline(sorted(items, key=attrgetter("time")), number < 0)


def beginnings(reviser: Reviser, state: CaseState) -> Iterator[tuple[int, CaseState | None]]:
    """The pages on which an episode begins, the latest first, each with the closed case before."""
    history, shelf = reviser.opened(state)
    for number in range(history.open, history.first - 1, -1):
        if not (opening := history.page(number, shelf).opening):
            yield number, None
        elif (before := reviser.desk.codec.unpack(opening)).closed:
            yield number, before
