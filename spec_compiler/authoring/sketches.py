"""What `check` draws: shapes and the lines between them, with no positions yet."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from spec_compiler.automata.dfa import closure
from spec_compiler.model.nets import Net, Transition
from spec_compiler.model.specification import Component, Specification

_CONFLICTS_TOGETHER = 12

Names = tuple[str, ...]


class Shape(NamedTuple):
    kind: Literal["place", "end", "step", "silent", "guideline", "rule", "conflict"]
    title: str
    notes: Sequence[str] = ()


class Link(NamedTuple):
    source: int
    target: int
    label: str = ""


class Sketch(NamedTuple):
    shapes: list[Shape]
    links: list[Link]


def net_sketches(specification: Specification) -> Iterator[tuple[Component, Sketch]]:
    for component in specification.components:
        for part in component.model.parts:
            if isinstance(part, Net):
                yield component, _of_net(part)


def _of_net(net: Net) -> Sketch:
    """The places where it starts come first, so that a loop is drawn as the way back."""
    order = sorted(range(len(net.places)), key=lambda place: not net.initial[place])
    position = {place: i for i, place in enumerate(order)}
    shapes = [
        Shape(
            "end" if any(marking[place] for marking in net.finals) else "place",
            {0: "", 1: "\u25cf"}.get(net.initial[place], str(net.initial[place])),
        )
        for place in order
    ]
    links = []
    for step, transition in enumerate(net.transitions, start=len(shapes)):
        shapes.append(_of_transition(transition))
        links += [Link(position[p], step, str(n) * (n > 1)) for p, n in transition.consumes]
        links += [Link(step, position[p], str(n) * (n > 1)) for p, n in transition.produces]
    return Sketch(shapes, links)


def _of_transition(transition: Transition) -> Shape:
    notes = [f"if {transition.guard_text}"] if transition.guard_text else []
    notes += [f"records {', '.join(sorted(transition.writes))}"] if transition.writes else []
    if transition.activity is None:
        return Shape("silent", "", notes)
    return Shape("step", transition.activity, notes)


def clash_sketches(
    specification: Specification, conflicts: Sequence[Names]
) -> Iterator[tuple[dict[int, Names], Sketch]]:
    """A few conflicts that share components at a time, each by a number of its own."""
    by_name = {component.name: component for component in specification.components}
    number = 0
    for group in _linked(conflicts):
        for first in range(0, len(group), _CONFLICTS_TOGETHER):
            shown = dict(enumerate(group[first : first + _CONFLICTS_TOGETHER], start=number + 1))
            number += len(shown)
            yield shown, _of_conflicts(shown, by_name)


def _linked(conflicts: Sequence[Names]) -> Iterator[list[Names]]:
    having: dict[str, list[Names]] = {}
    for conflict in conflicts:
        for name in conflict:
            having.setdefault(name, []).append(conflict)
    position = {conflict: i for i, conflict in enumerate(conflicts)}
    done: set[str] = set()
    for name in having:
        if name not in done:
            names = closure([name], lambda n: [other for each in having[n] for other in each])
            done |= names
            yield sorted({each for n in names for each in having[n]}, key=position.__getitem__)


def _of_conflicts(conflicts: dict[int, Names], by_name: dict[str, Component]) -> Sketch:
    """Nets stand on one side of the conflicts, and rules on the other."""
    names = dict.fromkeys(name for conflict in conflicts.values() for name in conflict)
    position = {name: i for i, name in enumerate(names)}
    shapes, links = [_of_component(by_name[name]) for name in names], []
    for number, conflict in conflicts.items():
        for each in map(position.__getitem__, conflict):
            ends = (each, len(shapes))
            links.append(Link(*ends) if shapes[each].kind == "guideline" else Link(ends[1], each))
        shapes.append(Shape("conflict", str(number)))
    return Sketch(shapes, links)


def _of_component(component: Component) -> Shape:
    notes = [*filter(None, [component.description]), f"cost {component.cost}"]
    is_net = isinstance(component.model.parts[0], Net)
    return Shape("guideline" if is_net else "rule", component.name, notes)
