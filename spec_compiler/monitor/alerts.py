"""Decides what is news, and says it in sentences."""

from collections.abc import Sequence

from spec_compiler.automata.compiler import Compiled
from spec_compiler.model.specification import Component, Constraint
from spec_compiler.monitor.case import Position
from spec_compiler.monitor.outlook import Outlook
from spec_compiler.monitor.records import Alert
from spec_compiler.planner.search import Product

_CONSTRAINTS_NAMED = 3


def news(
    before: Position, product: Product, outlook: Outlook, compiled: Compiled, *, closing: bool
) -> tuple[Alert, ...]:
    alerts = [
        _violation(component, product, compiled, closing)
        for component in outlook.lost
        if component not in before.lost
    ]
    if outlook.conflict_numbers != before.conflicts:
        alerts += [
            _conflict([compiled.components[number] for number in conflict])
            for conflict in outlook.conflict_numbers
            if not any(map(set(conflict).issubset, before.conflicts))
        ]
    return tuple(alerts)


def _violation(number: int, product: Product, compiled: Compiled, closing: bool) -> Alert:
    component, slots = compiled.components[number], compiled.slots[number]
    what = "was not met when the case closed" if closing else "can no longer be met"
    broken = []
    if len(slots) > 1:
        moved = {state.slot: state for state in product}
        for slot, part in zip(slots, component.model.parts, strict=True):
            state = moved.get(slot, compiled.automata[slot][0])
            if isinstance(part, Constraint) and (state.dead or (closing and not state.accepting)):
                broken.append(part.name)
    if len(broken) > _CONSTRAINTS_NAMED:
        broken[_CONSTRAINTS_NAMED:] = [f"{len(broken) - _CONSTRAINTS_NAMED} more"]
    detail = f" Broken: {_listed(broken)}." if broken else ""
    message = f"{_label(component)} {what} (cost {component.cost}).{detail}"
    return Alert("violation", (component.name,), message)


def _conflict(components: Sequence[Component]) -> Alert:
    labels = _listed([_label(component) for component in components])
    if len(components) == 1:
        message = f"{labels} cannot be met by any way in which this case can go on."
    else:
        every = "both" if len(components) == 2 else "all"
        message = f"{labels} can no longer {every} be met: one of them has to be given up."
    return Alert("conflict", tuple(component.name for component in components), message)


def _label(component: Component) -> str:
    if component.description is None:
        return component.name
    return f'"{component.description}" ({component.name})'


def _listed(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
