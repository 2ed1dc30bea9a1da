"""References, identity, statuses, doses and versions, in a file and on the topic alike."""

import itertools
import json
import random

import pytest

from spec_compiler import EventError, SpecificationError, load
from spec_compiler.readers.specification import read_specification
from tests.cases import EXAMPLE, manifest, replayed
from tests.events.feeds import in_a_file, on_the_topic, published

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


@pytest.fixture
def spec(write):
    def specification(fhir="", mode="continuous", more=""):
        rules = manifest({"mode": mode}, A={"formula": 'G !(Culture && grew == "pos")'})
        return read_specification(
            write("s.toml", f"{rules}\n[fhir]\n{fhir}{ENTRIES}{STAYS}\n{more}")
        )

    return specification


@pytest.fixture(params=["file", "published"])
def run(request, spec):
    def run_documents(*documents, **options):
        data, specification = "\n".join(map(json.dumps, documents)), spec(**options)
        if request.param == "file":
            return in_a_file(data, specification, lambda error: None)
        return on_the_topic(published(data, specification), specification.fhir)

    return run_documents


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


@pytest.mark.parametrize("bases", [("http://a", "http://b"), (None, None)])
def test_a_reference_holds_in_its_own_bundle(run, bases):
    first = bundle(medication("1", "w"), given(**drug("Medication/1")), base=bases[0])
    other = given(patient="Patient/q", **drug("Medication/1"))
    second = bundle(medication("1", "a"), other, base=bases[1])
    assert run(first, second).stands() == ["p Warfarin 08:00", "q Amoxicillin 08:00"]


def test_two_servers_in_one_bundle(run):
    one = bundle(medication("1", "w"), given(**drug("Medication/1")), base="http://a")
    other = bundle(medication("1", "a"), given(**drug("Medication/1")), base="http://b")
    result = run(one | {"entry": one["entry"] + other["entry"]})
    assert result.stands() == ["p Warfarin 08:00", "p Amoxicillin 08:00"]
    assert result.says("came from both http://a and http://b")
    servers = 'servers = { "http://a/" = "", "http://b" = "b-" }'
    assert run(one, other, fhir=servers).stands() == ["p Warfarin 08:00", "b-p Amoxicillin 08:00"]


@pytest.mark.parametrize(
    "documents",
    [
        [bundle(medication("1", "w")), bundle(given(**drug("Medication/1")))],
        [bundle(medication("1", "w"), given(**drug("http://b/Medication/1")), base="http://a")],
        [medication("1", "w"), medication("1", "a"), given(**drug("Medication/1"))],
        [bundle(medication("1", "w"), given(**drug("#1")))],
    ],
)
def test_a_drug_is_never_taken_from_elsewhere(spec, documents):
    with pytest.raises(EventError, match="the drug is unknown"):
        in_a_file("\n".join(map(json.dumps, documents)), spec())


def test_contained_ids_are_kept_apart_and_ingredients_are_followed(run):
    mixture = medication("1", None, {"itemReference": {"reference": "#1"}})
    mixture["contained"] = [medication("1", "w")]
    dose = given(contained=[medication("1", "a")], **drug("Medication/1"))
    assert run(bundle(mixture, dose)).stands() == ["p Warfarin 08:00"]


def test_a_reference_to_a_version_gets_that_version(run):
    drugs = [medication("1", "a") | version(2), medication("1", "w") | version(1)]
    doses = [given(**drug("Medication/1/_history/1")), given(id="2", **drug("Medication/1"))]
    assert run(bundle(*drugs, *doses)).stands() == ["p Warfarin 08:00", "p Amoxicillin 08:00"]


def test_a_drug_that_contains_itself_is_rejected(spec):
    looped = medication("1", None, {"itemReference": {"reference": "Medication/1"}})
    with pytest.raises(EventError, match="contains itself"):
        in_a_file(json.dumps(bundle(looped, given(**drug("Medication/1")))), spec())


@pytest.mark.parametrize(
    ("named", "words"),
    [
        ({"text": "warfarin 5 mg"}, "no code, only 'warfarin 5 mg'"),
        (concept("0056-0172", system="urn:local"), "of no system that the mapping uses"),
        (concept("w", system=""), f"is mapped, but under the system {RX}"),
        (None, "it has no code"),
    ],
)
def test_a_drug_that_cannot_be_identified_is_named(run, named, words):
    assert run(given(medicationCodeableConcept=named)).says(words)


def test_a_system_may_be_spelt_as_its_oid(run):
    named = concept("w", system="urn:oid:2.16.840.1.113883.6.88")
    assert run(given(medicationCodeableConcept=named)) == run(given("w"))


def test_the_commonest_unmapped_codes_are_listed(spec):
    doses = [given(code, id=str(number)) for number, code in enumerate("xyyw")]
    assert in_a_file(json.dumps(bundle(*doses)), spec()).problems[1:] == [
        f"not mapped: MedicationAdministration {RX}|y (2)",
        f"not mapped: MedicationAdministration {RX}|x (1)",
    ]


MRN = {"system": "urn:mrn", "value": "100"}
PATIENT = {"resourceType": "Patient", "id": "p", "identifier": [MRN]}


@pytest.mark.parametrize(
    "link", [{"identifier": MRN}, {"reference": "Patient?identifier=urn:mrn%7C100"}]
)
def test_a_patient_by_identifier(run, link):
    dose = given("w", subject=link)
    assert run(bundle(PATIENT, dose)).stands() == ["p Warfarin 08:00"]
    assert run(dose, fhir='identifier = "urn:mrn"').stands() == ["100 Warfarin 08:00"]
    assert run(dose).stands() == []


def test_a_patient_who_is_only_in_an_earlier_bundle_of_the_file(run):
    first = {"resourceType": "Bundle", "entry": [{"fullUrl": "urn:uuid:x", "resource": PATIENT}]}
    assert run(first, bundle(given("w", patient="urn:uuid:x"))).stands() == ["p Warfarin 08:00"]


def test_a_patient_whom_each_bundle_gives_another_uuid(run):
    def transaction(uuid, code):
        patient = {"resourceType": "Patient", "identifier": [MRN]}
        dose = given(code, patient=f"urn:uuid:{uuid}", id=code)
        entries = [{"fullUrl": f"urn:uuid:{uuid}", "resource": patient}, {"resource": dose}]
        return {"resourceType": "Bundle", "entry": entries}

    both = transaction("x", "w"), transaction("y", "a")
    assert run(*both).stands() == ["x Warfarin 08:00", "y Amoxicillin 08:00"]
    assert run(*both).says("holds only within its Bundle")
    by_number = run(*both, fhir='identifier = "urn:mrn"')
    assert by_number.stands() == ["100 Warfarin 08:00", "100 Amoxicillin 08:00"]


@pytest.mark.parametrize(
    ("own", "kind", "other"), [("p", "replaced-by", "q"), ("q", "replaces", "p")]
)
def test_a_merge(run, own, kind, other):
    link = {"type": kind, "other": {"reference": f"Patient/{other}"}}
    patient = {"resourceType": "Patient", "id": own, "link": [link]}
    assert [(each.case_id, each.merge_into) for each in run(patient).events] == [("p", "q")]
    assert run(patient, mode="trace").says("'p' was merged into 'q', but they stay two cases")


@pytest.mark.parametrize(
    ("born", "age"),
    [("1951-03-11", "75"), ("1951-03-12", "74"), ("1951-02", "75"), ("1951", "74-75")],
)
def test_age_and_sex_at_each_event(spec, born, age):
    patient = PATIENT | {"birthDate": born, "gender": "female"}
    specification, expected = (
        spec('age = "age"\nsex = "sex"'),
        f"Warfarin age={age} sex=female 08:00",
    )
    records = [json.dumps(patient), json.dumps(given("w"))]
    assert on_the_topic(records, specification.fhir).stands() == [f"p {expected}"]
    by_stay = spec('case = "encounter"\nage = "age"\nsex = "sex"')
    data = json.dumps(bundle(given("w", context={"reference": "Encounter/e"}), patient))
    assert on_the_topic(published(data, by_stay), by_stay.fhir).stands() == [f"e {expected}"]


@pytest.mark.parametrize(
    "never",
    [
        *(order(intent=each) for each in ("proposal", "plan", "option")),
        order(status="draft"),
        given("w", notGiven=True),
        given("w", status="not-done"),
        resource("Procedure", "p", notDone=True),
        resource("MedicationStatement", "w", taken="n"),
        resource("MedicationStatement", "w", status="not-taken"),
        resource("MedicationStatement", "w", status="intended"),
        resource("MedicationStatement", "w", adherence={"code": concept("not-taking")}),
        resource("Condition", "u", verificationStatus="refuted"),
        resource("Condition", "u", verificationStatus=concept("differential")),
        resource("Encounter", status="planned"),
        potassium(6, focus=[{"reference": "Patient/fetus"}]),
        resource("Observation", "k", dataAbsentReason=concept("not-performed")),
    ],
)
def test_what_did_not_happen(run, never):
    assert run(never).events == []


def test_stu3_and_r5(run):
    stu3 = order(dosageInstruction=[{"doseQuantity": amount(5)}], context={"reference": "x"})
    assert run(stu3).stands() == ["p Start dose=5 08:00"]
    r5 = resource("MedicationAdministration", occurenceDateTime=at("09:00"))
    mixture = medication("1", None, {"item": {"concept": concept("a")}})
    by_concept = r5 | {"medication": {"concept": concept("w")}}
    by_reference = r5 | {"id": "2", "medication": {"reference": {"reference": "Medication/1"}}}
    found = run(bundle(by_concept, by_reference, mixture)).stands()
    assert found == ["p Warfarin 09:00", "p Amoxicillin 09:00"]
    period = {"start": at("07:00"), "end": at("11:00")}
    stay = resource(
        "Encounter", status="completed", actualPeriod=period, **{"class": [concept("I")]}
    )
    assert run(stay).stands() == ["p Admission 07:00", "p Discharge 11:00"]


def steps(*doses):
    return {"dosageInstruction": [{"doseAndRate": list(each)} for each in doses]}


def dose(*quantity):
    return {"doseQuantity": amount(*quantity)}


@pytest.mark.parametrize(
    ("dosage", "expected", "warning"),
    [
        (steps([dose(0.005, "g")]), "dose=5 ", None),
        (steps([dose(5)], [dose(15)], [dose(10)]), "dose=15 ", "several doses"),
        (steps([dose(0.1, "mg/kg"), dose(7)]), "dose=7 ", None),
        (steps([dose(5)], [dose(1, "{tbl}")]), "dose=>=5 ", "several doses"),
        (steps([{"doseRange": {"low": amount(5), "high": amount(0.01, "g")}}]), "dose=5-10 ", None),
        (steps([{"doseRange": {"high": amount(10)}}]), "dose=<=10 ", None),
        (steps([dose(1, "{tbl}")]), "", "without its dose: dose is in {tbl}"),
        (steps([dose("five")]), "", "without its dose: 'five' is no number"),
        ({"dosageInstruction": "5 mg"}, "", "without its dose"),
    ],
)
def test_doses(run, dosage, expected, warning):
    result = run(order(**dosage))
    assert result.stands() == [f"p Start {expected}08:00"]
    assert result.says(warning) if warning else not result.problems


@pytest.mark.parametrize(
    ("quantity", "doses"),
    [(amount(2, "{tbl}"), ("dose=60 ", "dose=1000 ")), (amount(530), ("", ""))],
)
def test_each_ingredient_of_a_combination_has_its_own_dose(run, quantity, doses):
    parts = [
        {
            "itemCodeableConcept": concept(code),
            "strength": {"numerator": amount(strength), "denominator": amount(1, "{tbl}")},
        }
        for code, strength in (("w", 30), ("a", 500))
    ]
    both = given(contained=[medication("m", None, *parts)], dosage={"dose": quantity}, **drug("#m"))
    assert run(both).stands() == [f"p Warfarin {doses[0]}08:00", f"p Amoxicillin {doses[1]}08:00"]


def test_values(run):
    results = [amount(6.8, "mmol/l"), amount(6.8, "meq/L"), amount(1500, "umol/L", comparator="<")]
    found = run(*(potassium(each, id=str(n)) for n, each in enumerate(results))).stands()
    assert found == ["p K level=6.8", "p K level=6.8", "p K level=<1.5"]


def test_the_order_of_codings_and_components_means_nothing(run):
    for codes in itertools.permutations(["a", "pos", "z"]):
        culture = resource("Observation", "c", valueCodeableConcept=concept(*codes))
        assert run(culture).stands() == ["p Culture grew=pos"]
    parts = [{"code": concept("sys"), "valueInteger": 120}, {"code": concept("dia")}]
    for components in (parts, parts[::-1]):
        found = run(resource("Observation", "bp", component=components)).stands()
        assert found == ["p Pressure systolic=120", "p Diastolic systolic=120"]


def test_results_inside_a_report(run):
    def report(value, name, **fields):
        result = {k: v for k, v in potassium(value, id=name).items() if k != "subject"}
        inner = {
            "contained": [result, potassium(1, id="old")],
            "result": [{"reference": f"#{name}"}],
        }
        return resource("DiagnosticReport", effectiveDateTime=at("08:00"), **inner, **fields)

    first, second = report(6.8, "a", **version(1)), report(4.1, "b", **version(2))
    assert run(first).stands() == ["p K level=6.8 08:00"]
    assert run(first, second).stands() == ["p K level=4.1 08:00"]
    assert run(first, second | {"status": "entered-in-error"}).stands() == []


def test_times(run):
    assert run(given("w", effectiveDateTime="2026-03-11 08:00:00Z")) == run(given("w"))
    assert run(given("w", effectiveDateTime="2016-12-31T23:59:60Z")).stands() == [
        "p Warfarin 23:59"
    ]
    result = run(given("w"), given("a", id="2", effectiveDateTime="2026-03-11"), mode="trace")
    assert [each.activity for each in result.events] == ["Warfarin", "Amoxicillin"]
    assert result.says("its order within that day is unknown")


HISTORIES = [
    (
        [potassium(x, effectiveDateTime=at("08:00")) for x in (6.8, 4.1, 6.8)],
        ["p K level=6.8 08:00"],
    ),
    ([potassium(6.8), potassium(6.8, status="entered-in-error")], []),
    ([given("w"), given("w", dosage={"dose": amount(5)})], ["p Warfarin dose=5 08:00"]),
    ([given("w"), given("w", "11:00"), given("a", "11:00")], ["p Amoxicillin 11:00"]),
    ([given("w"), given("unmapped")], []),
    ([given("w", status="entered-in-error"), given("w")], ["p Warfarin 08:00"]),
    ([order(status="draft"), order(), order(status="cancelled")], []),
    ([order(), order(status="stopped")], ["p Start 08:00", "p Stop 12:00"]),
    ([order(), order(status="stopped"), order()], ["p Start 08:00"]),
]


@pytest.mark.parametrize(("history", "expected"), HISTORIES)
def test_the_newest_version_stands_in_whatever_order_they_come(spec, history, expected):
    specification = spec()
    versions = [json.dumps(r | version(n, f"{10 + n}:00")) for n, r in enumerate(history, start=1)]
    for arrival in itertools.permutations(versions):
        assert on_the_topic(arrival * 2, specification.fhir).stands() == expected
        assert in_a_file("\n".join(arrival * 2), specification).stands() == expected


@pytest.mark.parametrize(("history", "expected"), HISTORIES[1:-1])
def test_a_file_in_trace_mode_has_only_the_last_version(spec, history, expected):
    versions = [json.dumps(r | version(n, f"{10 + n}:00")) for n, r in enumerate(history, start=1)]
    for arrival in itertools.permutations(versions):
        assert in_a_file("\n".join(arrival), spec(mode="trace")).stands() == expected


def test_the_topic_in_trace_mode_does_nothing_twice_and_says_what_it_cannot_undo(spec):
    def sent(*history):
        records = [json.dumps(r | version(number)) for number, r in history]
        return on_the_topic(records * 2, spec(mode="trace").fhir)

    back = sent((1, potassium(6.8)), (2, potassium(4.1)), (3, potassium(6.8)))
    assert back.stands() == ["p K level=6.8", "p K level=4.1", "p K level=6.8"]
    assert sent((2, potassium(4.1)), (1, potassium(6.8))).stands() == ["p K level=4.1"]
    for later, words in [
        (given("w", dosage={"dose": amount(5)}), "has a new time or dose"),
        (given("w", "11:00"), "has a new time or dose"),
        (given("w", status="entered-in-error"), "was withdrawn, but its event stands"),
    ]:
        result = sent((1, given("w")), (2, later))
        assert result.stands() == ["p Warfarin 08:00"]
        assert [words in each for each in result.problems] == [True]


def test_a_version_that_moves_to_another_patient(spec):
    moved = [given("w", patient="Patient/q", **version(2)), given("w", **version(1))]
    assert in_a_file("\n".join(map(json.dumps, moved)), spec()).stands() == ["q Warfarin 08:00"]


def test_a_deletion_and_an_entry_without_a_body(run, spec):
    deletion = {"request": {"method": "DELETE", "url": "MedicationAdministration/1"}}
    history = {"resourceType": "Bundle", "type": "history", "entry": [deletion]}
    assert run(history | {"entry": [deletion, {"resource": given("w")}]}).stands() == []
    fhir, first = spec().fhir, json.dumps(given("w"))
    assert on_the_topic([first, (b"p", json.dumps(history))], fhir).stands() == []
    assert on_the_topic([first, json.dumps(history)], fhir).says("no telling whose it was")
    bare = history | {
        "entry": [{"fullUrl": "http://a/Observation/1", "request": {"method": "PUT"}}]
    }
    assert on_the_topic([json.dumps(bare)], fhir).says("full-resource")


def test_an_export_stands_for_the_start_and_the_stop(spec):
    bounds = {"timing": {"repeat": {"boundsPeriod": {"end": at("10:00")}}}}
    export = [
        order(status="completed", dosageInstruction=[bounds]),
        given("a", "09:00"),
        given("w", "11:00", id="2"),
    ]
    for mode in ("trace", "continuous"):
        events = in_a_file("\n".join(map(json.dumps, export)), spec(mode=mode)).events
        assert [each.activity for each in events] == ["Start", "Amoxicillin", "Stop", "Warfarin"]
    unsaid = in_a_file(json.dumps(order(status="stopped")), spec())
    assert unsaid.stands() == ["p Start 08:00", "p Stop 08:00"]
    assert unsaid.says("does not say since when")


def test_held_and_resumed(run, spec):
    history = [order(), order(status="on-hold"), order()]
    dated = [r | version(n, f"1{n}:00") for n, r in enumerate(history, start=1)]
    for mode in ("trace", "continuous"):
        assert run(*dated, mode=mode).stands() == ["p Start 08:00", "p Stop 12:00", "p Start 13:00"]
    blind = on_the_topic(map(json.dumps, history), spec().fhir, now=at("15:00"))
    assert [each.activity for each in blind.events if each.activity][-1] == "Start"
    assert blind.stands()[-1] != "p Stop 15:00"


def test_a_relapse(run):
    states = ["active", "resolved", "relapse"]
    history = [
        resource("Condition", "u", clinicalStatus=concept(each), onsetDateTime=at("08:00"))
        | version(number, f"1{number}:00")
        for number, each in enumerate(states, start=1)
    ]
    assert run(*history).stands() == ["p Ulcer 08:00", "p Healed 12:00", "p Ulcer 13:00"]


def test_a_drug_goes_on_while_any_of_its_orders_does(spec):
    old, new = order(status="stopped", **version(2, "10:00")), order("09:00", id="2")
    fhir = spec().fhir
    for arrival in itertools.permutations(map(json.dumps, [order(**version(1)), old, new])):
        assert on_the_topic(arrival, fhir).stands() == ["p Start 08:00", "p Start 09:00"]
        wrong = json.dumps(new | {"status": "entered-in-error"})
        assert on_the_topic([*arrival, wrong], fhir).stands() == ["p Start 08:00", "p Stop 10:00"]


def test_a_long_course_of_orders_keeps_every_end(spec):
    orders = [
        order(f"{hour:02}:{minute}0", id=f"{hour}.{minute}", status="stopped")
        | version(1, f"{hour:02}:{minute}5")
        for hour in range(20)
        for minute in range(6)
    ]
    found = on_the_topic(map(json.dumps, orders), spec().fhir).stands()
    assert [each.split()[1] for each in found] == ["Start", "Stop"] * 120


CLASSES = """mode = "continuous"
[classes]
nsaid = ["IBU", "ibu-200", "nap"]
anticoagulant = ["w", "w-5"]
[states.on]
key = "drug"
starts = "Start"
ends = "Stop"
[[component]]
name = "bleeding"
never = "on(nsaid) && on(anticoagulant)"
cost = 15
""" + "".join(
    f'[[fhir.code]]\nresource = "MedicationRequest"\nclass = "{name}"\ncode_as = "drug"\n'
    'activity = "Start"\nended = "Stop"\n'
    for name in ("nsaid", "anticoagulant")
)


def test_classes_give_one_event_for_each_drug(write):
    specification = read_specification(write("s.toml", CLASSES))

    def drugs(**fields):
        found = in_a_file(json.dumps(resource("MedicationRequest", **fields)), specification)
        return [each.attributes["drug"] for each in found.events]

    for codes in itertools.permutations(["ibu", "ibu-200", "other"]):
        assert drugs(medicationCodeableConcept=concept(*codes)) == ["ibu"]
    parts = [{"itemCodeableConcept": concept(code)} for code in ("ibu", "nap", "w")]
    mixed = {"contained": [medication("m", "ibu-200", *parts)], **drug("#m")}
    assert drugs(**mixed) == ["ibu", "nap", "w"]


@pytest.mark.parametrize(("stopped", "spent"), [("09:00", 0), ("11:00", 15)])
def test_a_stop_that_is_charted_late_withdraws_the_alert(write, stopped, spent):
    path = write("s.toml", CLASSES)
    nsaid = resource("MedicationRequest", "nap", id="2", authoredOn=at("10:00"))
    records = map(json.dumps, [order(), nsaid, order(status="stopped", **version(2, stopped))])
    assessments = replayed(load(path), on_the_topic(records, read_specification(path).fhir).events)
    assert [each.cost_spent for each in assessments] == [0, 15, spent]


def test_the_fingerprint_and_ids_of_the_first_release(write):
    specification = read_specification(EXAMPLE / "spec.toml")
    events = in_a_file((EXAMPLE / "bundle.json").read_text(), specification).events
    assert [each.id for each in events][:2] == ["45304f044ef045b6", "acd416c3b5e5d630"]
    entry = 'resource = "Observation"\nsystem = "s"\ncode = "c"\nactivity = "a"\nattribute = "x"'
    text = f'{manifest(A="Init[a]")}\n[[fhir.code]]\n{entry}\nunit = "mg"'
    assert load(write("s.toml", text)).fingerprint == "0ab39cc8f25244b0"


def test_each_new_key_changes_the_fingerprint(write):
    keys = ["", 'age = "age"', 'identifier = "x"', 'harmless_modifiers = ["u"]']
    texts = [f"[fhir]\n{key}{ENTRIES}" for key in keys] + [
        ENTRIES.replace('"Stop"', '"Halt"'),
        ENTRIES + '\n[hl7]\nevents = { A01 = "a" }',
        ENTRIES + '\n[hl7]\nevents = { A01 = "b" }',
    ]
    prints = {load(write("s.toml", f"{manifest(A='Init[a]')}\n{t}")).fingerprint for t in texts}
    assert len(prints) == len(texts)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ('resource = "Condition"\nclass = "ulcers"\nactivity = "a"', "there is no class 'ulcers'"),
        ('resource = "Condition"\nclass = "c"\ncode = "c"\nactivity = "a"', "not both"),
        (
            'resource = "Observation"\nsystem = "s"\ncode = "c"\nactivity = "a"\nended = "b"',
            "no end",
        ),
        ('resource = "Procedure"\nsystem = "RXNORM"\ncode = "p"\nactivity = "a"', "mapped twice"),
    ],
)
def test_mistakes_in_the_mapping(spec, entry, cause):
    with pytest.raises(SpecificationError, match=cause):
        spec(more=f"[[fhir.code]]\n{entry}")


@pytest.mark.parametrize("mode", ["trace", "continuous"])
def test_no_element_of_the_wrong_kind_makes_it_crash(spec, mode):
    specification, chance = spec('age = "age"', mode), random.Random(mode)
    strength = {"numerator": amount(1), "denominator": amount(1, "{tbl}")}
    timing = {"timing": {"repeat": {"boundsDuration": amount(2, "d")}}, "doseAndRate": [dose(5)]}
    link = {"type": "replaces", "other": {"identifier": MRN}}
    sample = json.dumps(
        bundle(
            PATIENT | {"birthDate": "1950", "link": [link]},
            medication(
                "1", "w", {"itemReference": {"reference": "Medication/2"}, "strength": strength}
            ),
            medication("2", "a"),
            given(dosage={"dose": amount(1, "{tbl}")}, **drug("Medication/1")),
            order(status="stopped", dosageInstruction=[timing], **version(2, "09:00")),
            order(identifier=[MRN], **version(1)),
            resource("DiagnosticReport", contained=[potassium(4)], result=[{"reference": "#1"}]),
            resource("Observation", "bp", component=[{"code": concept("sys"), "valueInteger": 1}]),
            resource(
                "Condition", "u", abatementDateTime="2026", clinicalStatus=concept("resolved")
            ),
            base="http://a",
        )
    )
    odd = [
        None,
        0,
        -1e308,
        10**19,
        True,
        "",
        "#",
        "9999-12-31",
        "0001",
        "x" * 2000,
        [],
        [[]],
        [{}],
        {},
    ]
    refused = 0
    for _ in range(400):
        document = json.loads(sample)
        places = list(elements(document))[1:]
        for holder, key in chance.sample(places, 3):
            holder[key] = chance.choice(odd)
        refused += len(on_the_topic([json.dumps(document)], specification.fhir).problems) > 0
    assert 100 < refused < 400


def elements(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from elements(value[key])
