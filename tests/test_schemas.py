"""The JSON Schemas say what the product reads and writes."""

import json
from datetime import timedelta

import pytest
from jsonschema import Draft202012Validator

from spec_compiler import EventError, load
from tests.cases import EXAMPLE, ROOT, SEPSIS, continuous, manifest, read, replayed, run
from tests.continuous.cases import now, story
from tests.patient.cases import BLEEDING, PATIENT, formulary, start
from tests.revisions.cases import Case
from tests.tracking.cases import HOUR, at, stepped
from worker.events.record import keyed_event


def schema(name):
    found = json.loads((ROOT / "docs" / "schemas" / f"{name}.schema.json").read_text())
    Draft202012Validator.check_schema(found)
    return found


def fields(value):
    if isinstance(value, dict):
        return set(value).union(*map(fields, value.values()))
    return set().union(*map(fields, value)) if isinstance(value, list) else set()


def test_real_assessments_have_the_schemas_fields_and_no_other(monitor_of):
    found = []
    for folder in (EXAMPLE, SEPSIS):
        monitor = load(folder / "spec.toml", due_soon=timedelta(minutes=15))
        found += replayed(monitor, read(folder / "patients.jsonl"))
    found += run(monitor_of("m.ltl", "X X true"), ["a"])
    ban = {"declare": "Not Response[a, b] | | |0,9,h", "source": "Ward manual"}
    waits = manifest(ban=ban, later="Response[a, c] | | |2,3,h")
    found += stepped(monitor_of("s.toml", waits), [("a", {}, 0), ("b", {}, 0)])[1]
    clash = continuous(needs="Response[a, b]", ban="Not Response[a, b]")
    found += run(monitor_of("s.toml", clash), ["a"])
    case = Case(monitor_of("s.toml", continuous(ban="Absence[b]")))
    override = {"component": "ban", "reason": "agreed", "by": "u1", "until": at(9 * HOUR)}
    found += [case.chart(2, "b"), case.chart(1, override=override, id="o")]
    found += [Case(case.monitor).chart(0, retracts="a")]
    ward = continuous(
        bleeding=BLEEDING,
        course={"goal": "!on(nsaid)", "within": "5d"},
        level={"never": "Dose && count(Dose, 3d) > 1 && count(Level, 3d) == 0"},
    )
    trace = [start(0, "naproxen"), (0, "Dose"), start(1, "warfarin")]
    found += story(monitor_of("s.toml", ward + PATIENT), *trace)[1]
    found += story(monitor_of("s.toml", continuous(bleeding=BLEEDING) + PATIENT), *trace)[1]
    found += story(monitor_of("s.toml", ward + PATIENT, budget=1), *trace)[1]
    found.append(now(monitor_of("s.toml", formulary(60)), start(0, "w")))

    strict = schema("assessment")
    objects = [each for each in (strict, *strict["$defs"].values()) if "properties" in each]
    for each in objects:
        each["additionalProperties"] = False
    records = [each.to_dict() for each in found]
    for record in records:
        Draft202012Validator(strict).validate(record)
    assert {name for each in objects for name in each["properties"]} <= fields(records)


def test_a_record_without_the_optional_fields_is_valid():
    def without(value):
        if isinstance(value, dict):
            optional = ("because", "banned", "severity", "sources", "evidence")
            return {name: without(each) for name, each in value.items() if name not in optional}
        return list(map(without, value)) if isinstance(value, list) else value

    validator = Draft202012Validator(schema("assessment"))
    for each in replayed(load(EXAMPLE / "spec.toml"), read(EXAMPLE / "patients.jsonl")):
        assert validator.is_valid(without(each.to_dict()))


@pytest.mark.parametrize(
    "record",
    [
        *schema("event")["examples"],
        {"case_id": 17, "activity": "a", "id": 5, "attributes": None, "ward": [1]},
        {"activity": "a", "end": True, "timestamp": "2026-03-11 14:19"},
        {"case_id": "p"},
        {"activity": None, "end": False},
        {"activity": ""},
        {"activity": 5},
        {"activity": "a" * 1_001},
        {"activity": "a", "case_id": 1.5},
        {"activity": "a", "attributes": []},
        {"activity": "a", "timestamp": 1773238778},
        {"activity": "a", "timestamp": "yesterday"},
        {"end": "true"},
        {"retracts": 5},
        {"retracts": ""},
        {"replaces": "e5"},
        {"override": "C"},
        {"merge_into": ["p9"]},
        {"activity": "a", "replaces": [1], "retracts": "", "override": True, "merge_into": 1.5},
    ],
)
def test_the_event_schema_accepts_what_a_worker_does(record):
    try:
        accepted = bool(keyed_event(dict(record), b"key"))
    except EventError:
        accepted = False
    assert Draft202012Validator(schema("event")).is_valid(record) == accepted
