"""Whether it happened, and its doses, values and times."""

import itertools

import pytest

from tests.events.fhir.resources import (
    amount,
    at,
    bundle,
    concept,
    dose,
    drug,
    given,
    medication,
    order,
    potassium,
    resource,
    version,
)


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
