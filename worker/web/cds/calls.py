"""Reads a hook's request: whose it is, and the events that its draft orders would be."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC
from typing import Annotated, Any, NamedTuple, TypeVar

import msgspec
from msgspec import Struct

from spec_compiler import Event, EventError
from spec_compiler.internal import DRUGS, FhirMapping, Value
from worker.events.feeds.items import Item, Reading, Status
from worker.events.feeds.ledger import Ledger
from worker.events.feeds.lines import Store
from worker.events.fhir.drugs import drug_of
from worker.events.fhir.elements import Json, text
from worker.events.fhir.mapping import read_resource
from worker.events.fhir.references import resolve
from worker.events.fhir.resources import Entry, entries, literal
from worker.events.fhir.subjects import link_of, person_in, subject_of
from worker.events.record import decode_json

MAX_ORDERS = 50
"""That give events. Each is tried after all the others, so the work grows as their square."""

T = TypeVar("T")
Name = Annotated[str, msgspec.Meta(min_length=1, max_length=200)]


class MissingDataError(EventError):
    """The client has to send more for the case to be found."""


class Context(Struct, rename="camel"):
    patient_id: Name
    user_id: Name | None = None
    encounter_id: Name | None = None
    selections: list[str] | None = None
    draft_orders: dict[str, Any] | None = None


class Call(Struct, rename="camel"):
    hook: str
    context: Context
    fhir_server: str | None = None
    prefetch: dict[str, Any] | None = None

    @property
    def patient_id(self) -> str:
        return self.context.patient_id.removeprefix("Patient/")

    @property
    def patient(self) -> Json | None:
        """The prefetched one, under any key. A key may also hold `null`, or an error."""
        wanted = ("Patient", self.patient_id)
        given = (each for each in (self.prefetch or {}).values() if isinstance(each, dict))
        return next((e for e in given if (e.get("resourceType"), e.get("id")) == wanted), None)


class Draft(NamedTuple):
    name: str
    """As the prescriber knows it."""
    reference: str | None
    resource: Json


class Order(NamedTuple):
    """One event that signing would bring. A combined drug gives several."""

    draft: Draft
    event: Event
    ending: Event | None
    """The event for when it is stopped again."""
    is_stop: bool = False


class Drafts(NamedTuple):
    orders: list[Order]
    unread: list[tuple[Draft, str]]
    """Those that a rule may be about, but that could not be identified, and why."""


def decoded(body: bytes, kind: type[T]) -> T:
    try:
        return msgspec.convert(decode_json(body), kind)
    except msgspec.ValidationError as error:
        raise EventError(str(error)) from None


class Calls:
    def __init__(self, mapping: FhirMapping | None) -> None:
        self.mapping = mapping = mapping or FhirMapping("patient", {})
        # Whose the orders are is settled once, by the context.
        self._for_drafts = replace(mapping, case="patient", identifier=None, servers={})

    @property
    def reads_orders(self) -> bool:
        return "MedicationRequest" in self.mapping.systems

    @property
    def prefetch(self) -> dict[str, str]:
        needs_patient = self.mapping.identifier or self.mapping.age or self.mapping.sex
        return {"patient": "Patient/{{context.patientId}}"} if needs_patient else {}

    def case_of(self, call: Call) -> str:
        """The case that the FHIR feed would make of this patient."""
        mapping, resource = self.mapping, {"resourceType": "Patient", "id": call.patient_id}
        if mapping.case == "encounter":
            if (encounter := call.context.encounter_id) is None:
                raise MissingDataError("cases are encounters, so the context needs an encounterId")
            resource = {"resourceType": "Encounter", "id": encounter.removeprefix("Encounter/")}
        elif mapping.identifier:
            if call.patient is None:
                raise MissingDataError("cases go by an identifier, so prefetch needs the Patient")
            resource = call.patient
        if mapping.servers and not call.fhir_server:
            raise MissingDataError("case ids differ by server, so the request needs fhirServer")
        base = (call.fhir_server or "").rstrip("/") if mapping.servers else ""
        url = base and f"{base}/{resource['resourceType']}/{resource['id']}"
        try:
            return subject_of(Entry(resource, url, None), mapping).case_id
        except EventError as error:
            raise MissingDataError(error.cause) from None

    def drafts(self, call: Call, case_id: str, lines: Store, now: str) -> Drafts:
        """`lines` is the case's ledger, in a copy that may be changed."""
        bundle = call.context.draft_orders
        if bundle is None or bundle.get("resourceType") != "Bundle":
            raise EventError(f"{call.hook} needs a Bundle as context.draftOrders")
        found = Drafts([], [])
        listed = [each for each in entries(bundle, None) if each.kind != "Patient"]
        for entry in listed:
            _check_subject(entry, call.patient_id)
            entry.resource["subject"] = {"reference": "Patient/draft"}
        resolve(listed)
        ledger = Ledger(lines, self.mapping, UTC)
        if call.patient is not None:
            ledger.enter(Item(case_id=case_id, key="", person=person_in(call.patient)))
        about = ledger.about_patient(now)
        for entry in listed:
            read_resource(entry, self._for_drafts, reading := Reading(), drafts=True)
            draft = self._draft(entry)
            found.orders.extend(_orders(draft, reading, Event(case_id, None, about, now)))
            found.unread.extend((draft, e.cause) for e in (*reading.errors, *reading.doubts)[:1])
        if len(found.orders) > MAX_ORDERS:
            raise EventError(f"more than {MAX_ORDERS} of the draft orders are mapped")
        return found

    def _draft(self, entry: Entry) -> Draft:
        name = entry.name
        with suppress(EventError):  # reading it has met the same fault
            if entry.kind in DRUGS:
                drug = drug_of(entry.resource, self.mapping.harmless).product
                codes = (f"Drug {each.code}" for each in drug.codes)
                names = (drug.text, *(each.display for each in drug.codes), *codes)
                name = next(filter(None, names), name)
        return Draft(name, entry.name if "id" in entry.resource else None, entry.resource)


def _check_subject(entry: Entry, patient_id: str) -> None:
    named = literal(text(link_of(entry.resource), "reference"))
    if named and named["type"] == "Patient" and named["id"] != patient_id:
        raise entry.error("it is for another patient than the context names")


def _orders(draft: Draft, reading: Reading, blank: Event) -> Iterator[Order]:
    """Whatever times a draft has, it would happen now. Its id could make it a retry."""

    def event(activity: str, values: dict[str, Value]) -> Event:
        attributes = {**blank.attributes, **values}
        return msgspec.structs.replace(blank, activity=activity, attributes=attributes)

    for item in reading.items:
        for fact in item.facts or ():
            ending = event(fact.ended, {**fact.labels}) if fact.ended else None
            if item.status in (Status.STANDS, Status.RESUMED):
                yield Order(draft, event(fact.activity, {**fact.labels, **fact.values}), ending)
            elif ending is not None and item.status is not Status.VOID:
                yield Order(draft, ending, None, is_stop=True)
