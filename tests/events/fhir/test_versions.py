"""New versions of a resource, and what has ended."""

import itertools
import json

import pytest

from tests.events.feeds import in_a_file, on_the_topic
from tests.events.fhir.resources import (
    amount,
    at,
    concept,
    given,
    order,
    potassium,
    resource,
    version,
)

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
