"""Gives a sketch's shapes their positions, in layers, and finds a way for each line."""

import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple
from unicodedata import east_asian_width

from graph_layout import SugiyamaLayout

from spec_compiler.internal import Shape, Sketch
from worker.text import plain

LINE_HEIGHT = 16

_LETTER, _SMALL_LETTER = 8.4, 7.0
"""Wide enough for most fonts: only the browser knows the true width."""
_LETTERS_A_LINE, _MOST_LINES = 26, 5
_CIRCLES = {"place": 22, "end": 22, "conflict": 34}
_PADDING, _GAP, _MARGIN = 8, 18, 6

Point = tuple[float, float]
"""Across the layers' width, then along from layer to layer."""


class Box(NamedTuple):
    shape: Shape
    lines: list[tuple[str, bool]]
    """Each with whether it belongs to the title."""
    x: float
    y: float
    width: float
    height: float


class Line(NamedTuple):
    path: str
    label: str
    x: float
    y: float


class Picture(NamedTuple):
    boxes: list[Box]
    lines: list[Line]
    width: float
    height: float


def laid_out(sketch: Sketch, *, sideways: bool = False) -> Picture:
    """From the top down, or from left to right."""

    def turned(point: Point) -> Point:
        return (point[1], point[0]) if sideways else point

    texts = list(map(_text, sketch.shapes))
    sizes = [_size(shape, lines) for shape, lines in zip(sketch.shapes, texts, strict=True)]
    cells, routes = _layered(sketch)
    grid = _Grid(dict(zip(cells, map(turned, sizes), strict=True)), routes, 70 if sideways else 36)
    boxes = [
        Box(shape, lines, *turned(grid.centre(cell)), *size)
        for shape, lines, cell, size in zip(sketch.shapes, texts, cells, sizes, strict=True)
    ]
    lines = []
    for link, route in zip(sketch.links, routes, strict=True):
        points = [turned(each) for each in grid.course(route)]
        first, *rest = [f"{x:.1f},{y:.1f}" for x, y in points]
        lines.append(Line(f"M{first} C{' '.join(rest)}", link.label, *points[4]))
    return Picture(boxes, lines, *turned(grid.size))


def _text(shape: Shape) -> list[tuple[str, bool]]:
    return [
        (line, not position)
        for position, text in enumerate((shape.title, *shape.notes))
        for line in textwrap.wrap(
            plain(text), _LETTERS_A_LINE, max_lines=_MOST_LINES, placeholder=" \u2026"
        )
    ]


def _size(shape: Shape, lines: Sequence[tuple[str, bool]]) -> Point:
    if shape.kind in _CIRCLES:
        return _CIRCLES[shape.kind], _CIRCLES[shape.kind]
    widths = [
        sum(1 + (east_asian_width(letter) in "WF") for letter in text)
        * (_LETTER if is_title else _SMALL_LETTER)
        for text, is_title in lines
    ]
    return max(widths, default=12) + 2 * _PADDING, len(lines) * LINE_HEIGHT + _PADDING * 1.5


def _layered(sketch: Sketch) -> tuple[list[Point], list[list[Point]]]:
    """Sugiyama's method on shapes of no size: the cell of each, and those that each link passes."""
    layout = SugiyamaLayout(
        nodes=[{} for _ in sketch.shapes],
        links=[{"source": link.source, "target": link.target} for link in sketch.links],
        size=(1e9, 1e9),  # or it would squeeze them in
    )
    layout.run(center_graph=False)
    cells, bends = [(node.x, node.y) for node in layout.nodes], layout.edge_bends
    return cells, [
        [cells[a], *(bends.get((a, b)) or bends.get((b, a), [])[::-1]), cells[b]]
        for a, b, _ in sketch.links
    ]


class _Grid:
    """Spaces the cells by what stands in them. Those that were in line stay so."""

    def __init__(self, sizes: dict[Point, Point], routes: list[list[Point]], gap: float) -> None:
        self._sizes = {cell: (0.0, 0.0) for route in routes for cell in route} | sizes
        self._depths: dict[float, float] = defaultdict(float)
        for (_, layer), (_, depth) in self._sizes.items():
            self._depths[layer] = max(self._depths[layer], depth)
        self._along: dict[float, float] = {}
        end = _MARGIN - gap
        for layer in sorted(self._depths):
            self._along[layer] = end + gap + self._depths[layer] / 2
            end += gap + self._depths[layer]

        # Packed to one side, a fork would lean to it.
        left, right = self._packed(reverse=False), self._packed(reverse=True)
        middle = {column: (left[column] - right[column]) / 2 for column in left}
        edges = [middle[c[0]] + side * s[0] / 2 for c, s in self._sizes.items() for side in (-1, 1)]
        self._across = {column: x - min(edges) + _MARGIN for column, x in middle.items()}
        self.size = max(edges) - min(edges) + 2 * _MARGIN, end + _MARGIN

        self._neighbours: dict[Point, set[Point]] = defaultdict(set)
        for a, b in (pair for route in routes for pair in pairwise(route)):
            self._neighbours[a].add(b)
            self._neighbours[b].add(a)

    def centre(self, cell: Point) -> Point:
        return self._across[cell[0]], self._along[cell[1]]

    def course(self, route: Sequence[Point]) -> Iterator[Point]:
        """A start, then cubic curves. They bend only between layers, so they cross no shape."""
        onwards = 1 if route[-1][1] > route[0][1] else -1
        for position, (a, b) in enumerate(pairwise(route)):
            start, end = self._port(a, b, onwards), self._port(b, a, -onwards)
            leaving = start[0], self._along[a[1]] + onwards * self._depths[a[1]] / 2
            # The last bit is straight, for the arrowhead.
            arriving = end[0], self._along[b[1]] - onwards * (self._depths[b[1]] / 2 + _MARGIN)
            midway = (leaving[1] + arriving[1]) / 2
            yield from [start] * (not position)
            yield from (start, leaving, leaving)
            yield from ((start[0], midway), (end[0], midway), arriving)
            yield from (arriving, arriving, end)

    def _packed(self, *, reverse: bool) -> dict[float, float]:
        """How far each column is from the first, when all are as close as they can be."""
        columns: dict[float, list[Point]] = defaultdict(list)
        for cell in sorted(self._sizes, reverse=reverse):
            columns[cell[0]].append(cell)
        distances, taken, distance = {}, dict[float, float](), 0.0
        for column, cells in columns.items():
            fitting = [taken[c[1]] + self._sizes[c][0] / 2 for c in cells if c[1] in taken]
            distances[column] = distance = max([distance, *fitting])
            taken |= {c[1]: distance + self._sizes[c][0] / 2 + _GAP for c in cells}
        return distances

    def _port(self, cell: Point, other: Point, side: int) -> Point:
        """Where the line to `other` meets this cell's shape. Those of one side are spread out."""
        (x, y), (width, depth) = self.centre(cell), self._sizes[cell]
        same_side = sorted(each for each in self._neighbours[cell] if each[1] == other[1])
        step = min(12, 0.6 * width / len(same_side))
        return x + step * (same_side.index(other) - (len(same_side) - 1) / 2), y + side * depth / 2
