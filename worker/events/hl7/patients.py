"""What a message says of the patient: stays, merges, diagnoses, procedures and allergies."""

from functools import partial

from msgspec.structs import replace

from spec_compiler import EventError
from worker.events.feeds.facts import plain_facts
from worker.events.feeds.items import Fact, Item, Stage, Status, case_id
from worker.events.hl7.context import Context, code_of
from worker.events.hl7.fields import concept
from worker.events.hl7.groups import identifier, identifiers
from worker.events.hl7.message import Segment

_CANCELS = {"A11": "A01", "A12": "A02", "A13": "A03", "A38": "A05", "A52": "A21", "A53": "A22"}
_SERIES = {"A04": "A01"}
"""One trigger cancels either."""
_ONCE_A_VISIT = {"A01": 44, "A03": 45}
"""With the field of PV1 that has its time."""
_PATIENT_MERGES = ("A18", "A30", "A34", "A36", "A39", "A40", "A47")
_VISIT_MERGES = ("A42", "A50")


def read_movement(context: Context) -> None:
    trigger, patient = context.trigger, context.patient
    family = _CANCELS.get(trigger) or _SERIES.get(trigger, trigger)
    events = context.mapping.events
    if trigger not in events and all(_SERIES.get(each, each) != family for each in events):
        return
    add, series = partial(context.add, visit=context.visit, parts=("ADT",)), f"ADT/{family}"
    if trigger in _CANCELS:
        key = context.key("cancel", context.edition)
        add(stage=Stage.AMENDED, key=key, status=Status.VOID, series=series, amends=True)
    if trigger not in _CANCELS or trigger in context.mapping.events:
        evn, pv1 = patient.first("EVN"), patient.first("PV1")
        own = [(pv1, _ONCE_A_VISIT[family])] if trigger in (*_ONCE_A_VISIT, "A04") else []
        time = context.time((evn, 6), *own, (evn, 2), (context.message.header, 7))
        is_unique = context.visit and trigger in _ONCE_A_VISIT
        activity = context.mapping.events.get(trigger)
        add(
            key=context.key(trigger, context.visit, not is_unique and (time or context.edition)),
            facts=(Fact(activity, part="ADT"),) if activity else (),
            timestamp=time,
            series=None if trigger in _CANCELS else series,
        )


def read_merge(context: Context) -> None:
    is_visit = context.mapping.case == "visit"
    if context.trigger not in (_VISIT_MERGES if is_visit else _PATIENT_MERGES):
        return
    if not (merged := context.patient.all("MRG")):
        raise EventError(f"an {context.trigger} needs an MRG")
    survivor, _ = context.case()
    for mrg in merged:
        if not (wrong := mrg.get(5) if is_visit else _merged_patient(context, mrg)):
            raise mrg.error(5, "has no visit number")
        if wrong != survivor:
            merge = Item(case_id=case_id(wrong), key="", merge_into=survivor)
            context.reading.items.append(replace(merge, where=context.message.where))


def _merged_patient(context: Context, mrg: Segment) -> str:
    """Its identifier of the kind that is the case id. Another's number may be a stranger's."""
    pid = context.patient.first("PID")
    assert pid is not None, "the case has been found"
    _, *kind = identifier(pid, 3, context.mapping.identifier)
    for number, *own in (*identifiers(mrg, 1), *identifiers(mrg, 4)):
        if all(a == b or not (a and b) for a, b in zip(own, kind, strict=True)):
            return number
    raise mrg.error(1, f"has no identifier of the case id's kind, {' '.join(kind).strip():.60}")


def read_diagnosis(context: Context, dg1: Segment) -> None:
    """Each update of a visit repeats its diagnoses."""
    named = dg1.get(20) or code_of(concept(dg1, 3))
    key = context.key("DG1", not dg1.get(20) and context.visit, named)
    _read(context, dg1, key, dg1.get(21), context.time((dg1, 5)), _occasion(context))


def read_procedure(context: Context, pr1: Segment) -> None:
    time = context.time((pr1, 5))
    key = context.key("PR1", *([pr1.get(19)] if pr1.get(19) else [code_of(concept(pr1, 3)), time]))
    _read(context, pr1, key, pr1.get(20), time, None)


def read_allergy(context: Context, segment: Segment) -> None:
    key, occasion = _allergy_key(context, segment), _occasion(context)
    if segment.name == "AL1":
        _read(context, segment, key, "", context.time((segment, 6)), occasion)
    else:
        action = {"E": "D", "I": "I"}.get(segment.get(17), "") if segment.get(6) != "D" else "D"
        _read(context, segment, key, action, context.time((segment, 13), (segment, 11)), occasion)


def read_allergy_list(context: Context) -> None:
    """The AL1s of an ADT message replace the list. A message without any says nothing."""
    if "AL1" in context.mapping.systems and (listed := context.patient.all("AL1")):
        context.add(key="AL1", roll=tuple(_allergy_key(context, each) for each in listed))


def _allergy_key(context: Context, segment: Segment) -> str:
    named = (segment.name == "IAM" and segment.get(7)) or code_of(concept(segment, 3))
    return context.key(segment.name, named or "none")


def _occasion(context: Context) -> str | None:
    return context.visit or (context.edition if context.trigger in ("A01", "A04") else None)


def _read(
    context: Context, segment: Segment, key: str, action: str, time: str | None, visit: str | None
) -> None:
    if action == "D":
        context.add(stage=Stage.AMENDED, key=key, status=Status.VOID)
        return
    named = concept(segment, 3)
    facts = tuple(plain_facts(segment.name, [named], context.mapping))
    if not facts:
        is_allergen = segment.name in ("AL1", "IAM") and named.text
        context.pass_over(segment.name, [named], "allergen" if is_allergen else None)
    status = Status.ENDED if action == "I" else Status.STANDS
    context.add(key=key, status=status, facts=facts, timestamp=time, visit=visit)
