"""How the codes of FHIR and HL7 v2 feeds become events. `worker.events.feeds` applies it."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property, lru_cache
from typing import Any

from spec_compiler.model.values import Value

DRUGS = ("MedicationAdministration", "MedicationRequest", "MedicationStatement")
RESOURCES = (
    "Observation",
    *DRUGS,
    "Procedure",
    "Condition",
    "AllergyIntolerance",
    "Encounter",
    "DiagnosticReport",
)
SEGMENTS = ("OBX", "RXA", "RXE", "RXO", "DG1", "AL1", "IAM", "PR1", "OBR")

ANY = ""
"""For the system or the code of a rule."""

# Each system's URL, then its OID and its names in HL7 v2.
_SYSTEMS = {
    "http://www.nlm.nih.gov/research/umls/rxnorm": "2.16.840.1.113883.6.88 RXNORM RXN",
    "http://loinc.org": "2.16.840.1.113883.6.1 LN LOINC",
    "http://snomed.info/sct": "2.16.840.1.113883.6.96 SCT SNOMEDCT",
    "http://hl7.org/fhir/sid/ndc": "2.16.840.1.113883.6.69 NDC",
    "http://www.whocc.no/atc": "2.16.840.1.113883.6.73 WC ATC",
    "http://hl7.org/fhir/sid/cvx": "2.16.840.1.113883.12.292 CVX",
    "http://hl7.org/fhir/sid/icd-10": "2.16.840.1.113883.6.3 I10",
    "http://hl7.org/fhir/sid/icd-10-cm": "2.16.840.1.113883.6.90 I10C",
    "http://www.ama-assn.org/go/cpt": "2.16.840.1.113883.6.12 C4",
    "http://unitsofmeasure.org": "2.16.840.1.113883.6.8 UCUM",
    "http://terminology.hl7.org/CodeSystem/v3-ActCode": (
        "2.16.840.1.113883.5.4 http://hl7.org/fhir/v3/ActCode"
    ),
}


def _bare(system: str) -> str:
    return re.sub(r"^(https?://|urn:oid:)", "", system.strip().casefold()).rstrip("/")


_URLS = {_bare(name): url for url, names in _SYSTEMS.items() for name in (url, *names.split())}


@lru_cache(maxsize=256)
def system_named(name: str) -> str:
    """One name for a well-known code system, however a feed spells it."""
    return _URLS.get(_bare(name), name.strip())


def is_well_known(system: str) -> bool:
    return system in _SYSTEMS


def _later(**default: Any) -> Any:
    """A field that is no part of a fingerprint until it is used."""
    return field(repr=False, kw_only=True, **default)


def _later_fields(value: Any) -> Iterator[tuple[str, object]]:
    for each in fields(value):
        default = each.default if each.default_factory is MISSING else each.default_factory()
        if not each.repr and each.compare and getattr(value, each.name) != default:
            yield each.name, getattr(value, each.name)


@dataclass(frozen=True, slots=True)
class CodeRule:
    activity: str | None
    """What something with this code is. Without it, the rule is for a component's value."""
    attribute: str | None
    """Takes the value of the observation or component, or the dose."""
    unit: str | None
    values: Mapping[str, Value]
    """What each code of a coded value stands for."""
    attributes: Mapping[str, Value]
    """Given to every such event."""
    code_as: str | None = _later(default=None)
    """The attribute that takes the code."""
    ended: str | None = _later(default=None)
    """The activity for when it is stopped, held, completed or resolved."""
    factors: Mapping[str, float] = _later(default_factory=dict)
    """By what a value in each other unit is multiplied, where only the substance can say."""


@dataclass(frozen=True, slots=True)
class ClassRule:
    kind: str
    system: str
    name: str
    members: tuple[str, ...]
    """Case-folded."""
    rule: CodeRule


@dataclass(frozen=True)
class CodeMapping:
    case: str
    """`patient`, or else one stay of theirs."""
    rules: Mapping[tuple[str, str, str], CodeRule]
    """By kind, which is a resource type or a segment, and by system and code as written."""
    classes: tuple[ClassRule, ...] = _later(default=())
    identifier: str | None = _later(default=None)
    """The system or authority whose identifier of a patient is the case id."""
    age: str | None = _later(default=None)
    sex: str | None = _later(default=None)
    """The attributes that take them."""
    revises: bool = _later(default=False, compare=False)
    """Whether an event can be replaced and retracted, as in continuous mode."""
    expected: Mapping[str, Collection[str]] = _later(default_factory=dict, compare=False)
    """The texts that the components compare each attribute with, case-folded."""

    @cached_property
    def systems(self) -> Mapping[str, set[str]]:
        """For each kind that is mapped, those that its rules name."""
        found: dict[str, set[str]] = {}
        for kind, system in (*self._exact_keys, *((c.kind, c.system) for c in self.classes)):
            found.setdefault(kind, set()).add(system_named(system))
        return found

    def exact(self, kind: str, code: str) -> Mapping[str, CodeRule]:
        """By system."""
        return self._by_code.get((kind, code), {})

    def of_classes(self, kind: str, code: str) -> Collection[ClassRule]:
        return self._by_member.get((kind, code.casefold()), ())

    def all_rules(self) -> Iterator[tuple[str, CodeRule]]:
        """Each with what it is for, in words."""
        yield from ((f"{kind} {code}".strip(), r) for (kind, _, code), r in self.rules.items())
        yield from ((f"{each.kind} {each.name}", each.rule) for each in self.classes)

    def fingerprinted(self) -> list[object]:
        """What its `repr` leaves out."""
        of_rules = [(n, *x) for n, (_, r) in enumerate(self.all_rules()) for x in _later_fields(r)]
        return [*_later_fields(self), *of_rules]

    @property
    def _exact_keys(self) -> Iterator[tuple[str, str]]:
        return ((kind, system) for kind, system, _ in self.rules)

    @cached_property
    def _by_code(self) -> dict[tuple[str, str], dict[str, CodeRule]]:
        found: dict[tuple[str, str], dict[str, CodeRule]] = {}
        for (kind, system, code), rule in self.rules.items():
            found.setdefault((kind, code), {})[system_named(system)] = rule
        return found

    @cached_property
    def _by_member(self) -> dict[tuple[str, str], list[ClassRule]]:
        found: dict[tuple[str, str], list[ClassRule]] = {}
        for each in self.classes:
            for member in each.members:
                found.setdefault((each.kind, member), []).append(each)
        return found


@dataclass(frozen=True)
class FhirMapping(CodeMapping):
    servers: Mapping[str, str] = _later(default_factory=dict)
    """What the case ids of each base URL start with."""
    harmless: tuple[str, ...] = _later(default=())
    """The URLs of modifier extensions that change nothing for the rules."""


@dataclass(frozen=True)
class Hl7Mapping(CodeMapping):
    events: Mapping[str, str] = _later(default_factory=dict)
    """The activity of each ADT trigger."""
    only_production: bool = _later(default=False)
