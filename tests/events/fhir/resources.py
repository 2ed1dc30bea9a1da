"""A mapping, and short ways to write the resources that it maps."""

RX = "http://www.nlm.nih.gov/research/umls/rxnorm"
DOSE = 'attribute = "dose"\nunit = "mg"'
CODES = [
    ("MedicationAdministration", "w", f'activity = "Warfarin"\n{DOSE}'),
    ("MedicationAdministration", "a", f'activity = "Amoxicillin"\n{DOSE}'),
    ("MedicationRequest", "w", f'activity = "Start"\nended = "Stop"\n{DOSE}'),
    ("MedicationStatement", "w", 'activity = "Start"\nended = "Stop"'),
    ("Condition", "u", 'activity = "Ulcer"\nended = "Healed"'),
    ("Procedure", "p", 'activity = "Endoscopy"'),
    ("Observation", "c", 'activity = "Culture"\nattribute = "grew"'),
    ("Observation", "bp", 'activity = "Pressure"'),
    ("Observation", "sys", 'attribute = "systolic"'),
    ("Observation", "dia", 'activity = "Diastolic"'),
    (
        "Observation",
        "k",
        'activity = "K"\nattribute = "level"\nunit = "mmol/L"\nfactors = { "meq/L" = 1 }',
    ),
]
ENTRIES = "".join(
    f'\n[[fhir.code]]\nresource = "{kind}"\nsystem = "{RX}"\ncode = "{code}"\n{more}'
    for kind, code, more in CODES
)
STAYS = '\n[[fhir.code]]\nresource = "Encounter"\nactivity = "Admission"\nended = "Discharge"'


def at(clock):
    return f"2026-03-11T{clock}:00Z"


def concept(*codes, system=RX):
    return {"coding": [{"system": system, "code": code} for code in codes]}


def resource(kind, code=None, patient="Patient/p", **fields):
    name = "medicationCodeableConcept" if kind.startswith("Medication") else "code"
    coded = {name: concept(code)} if code else {}
    return {"resourceType": kind, "id": "1", "subject": {"reference": patient}, **coded, **fields}


def given(code=None, clock="08:00", **fields):
    return resource("MedicationAdministration", code, **{"effectiveDateTime": at(clock), **fields})


def order(clock="08:00", **fields):
    return resource("MedicationRequest", "w", authoredOn=at(clock), **fields)


def amount(value, unit="mg", **more):
    return {"value": value, "code": unit, "system": "http://unitsofmeasure.org", **more}


def potassium(value, **fields):
    quantity = value if isinstance(value, dict) else amount(value, "mmol/L")
    return resource("Observation", "k", valueQuantity=quantity, **fields)


def medication(name, code=None, *ingredients):
    coded = {"code": concept(code)} if code else {}
    return {"resourceType": "Medication", "id": name, "ingredient": list(ingredients), **coded}


def drug(reference):
    return {"medicationReference": {"reference": reference}}


def bundle(*resources, base=None, **fields):
    urls = [base and f"{base}/{each['resourceType']}/{each['id']}" for each in resources]
    entries = [{"fullUrl": url, "resource": r} for url, r in zip(urls, resources, strict=True)]
    return {"resourceType": "Bundle", "entry": entries, **fields}


def version(number, clock=None):
    return {"meta": {"versionId": str(number), **({"lastUpdated": at(clock)} if clock else {})}}


MRN = {"system": "urn:mrn", "value": "100"}
PATIENT = {"resourceType": "Patient", "id": "p", "identifier": [MRN]}


def dose(*quantity):
    return {"doseQuantity": amount(*quantity)}
