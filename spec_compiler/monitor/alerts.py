"""Decides what is news, and says it in sentences."""

from collections.abc import Sequence

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.states import Product, State
from spec_compiler.model.specification import Component, Constraint
from spec_compiler.model.times import readable
from spec_compiler.monitor.case import Position
from spec_compiler.monitor.outlook import Outlook
from spec_compiler.monitor.records import Alert
from spec_compiler.planner.results import Risk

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
    alerts += [
        _at_risk(risk, outlook.cost_best + risk.rise, compiled)
        for risk, numbers in zip(outlook.risks, outlook.risk_numbers, strict=True)
        if numbers not in before.risks
    ]
    return tuple(alerts)


def about_deadline(waiting: State, due: str, missed: bool, compiled: Compiled) -> Alert:
    component, names = compiled.components[waiting.component], compiled.alphabet.activities
    awaited = [
        names[activity] or ""
        for activity, branch in sorted(waiting.on.items())
        if any(s.distance < waiting.distance and not s.dead for s in diagrams.leaves(branch))
    ]
    what, label = " or ".join(awaited) or "The next step", _label(component)
    time = readable(due, compiled.specification.timezone)
    if missed:
        message = f"{what} was due by {time}: {label} is missed (cost {component.cost})."
        return Alert("deadline", (component.name,), message, due)
    message = f"{what} is due by {time}, for {label}."
    return Alert("due_soon", (component.name,), message, due)


def _at_risk(risk: Risk, cost: int, compiled: Compiled) -> Alert:
    components = [compiled.components[number] for number in risk.conflict]
    labels = _listed([_label(component) for component in components])
    every = {1: "", 2: " both"}.get(len(components), " all")
    activity = compiled.alphabet.activities[risk.activity] or "the next event"
    message = (
        f"If {activity} comes with {risk.when or 'another result'}, {labels} "
        f"can no longer{every} be met (best cost {cost})."
    )
    return Alert("at_risk", tuple(component.name for component in components), message)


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
