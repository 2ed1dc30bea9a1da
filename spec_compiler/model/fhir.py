"""How FHIR resources become events. `worker.events.fhir` applies it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from spec_compiler.model.values import Value

RESOURCES = (
    "Observation",
    "MedicationAdministration",
    "MedicationRequest",
    "Procedure",
    "Condition",
    "AllergyIntolerance",
)


@dataclass(frozen=True, slots=True)
class CodeRule:
    activity: str | None
    """What a resource with this code is. Without it, the rule is for a component's value."""
    attribute: str | None
    """Takes the value of the observation or component, or the dose."""
    unit: str | None
    values: Mapping[str, Value]
    """What each code of a coded value stands for."""
    attributes: Mapping[str, Value]
    """Given to every such event."""


@dataclass(frozen=True)
class FhirMapping:
    case: str
    """`patient` or `encounter`."""
    rules: Mapping[tuple[str, str, str], CodeRule]
    """By resource type, system and code."""

    @cached_property
    def resources(self) -> set[str]:
        return {resource for resource, _, _ in self.rules}
