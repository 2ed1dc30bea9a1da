"""Resources with elements of the wrong kind."""

import json
import random

import pytest

from tests.events.feeds import on_the_topic
from tests.events.fhir.resources import (
    MRN,
    PATIENT,
    amount,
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
