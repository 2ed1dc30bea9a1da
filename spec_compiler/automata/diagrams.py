"""Ordered, reduced decision diagrams: functions of an event that never list its values.

A variable is a number, and its values are the bits of a mask. A diagram is a `Node`, or else a
leaf, which is any hashable value. Equal functions are the same object, so `==` and hashing cost
the same at any size. A diagram with the leaves 0 and 1 is a `Region`: a set of events.

Leaves are never `True` or `False`: those equal 1 and 0, and would share their nodes.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, Generic, TypeAlias, TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T", bound=Hashable)
U = TypeVar("U", bound=Hashable)
V = TypeVar("V", bound=Hashable)

MAX_NODES = 50_000


class TooLargeError(Exception):
    """A diagram or an automaton grew past its limit. The compiler adds whose it was."""


class Node(Generic[T]):
    """A test of one variable. The masks of its edges are disjoint, and cover every value."""

    __slots__ = ("__weakref__", "edges", "variable")

    def __init__(self, variable: int, edges: tuple[tuple[int, Diagram[T]], ...]) -> None:
        self.variable = variable
        self.edges = edges


Diagram: TypeAlias = Node[T] | T
Region: TypeAlias = Node[int] | int

_NODES: WeakValueDictionary[Hashable, Node[Any]] = WeakValueDictionary()


def node(variable: int, edges: Iterable[tuple[int, Diagram[T]]]) -> Diagram[T]:
    masks: dict[Diagram[T], int] = {}
    for mask, child in edges:
        if mask:
            masks[child] = masks.get(child, 0) | mask
    if len(masks) == 1:
        return next(iter(masks))
    ordered = tuple(sorted(zip(masks.values(), masks, strict=True), key=_lowest_bit))
    # Python gives all powers of two only 61 hashes, which the lengths make up for.
    key = (variable, ordered, ordered[1][0].bit_length(), ordered[-1][0].bit_length())
    if (found := _NODES.get(key)) is None:
        found = _NODES[key] = Node(variable, ordered)
    return found


def _lowest_bit(edge: tuple[int, object]) -> int:
    return edge[0] & -edge[0]


def switch(variable: int) -> Region:
    """A variable with the two values no and yes."""
    return node(variable, ((0b01, 0), (0b10, 1)))


def bits(mask: int) -> Iterator[int]:
    """The positions of the set bits, lowest first."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def _apply(operands: tuple[Any, ...], shortcut: Callable[..., Any]) -> Any:
    """Walks the operands in step, until `shortcut` returns something other than `None`."""
    done: dict[tuple[Any, ...], Any] = {}

    def walk(current: tuple[Any, ...]) -> Any:
        result = shortcut(*current)
        if result is None and (result := done.get(current)) is None:
            variable = min([each.variable for each in current if type(each) is Node])
            branches: list[tuple[int, tuple[Any, ...]]] = [(-1, ())]
            for each in current:
                tests = type(each) is Node and each.variable == variable
                branches = [
                    (shared, (*children, child))
                    for mask, children in branches
                    for other, child in (each.edges if tests else ((-1, each),))
                    if (shared := mask & other)
                ]
            result = node(variable, [(mask, walk(children)) for mask, children in branches])
            done[current] = result
            if len(done) > MAX_NODES:
                raise TooLargeError(f"one of its steps has more than {MAX_NODES:,} branches")
        return result

    return walk(operands)


def combine(function: Callable[[T, U], V], left: Diagram[T], right: Diagram[U]) -> Diagram[V]:
    """Applies `function` to the pair of leaves that each event reaches."""

    def shortcut(a: Any, b: Any) -> V | None:
        return None if type(a) is Node or type(b) is Node else function(a, b)

    result: Diagram[V] = _apply((left, right), shortcut)
    return result


def choose(region: Region, inside: Diagram[T], outside: Diagram[T]) -> Diagram[T]:
    result: Diagram[T] = _apply((region, inside, outside), _chosen)
    return result


def _chosen(region: Region, inside: object, outside: object) -> object:
    if type(region) is not Node:
        return inside if region else outside
    if inside == outside:
        return inside
    return region if inside == 1 and outside == 0 else None


def both(left: Region, right: Region) -> Region:
    return choose(left, right, 0)


def either(left: Region, right: Region) -> Region:
    return choose(left, 1, right)


def intersection(regions: Sequence[Region]) -> Region:
    result: Region = 1
    # From the right, each step adds a node on top instead of rebuilding all below it.
    for region in reversed(regions):
        result = both(region, result)
    return result


def union(regions: Sequence[Region]) -> Region:
    result: Region = 0
    for region in reversed(regions):
        result = either(region, result)
    return result


def complement(region: Region) -> Region:
    return choose(region, 0, 1)


def transform(
    diagram: Diagram[T], function: Callable[[Any], U], cut: int | None = None
) -> Diagram[U]:
    """Applies `function` to each leaf. Nodes from the variable `cut` on count as leaves."""
    done: dict[Any, Diagram[U]] = {}

    def walk(current: Any) -> Diagram[U]:
        if current not in done:
            if type(current) is Node and (cut is None or current.variable < cut):
                edges = [(mask, walk(child)) for mask, child in current.edges]
                done[current] = node(current.variable, edges)
            else:
                done[current] = function(current)
        return done[current]

    return walk(diagram)


def substitute(diagram: Diagram[T], meaning: Callable[[int], Region | None]) -> Diagram[T]:
    """Replaces each `switch` variable that has a meaning by that meaning."""
    done: dict[Node[T], Diagram[T]] = {}

    def walk(current: Diagram[T]) -> Diagram[T]:
        if not isinstance(current, Node):
            return current
        if current not in done:
            region = meaning(current.variable)
            if region is None:
                result: Diagram[T] = current.edges[0][1]
                everything = sum(mask for mask, _ in current.edges)
                for mask, child in current.edges:
                    values = node(current.variable, ((mask, 1), (everything ^ mask, 0)))
                    result = choose(values, walk(child), result)
                done[current] = result
            else:
                (_, no), (_, yes) = current.edges
                done[current] = choose(region, walk(yes), walk(no))
        return done[current]

    return walk(diagram)


def whatever(region: Region, forgotten: Container[int]) -> Region:
    """The events that some values of the `forgotten` variables would put in `region`."""
    return _eliminate(region, forgotten, lambda test, walk: union([walk(c) for _, c in test.edges]))


def fixed(region: Region, values: Mapping[int, int]) -> Region:
    """What is left to test once these variables have these values."""
    return _eliminate(region, values, lambda test, walk: walk(follow(test, values[test.variable])))


def _eliminate(
    region: Region,
    chosen: Container[int],
    instead: Callable[[Node[int], Callable[[Region], Region]], Region],
) -> Region:
    @cache
    def walk(current: Region) -> Region:
        if not isinstance(current, Node):
            return current
        if current.variable in chosen:
            return instead(current, walk)
        return node(current.variable, [(mask, walk(child)) for mask, child in current.edges])

    return walk(region)


def evaluate(diagram: Diagram[T], values: Mapping[int, int]) -> T:
    """The leaf for `values`, a bit for each variable. A variable left out has its first value."""
    while isinstance(diagram, Node):
        diagram = follow(diagram, values.get(diagram.variable, 1))
    return diagram


def follow(test: Node[T], bit: int) -> Diagram[T]:
    for mask, child in test.edges:
        if mask & bit:
            return child
    raise AssertionError("a node's edges cover every value")


def parts(diagram: Diagram[T]) -> list[Diagram[T]]:
    """Every node and leaf once, in an order that depends on the function alone."""
    found: list[Diagram[T]] = [diagram]
    seen = {diagram}
    for current in found:
        if isinstance(current, Node):
            for _, child in current.edges:
                if child not in seen:
                    seen.add(child)
                    found.append(child)
    return found


def leaves(diagram: Diagram[T]) -> list[T]:
    if not isinstance(diagram, Node):
        return [diagram]
    return [part for part in parts(diagram) if not isinstance(part, Node)]


def variables(diagram: Diagram[T]) -> set[int]:
    return {part.variable for part in parts(diagram) if isinstance(part, Node)}


def split(region: Region, diagram: Diagram[T]) -> tuple[tuple[T, Region], ...]:
    """Each leaf that some event in `region` reaches, with the events that do."""
    pieces = ((leaf, both(region, reaching(diagram, leaf))) for leaf in leaves(diagram))
    return tuple((leaf, piece) for leaf, piece in pieces if piece)


def reaching(diagram: Diagram[T], leaf: T) -> Region:
    return transform(diagram, lambda other: int(other == leaf))


def first_member(region: Region) -> dict[int, int]:
    """The values, as for `evaluate`, of the first event in a region that is not empty."""
    values = {}
    while isinstance(region, Node):
        variable = region.variable
        mask, region = next(edge for edge in region.edges if edge[1])
        values[variable] = mask & -mask
    return values
