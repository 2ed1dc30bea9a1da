"""FHIR resources and HL7 v2 messages as records of the events topic, in both directions."""

import io
from collections import Counter
from contextlib import suppress
from datetime import tzinfo

import msgspec

from spec_compiler import EventError
from spec_compiler.internal import RESOURCES, FhirMapping, Hl7Mapping
from worker.events.feeds.items import Reading
from worker.events.fhir.elements import Json
from worker.events.fhir.order import read_together, standalone
from worker.events.fhir.resources import Entry, carried, entries
from worker.events.fhir.subjects import subject_of
from worker.events.hl7.batches import messages_in
from worker.events.hl7.groups import OrderBook
from worker.events.hl7.mapping import case_of, read_message
from worker.events.hl7.message import Message

_OF_A_PATIENT = ("resourceType", "id", "identifier", "birthDate", "gender", "link", "extension")


class FeedRecords:
    """Keys each by its case. Only the worker's mapping can tell whether one without matters."""

    def __init__(self, fhir: FhirMapping, hl7: Hl7Mapping | None) -> None:
        self.left_out: Counter[str] = Counter()
        self._fhir = fhir
        self._hl7 = hl7
        self._orders = OrderBook()

    def record(self, given: Entry | Message) -> tuple[str, bytes] | None:
        """The case, which may be empty, and the value. Raises `EventError`."""
        if isinstance(given, Message):
            return case_of(given, self._hl7, self._orders), given.data
        if given.fault is not None:
            raise given.error(given.fault)
        resource = given.resource
        if given.kind == "Patient" and resource.keys() & {"birthDate", "gender", "link"}:
            resource = {name: resource[name] for name in _OF_A_PATIENT if name in resource}
            resource["extension"] = carried(resource, "fullUrl")
        elif given.kind not in (*RESOURCES, "MedicationOrder"):
            self.left_out[given.kind] += 1
            return None
        case_id = ""
        with suppress(EventError):
            case_id = subject_of(given, self._fhir).case_id
        return case_id, msgspec.json.encode(resource)


def read_fhir(
    document: Json, key: str | None, mapping: FhirMapping | None, zone: tzinfo, drafts: bool
) -> Reading:
    """A deletion has no body, so it is about the case that the record's key names."""
    found = standalone(list(entries(document, None)), zone)
    return read_together(found, mapping, zone, drafts=drafts, otherwise=key)


def read_hl7(value: bytes, key: str | None, mapping: Hl7Mapping | None, zone: tzinfo) -> Reading:
    """An order that comes without its patient is of the case that the record's key names."""
    reading, orders = Reading(), OrderBook()
    for each in messages_in(io.BufferedReader(io.BytesIO(value)), None):
        if isinstance(each, EventError):
            reading.errors.append(each)
        else:
            read_message(each, mapping, zone, reading, orders, key)
    return reading
