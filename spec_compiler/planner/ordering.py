"""Interleaves words and single events so that the rules' orders hold, by a topological sort."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.planner.rules import Order
from spec_compiler.planner.search import Move, Word


class Cycle(NamedTuple):
    orders: Sequence[Order]
    inevitable: bool
    """Whether no other words would help, as long as they have the same activities."""


def find_cycle(words: Collection[Word], orders: Sequence[Order]) -> Cycle | None:
    """Most often there is plainly none, since nothing has to precede what comes early."""
    while orders:
        late = 0
        for order in orders:
            late |= order.late
        for word in words:
            if word.activities & late:
                late |= word.activities
        fewer = [order for order in orders if order.early & late]
        if len(fewer) == len(orders):
            found = _Steps(words, late, orders).sorted()
            return found if isinstance(found, Cycle) else None
        orders = fewer
    return None


def interleaved(
    words: Collection[Word], used: int, orders: Sequence[Order], plain: Sequence[Move]
) -> list[Move]:
    """There must be no cycle. A `used` activity that no word has gets its `plain` event."""
    steps = _Steps(words, used, orders)
    positions = steps.sorted() if orders else range(len(steps.activities))
    assert not isinstance(positions, Cycle)
    moves = steps.moves + [plain[activity] for activity in steps.activities[len(steps.moves) :]]
    return [moves[position] for position in positions]


class _Steps:
    """The words end to end, then the other activities; and what has to come before each step."""

    def __init__(self, words: Collection[Word], used: int, orders: Sequence[Order]) -> None:
        self.moves: list[Move] = []
        self._before: list[list[tuple[int, Order | None]]] = []
        for word in words:
            if word.activities & used:
                start = len(self.moves)
                self.moves += word.moves
                self._before.append([])
                self._before += [[(n, None)] for n in range(start, len(self.moves) - 1)]
                used &= ~word.activities
        self.activities = [move.activity for move in self.moves]
        # Only what has to start before something else can gain from occurring twice.
        twice = 0
        for order in orders:
            twice |= order.early if order.early_is_first else 0
        for activity in diagrams.bits(used):
            self.activities.append(activity)
            self._before.append([])
            if twice >> activity & 1:
                self._before.append([(len(self.activities) - 1, None)])
                self.activities.append(activity)
        if orders:
            self._add(orders)

    def _add(self, orders: Sequence[Order]) -> None:
        last = {activity: position for position, activity in enumerate(self.activities)}
        for order in orders:
            early, late = order.early.bit_length() - 1, order.late.bit_length() - 1
            self._before[self.activities.index(late) if order.late_is_first else last[late]].append(
                (self.activities.index(early) if order.early_is_first else last[early], order)
            )

    def sorted(self) -> list[int] | Cycle:
        """Depth first, so that a step leaves its place only for one that has to wait for it."""
        done: dict[int, None] = {}
        for root in range(len(self._before)):
            path: list[tuple[int, Order | None]] = [] if root in done else [(root, None)]
            entered = {root}
            while path:
                for edge in self._before[path[-1][0]]:
                    if edge[0] not in done:
                        if edge[0] in entered:
                            start = [position for position, _ in path].index(edge[0])
                            return self._cycle([*path[start + 1 :], edge])
                        entered.add(edge[0])
                        path.append(edge)
                        break
                else:
                    done[path.pop()[0]] = None
        return list(done)

    def _cycle(self, edges: list[tuple[int, Order | None]]) -> Cycle:
        orders = [order for _, order in edges if order]
        # Each order waits for the next. That holds in any trace if they meet in one activity,
        # unless it is the last occurrence that waits and the first that is waited for.
        inevitable = all(
            one.early == other.late and (other.late_is_first or not one.early_is_first)
            for one, other in zip(orders, [*orders[1:], orders[0]], strict=True)
        )
        return Cycle(orders, inevitable)
