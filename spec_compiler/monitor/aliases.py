"""Gives an event the names that the specification uses."""

from msgspec.structs import replace

from spec_compiler.model.specification import Specification
from spec_compiler.monitor.records import Event


def unaliased(event: Event, specification: Specification) -> Event:
    """An attribute that is given under its proper name wins over one given under an alias."""
    names = specification.attribute_aliases
    present = {name: value for name, value in event.attributes.items() if value is not None}
    attributes = {names[name]: value for name, value in present.items() if name in names}
    attributes |= {name: value for name, value in present.items() if name not in names}
    activity = specification.activity_aliases.get(event.activity or "", event.activity)
    return replace(event, activity=activity, attributes=attributes)
