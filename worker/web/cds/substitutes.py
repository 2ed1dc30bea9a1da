"""Finds what does an order's job without its harm, and writes the order for it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler import Recommendation
from spec_compiler.internal import ANY, CodeRule, FhirMapping, Value, display_of, system_named
from worker.events.fhir.drugs import drug_of
from worker.events.fhir.elements import Json
from worker.web.cds.calls import Call, Order
from worker.web.cds.trial import Trial

_KIND = "MedicationRequest"


class Substitute(NamedTuple):
    name: str
    system: str
    code: str

    def resource(self, instead_of: Json, call: Call) -> Json:
        """It has no dose: that of one drug says nothing of another's."""
        drug = {"coding": [{"system": self.system, "code": self.code}]}
        is_r5 = "medication" in instead_of
        return {
            "resourceType": _KIND,
            "status": "draft",
            "intent": "order",
            "subject": {"reference": f"Patient/{call.patient_id}"},
            **{name: instead_of[name] for name in ("encounter", "context") if instead_of.get(name)},
            **({"medication": {"concept": drug}} if is_r5 else {"medicationCodeableConcept": drug}),
        }


def substitutes(order: Order, trial: Trial, mapping: FhirMapping) -> list[Substitute]:
    """What is recommended in the order's absence, for a component that the order would meet."""
    if order.is_stop or order.draft.resource["resourceType"] != _KIND:
        return []
    without = trial.without(order)
    advice = list(without.recommended)
    if order.ending is not None:  # the order itself may be all that shows the need
        advice += trial.then(trial.after, order.ending).recommended
    found: dict[str, Substitute] = {}
    for each in advice:
        served = [name for name in each.because if not trial.after.is_unmet(name)]
        if not served or each.not_before or each.unchecked:
            continue
        if not (coded := next(_coded(each, order, mapping), None)):
            continue
        substitute, labels = coded
        if display := display_of(trial.monitor, substitute.code):
            substitute = substitute._replace(name=display)
        if substitute.code in found or labels.items() <= order.event.attributes.items():
            continue
        patient = {
            k: v for k, v in order.event.attributes.items() if k in (mapping.age, mapping.sex)
        }
        event = replace(order.event, activity=each.activity, attributes=patient | labels)
        outcome = trial.then(without, event)
        if not outcome.harms and not all(map(outcome.is_unmet, served)):
            found[substitute.code] = substitute
    return list(found.values())


def _coded(
    advice: Recommendation, order: Order, mapping: FhirMapping
) -> Iterator[tuple[Substitute, dict[str, Value]]]:
    """The mapping, read backwards. Each comes with the attributes that it would give."""
    for system, code, rule in _codes(advice, order, mapping):
        labels = {**rule.attributes, **({rule.code_as: code} if rule.code_as else {})}
        not_chosen = (rule.attribute, mapping.age, mapping.sex)
        wanted = {name: value for name, value in advice.example.items() if name not in not_chosen}
        if _folded(wanted).items() <= _folded(labels).items():
            names = [each for each in rule.attributes.values() if isinstance(each, str)]
            named = f"the drug with code {code}" if rule.code_as else rule.activity
            yield Substitute(" ".join(names) or named or code, system, code), labels


def _codes(
    advice: Recommendation, order: Order, mapping: FhirMapping
) -> Iterator[tuple[str, str, CodeRule]]:
    for (kind, system, code), rule in mapping.rules.items():
        if (kind, rule.activity) == (_KIND, advice.activity):
            yield system_named(system), code, rule
    own = drug_of(order.draft.resource, mapping.harmless).product.codes
    for code in map(str, advice.example.values()):
        for each in mapping.of_classes(_KIND, code):
            # A class that names no system is in that of its member which was ordered.
            ordered = (c.system for c in own if each in mapping.of_classes(_KIND, c.code))
            system = next(ordered, ANY) if each.system == ANY else each.system
            if system != ANY and each.rule.activity == advice.activity and each.rule.code_as:
                yield system, code, each.rule


def _folded(values: Mapping[str, Value]) -> dict[str, str]:
    return {name: str(value).casefold() for name, value in values.items()}
