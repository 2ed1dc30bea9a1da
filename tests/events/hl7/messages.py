"""A mapping, and short ways to write the messages that it maps."""

DOSE = 'attribute = "dose"\nunit = "mg"'
CODES = [
    ("OBX", "k", 'activity = "K"\nattribute = "level"\nunit = "mmol/L"'),
    ("OBX", "t", 'activity = "Text"\nattribute = "says"'),
    ("RXA", "w", f'activity = "Warfarin"\n{DOSE}'),
    ("RXO", "w", f'activity = "Start"\nended = "Stop"\n{DOSE}'),
    ("RXE", "w", f'activity = "Start"\nended = "Stop"\n{DOSE}'),
    ("DG1", "u", 'activity = "Ulcer"'),
    ("PR1", "e", 'activity = "Endoscopy"'),
    ("AL1", "pen", 'activity = "Allergy"'),
    ("AL1", "nut", 'activity = "Nuts"\nended = "No nuts"'),
    ("IAM", "nut", 'activity = "Nuts"\nended = "No nuts"'),
]
ENTRIES = "".join(
    f'\n[[hl7.code]]\nsegment = "{kind}"\ncode = "{code}"\n{more}' for kind, code, more in CODES
)
EVENTS = 'events = { A01 = "Admission", A02 = "Transfer", A03 = "Discharge" }'
PID = "PID|1||p^^^H^MR||Name||19510312|F"


def at(clock):
    return "20260311" + clock.replace(":", "")


def segment(name, **fields):
    numbered = {int(key[1:]): value for key, value in fields.items()}
    return "|".join([name, *(numbered.get(n, "") for n in range(1, max(numbered) + 1))])


def message(kind, clock, *segments, pid=PID, charset=""):
    header = f"MSH|^~\\&|LAB|H|GW|H|{at(clock)}+0000||{kind}|m{clock}|P|2.5.1||||||{charset}"
    return "\r".join(filter(None, [header, pid, *segments, ""])) + "\r"


def obx(value, status="F", clock="08:00", kind="NM", code="k", unit="mmol/L"):
    return segment("OBX", f2=kind, f3=code, f5=value, f6=unit, f11=status, f14=at(clock))


def oru(sent, *results, **more):
    return message("ORU^R01", sent, "OBR|1|P1|F1|panel", *results, **more)


def adt(trigger, clock, *segments, visit="v1", **more):
    return message(f"ADT^{trigger}", clock, segment("PV1", f19=visit), *segments, **more)


def orm(control, clock, *segments, numbers="P1^HIS|", state="", **more):
    return message("ORM^O01", clock, f"ORC|{control}|{numbers}||{state}", *segments, **more)


def ras(sent, clock="08:00", amount="5", unit="mg", **fields):
    rxa = segment("RXA", f1="0", f2="1", f3=at(clock), f5="w", f6=amount, f7=unit, **fields)
    return message("RAS^O17", sent, "ORC|RE|P1", rxa)


RXO = "RXO|w^Warfarin^RXNORM|5||mg"
