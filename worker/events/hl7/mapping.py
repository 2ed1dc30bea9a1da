"""Says what an HL7 v2 message means for its cases, as the manifest maps it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import tzinfo
from functools import partial
from math import inf

from spec_compiler import EventError
from spec_compiler.internal import Hl7Mapping, parsed
from worker.events.feeds.items import Item, Reading
from worker.events.hl7.context import Context
from worker.events.hl7.groups import OrderBook, Patient, patients_in
from worker.events.hl7.message import Message
from worker.events.hl7.orders import read_dose, read_order, read_result
from worker.events.hl7.patients import (
    read_allergy,
    read_allergy_list,
    read_diagnosis,
    read_merge,
    read_movement,
    read_procedure,
)

_ORDERS = ("ORM", "RDE", "OMP", "OML", "OMG")
_TYPES = ("ADT", "ORU", "OUL", "RAS", "VXU", *_ORDERS)
_OF_PATIENT = {
    "DG1": read_diagnosis,
    "PR1": read_procedure,
    "AL1": read_allergy,
    "IAM": read_allergy,
}
_NOT_THE_RECORD = ("A11", "A12", "A13", "A38")
"""A cancellation repeats what came with the movement that it cancels."""


def read_message(
    message: Message,
    mapping: Hl7Mapping | None,
    zone: tzinfo,
    reading: Reading,
    orders: OrderBook,
    otherwise: str | None = None,
) -> None:
    """Adds to `reading`. A fault in one segment holds up no other.

    `otherwise` is the case of an order that comes without its patient and is not in `orders`.
    """
    try:
        if mapping is None:
            raise EventError("this is HL7 v2, but the specification has no [hl7] mapping")
        if not (kind := message.header.get(9)):
            raise EventError("MSH-9 has no message type")
        is_test = mapping.only_production and message.header.get(11) != "P"
        if kind not in _TYPES or is_test:
            reading.skipped.append(f"{kind:.10}" + " not for production" * is_test)
            return
        for patient in patients_in(message.segments()):
            context = Context(
                message, patient, mapping, zone, reading, lambda o: orders.case_of(o) or otherwise
            )
            _read_patient(context, zone)
            _note_orders(patient, mapping.case, mapping.identifier, orders)
    except EventError as error:
        reading.errors.append(message.error(error.cause))


def case_of(message: Message, mapping: Hl7Mapping | None, orders: OrderBook) -> str:
    """For the key of its record. Empty if it names none, which only a worker can judge."""
    case, authority = (mapping.case, mapping.identifier) if mapping else ("patient", None)
    found: list[str | None] = []
    with suppress(EventError):
        for patient in patients_in(message.segments()):
            own = _note_orders(patient, case, authority, orders)
            found += [own] if own else map(orders.case_of, patient.orders[1:])
    return (found[0] or "") if len(set(found)) == 1 else ""


def _note_orders(patient: Patient, case: str, authority: str | None, book: OrderBook) -> str | None:
    with suppress(EventError):
        case_id, _ = patient.case(case, authority)
        for order in patient.orders:
            book.note(order, case_id)
        return case_id
    return None


def _read_patient(context: Context, zone: tzinfo) -> None:
    reading = context.reading
    items, before = len(reading.items), len(reading.skipped) + len(reading.errors)
    causes: dict[str, None] = {}
    for step in _steps(context):
        try:
            step()
        except EventError as error:
            causes[error.cause] = None
    reading.errors += map(context.message.error, causes)
    if (len(reading.items), len(reading.skipped) + len(reading.errors)) == (items, before):
        reading.skipped.append(f"{context.type}^{context.trigger:.10}")
        if context.mapping.age or context.mapping.sex:
            with suppress(EventError):
                context.add(key="")

    def place(item: Item) -> float:
        time = item.timestamp or item.changed
        return parsed(time, zone).timestamp() if time else inf

    reading.items[items:] = sorted(reading.items[items:], key=place)


def _steps(context: Context) -> Iterator[Callable[[], None]]:
    """On a tie in time, an admission comes before what it tells, and a discharge after it."""
    systems, is_adt = context.mapping.systems, context.type == "ADT"
    if is_adt:
        yield partial(read_merge, context)
    if is_adt and context.trigger != "A03":
        yield partial(read_movement, context)
    if is_adt and context.trigger in _NOT_THE_RECORD:
        return
    for order in context.patient.orders:
        if context.type in _ORDERS:
            yield partial(read_order, context, order)
        for segment in (each for each in order.segments if each.name in systems):
            if segment.name in _OF_PATIENT:
                yield partial(_OF_PATIENT[segment.name], context, segment)
            elif segment.name in ("OBX", "RXA"):
                read = read_result if segment.name == "OBX" else read_dose
                yield partial(read, context, order, segment)
    if is_adt:
        yield partial(read_allergy_list, context)
    if is_adt and context.trigger == "A03":
        yield partial(read_movement, context)
