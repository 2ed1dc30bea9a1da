"""What a message says of an order: its drug, its state, the doses given, and its results."""

from collections.abc import Sequence
from functools import partial

from msgspec.structs import replace

from spec_compiler import EventError
from spec_compiler.internal import CodeRule
from worker.events.feeds.facts import (
    Ingredient,
    drug_facts,
    matches,
    plain_facts,
    result_facts,
    taken,
)
from worker.events.feeds.items import Fact, Stage, Status
from worker.events.feeds.values import Amount, Result
from worker.events.hl7.context import Context, code_of
from worker.events.hl7.fields import concept, dose, result
from worker.events.hl7.groups import Order
from worker.events.hl7.message import Segment

# A request counts at once, and its refusal puts the order back as it was.
_CONTROLS = {
    Status.STANDS: "NW RO CH PA UC UD",
    Status.UNCHANGED: "OK SN NA XO XX XR RE SC SR SS RF AF DF OF FU UF CN LI UN MC PR PY RR UX UM",
    Status.RESUMED: "RL OR OE UH",
    Status.PAUSED: "HD HR OH UR",
    Status.ENDED: "DC DR OD RP RU RQ",
    Status.VOID: "CA CR OC UA DE",
}
_BY_CONTROL = {code: status for status, codes in _CONTROLS.items() for code in codes.split()}
_BY_STATE = {
    **dict.fromkeys(("DC", "CM", "RP"), Status.ENDED),
    **dict.fromkeys(("IP", "SC", "A"), Status.RESUMED),
    "CA": Status.VOID,
    "HD": Status.PAUSED,
}
_DRUG_FIELDS = {"RXO": (1, 2, 3, 4), "RXE": (2, 3, 4, 5), "RXA": (5, 6, None, 7)}
"""The code, the least and the most of the dose, and its unit."""

_RESULTS = {
    **dict.fromkeys(("F", "R", "S", "V", "", "A"), (Status.STANDS, Stage.FINAL)),
    "P": (Status.STANDS, Stage.PROVISIONAL),
    **dict.fromkeys(("C", "B"), (Status.STANDS, Stage.AMENDED)),
    **dict.fromkeys(("D", "W", "X"), (Status.VOID, Stage.AMENDED)),
}
_WITHOUT_NEWS = ("I", "O", "N", "U")
_NOT_GIVEN = ("NA", "RE")


def read_order(context: Context, order: Order) -> None:
    mapped = [name for name in ("RXO", "RXE", "OBR") if name in context.mapping.systems]
    parts = tuple(name for name in mapped if _names_something(order, name))
    is_bare = not any(_names_something(order, name) for name in ("RXO", "RXE", "OBR"))
    if not (mapped and order.first("ORC")) or not (parts or is_bare or order.numbers()):
        return
    if not (parts or is_bare) and order.first("OBR"):
        return
    status, warnings, facts = _status(order), list[str](), list[Fact]()
    for name in parts:
        # What the pharmacy encoded prevails over what was asked for.
        own = [replace(each, part=name) for each in _ordered(context, order, name, warnings)]
        facts = [*(f for f in facts if all(f.activity != each.activity for each in own)), *own]
    if order.get("ORC", 1) in ("UX", "UM"):
        refused = "a change of the order was refused; if it was sent before, it still stands"
        context.reading.doubts.append(context.message.error(refused))
        parts = ()
    orc, tq1, rxe = (order.first(name) for name in ("ORC", "TQ1", "RXE"))
    timings = [(rxe, 1), (orc, 7)]
    changed = context.time((orc, 15), (orc, 9), (context.message.header, 7))
    start = context.time((tq1, 7), *((segment, field, 4) for segment, field in timings))
    last_tq1 = order.all("TQ1")[-1] if tq1 else None
    keys = [context.key(role, number) for role, number, _ in order.numbers()]
    if not keys:
        if not parts:
            raise EventError("ORC-2 and ORC-3 name no order")
        keys = [context.key("order", *(_code(order, name) for name in parts))]
        if status is Status.STANDS:
            keys.insert(0, context.key(keys[0], start or changed or context.edition))
    context.add(
        order,
        warnings=warnings,
        key=keys[0],
        aliases=tuple(keys[1:]),
        status=status,
        facts=tuple(facts) if parts else None,
        parts=parts,
        timestamp=start if parts else None,
        end=context.time((last_tq1, 8), *((segment, field, 5) for segment, field in timings)),
        changed=changed,
    )


def _status(order: Order) -> Status:
    control, state = order.get("ORC", 1), order.get("ORC", 5)
    if control not in _BY_CONTROL:
        raise EventError(f"ORC-1 is {control[:10]!r}, which is no order control of HL7")
    status = _BY_CONTROL[control]
    if status is Status.UNCHANGED or control == "NW":
        given = _BY_STATE.get(state, status)
        # Only a change of state says that an order in progress was interrupted before.
        return status if given is Status.RESUMED and control != "SC" else given
    return status


def _names_something(order: Order, name: str) -> bool:
    field = 4 if name == "OBR" else _DRUG_FIELDS[name][0]
    segment = order.first(name)
    return segment is not None and bool(segment.raw(field) or order.all("RXC"))


def _code(order: Order, name: str) -> str:
    segment = order.all(name)[0]
    return code_of(concept(segment, 4 if name == "OBR" else _DRUG_FIELDS[name][0]))


def _ordered(context: Context, order: Order, name: str, warnings: list[str]) -> list[Fact]:
    if name != "OBR":
        return [f for each in order.all(name) for f in _drug(context, order, each, warnings)]
    service = concept(order.all(name)[0], 4)
    if not (facts := plain_facts(name, [service], context.mapping)):
        context.pass_over(name, [service])
    return facts


def _drug(context: Context, order: Order, segment: Segment, warnings: list[str]) -> list[Fact]:
    code, least, most, unit = _DRUG_FIELDS[segment.name]
    product = concept(segment, code)
    mixed = [
        Ingredient(concept(each, 2), partial(_component_dose, each))
        for each in _components(order, segment)
    ]

    def doses() -> list[list[Amount]]:
        # 999 is how a sender says that it does not know the amount.
        is_unknown = segment.name == "RXA" and segment.get(least) == "999" and not segment.get(unit)
        return [[] if is_unknown else dose(segment, least, most, unit)]

    kind, mapping = segment.name, context.mapping
    facts = drug_facts(kind, product, mixed, doses, mapping, warnings, needs_unit=False)
    if not facts:
        context.pass_over(kind, [product, *(each.concept for each in mixed)], "drug")
    return facts


def _components(order: Order, drug: Segment) -> list[Segment]:
    """The RXCs that follow it. A dose that was given has those of its order."""
    found: list[Segment] = []
    owner = None
    for segment in order.segments:
        owner = segment if segment.name in _DRUG_FIELDS else owner
        if segment.name == "RXC" and owner is drug:
            found.append(segment)
    if not found and drug.name == "RXA" and (rxe := order.first("RXE")):
        is_same = code_of(concept(rxe, 2)) == code_of(concept(drug, 5))
        return _components(order, rxe) if is_same else []
    return found


def _component_dose(rxc: Segment, _whole: Amount) -> Sequence[Amount]:
    return dose(rxc, 3, None, 4)


def read_dose(context: Context, order: Order, rxa: Segment) -> None:
    action, completion, warnings = rxa.get(21), rxa.get(20), list[str]()
    if completion not in ("", "CP", "PA", *_NOT_GIVEN):
        raise rxa.error(20, f"is {completion[:10]!r}, which does not say whether it was given")
    is_void = (
        action == "D"
        or completion in _NOT_GIVEN
        or (not completion and rxa.raw(18).strip('"') != "")  # a reason for refusing it
        or rxa.get(6).strip("0.") == "" != rxa.get(6)
        or _BY_CONTROL.get(order.get("ORC", 1)) is Status.VOID
    )
    facts = () if is_void else tuple(_drug(context, order, rxa, warnings))
    if is_void:
        context.reading.skipped.append("RXA")
    time = context.time((rxa, 3))
    # The placer's number and the filler's are each a way to name the order.
    numbers = [f"{role}/{number}" for role, number, _ in order.numbers()] or [""]
    series = [context.key("RXA", each, code_of(concept(rxa, 5))) for each in numbers]
    keys = [context.numbered(context.key(each, time or context.edition)) for each in series]
    context.add(
        order,
        Stage.AMENDED if is_void or action == "U" else Stage.FINAL,
        warnings,
        key=keys[0],
        aliases=tuple(keys[1:]),
        series=context.key(series[0], rxa.get(1), rxa.get(2)),
        amends=action == "U" and not is_void,
        status=Status.VOID if is_void else Status.ENDED if rxa.raw(4) else Status.STANDS,
        facts=facts,
        timestamp=time,
        end=context.time((rxa, 4)) if any(each.ended for each in facts) else None,
    )


def read_result(context: Context, order: Order, obx: Segment) -> None:
    test, state, warnings = concept(obx, 3), obx.get(11), list[str]()
    if not matches("OBX", test, context.mapping):
        context.pass_over("OBX", [test])
        return
    if state in _WITHOUT_NEWS:
        context.reading.skipped.append("OBX")
        return
    if state not in _RESULTS:
        raise obx.error(11, f"is {state[:10]!r}, which is no result status of HL7")
    status, stage = _RESULTS["X" if order.get("OBR", 25) == "X" else state]
    # Some laboratories mark only the report as corrected.
    is_corrected = stage is Stage.FINAL and order.get("OBR", 25) == "C"
    facts: Sequence[Fact] = ()
    if status is not Status.VOID:
        facts = result_facts("OBX", test, partial(_result, obx, warnings), context.mapping)
    obr = order.first("OBR")
    time = context.time((obx, 14), (obr, 7))
    numbers = [f"{role}/{number}" for role, number, _ in reversed(order.numbers())]
    series = [context.key("OBX", each, code_of(test), obx.get(4)) for each in numbers or [""]]
    mark = time or (None if numbers else context.edition)
    keys = [context.numbered(context.key(each, mark or "-")) for each in series]
    context.add(
        order,
        Stage.AMENDED if is_corrected else stage,
        warnings,
        key=keys[0],
        aliases=tuple(keys[1:]),
        series=series[0] if numbers else None,
        amends=bool(numbers) and (is_corrected or state in ("C", "B", "D", "W")),
        status=status,
        facts=tuple(facts),
        is_result=True,
        timestamp=time,
        changed=context.time((obr, 22), (context.message.header, 7)),
    )


def _result(obx: Segment, warnings: list[str], rule: CodeRule) -> Result | None:
    if (found := result(obx, rule)) is None:
        warnings.append(f"the result has no value for {rule.attribute}")
    return taken(found, rule, warnings) if isinstance(found, Amount) else found
