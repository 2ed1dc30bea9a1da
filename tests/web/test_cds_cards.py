"""What a prescriber is told."""

import copy
import json
import random
from itertools import permutations

import pytest
from msgspec.structs import replace

from spec_compiler import Event
from tests.cli import advised
from tests.web.cds import (
    ACETAMINOPHEN,
    ASPIRIN,
    GEL,
    IBUPROFEN,
    NAPROXEN,
    OMEPRAZOLE,
    PREDNISONE,
    RXNORM,
    WARFARIN,
    WARFARIN_EXAMPLE,
    call,
    order,
    overriding,
    served,
)
from worker.web.cds.trial import Standing

RULES = f"""
mode = "continuous"
unplanned = ["Sepsis", "Gout"]
classes.listed = ["1", "2", "3", "4", "5", "6"]
classes.relief = ["4", "6"]
states.on = {{ key = "drug", starts = "Start", ends = "Stop" }}
states.gout.starts = "Gout"
component = [
  {{ name = "wait", declare = 'Not Response[Start, Start] |A.drug is 1 |T.drug is 2 |0,48,h', cost = 1 }},
  {{ name = "dose", never = 'Start && drug == "3" && mg > 100', cost = 1, description = "<b>*{"x" * 150}" }},
  {{ name = "old", never = 'Start && drug == "4" && age > 80', cost = 1 }},
  {{ name = "hour", when = "Sepsis", do = "Antibiotic", within = "1h", cost = 9, severity = "critical" }},
  {{ name = "gout", goal = 'on(relief)', while = "gout()", cost = 2 }},
  {{ name = "allergy", never = 'on("5") && on("4")', cost = 20 }},
]
[fhir]
age = "age"
[[fhir.code]]
resource = "MedicationRequest"
class = "listed"
code_as = "drug"
attribute = "mg"
unit = "mg"
activity = "Start"
ended = "Stop"
"""  # noqa: E501


@pytest.fixture(scope="module")
def ward():
    with served() as found:
        yield found


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    (spec := tmp_path_factory.mktemp("cds") / "spec.toml").write_text(RULES)
    with served(spec) as found:
        yield found


def indicators(cards):
    return [each["indicator"] for each in cards]


def offered(cards):
    actions = [a for c in cards for s in c.get("suggestions", ()) for a in s["actions"]]
    drugs = [
        each["resource"]["medicationCodeableConcept"] for each in actions if "resource" in each
    ]
    return {each["coding"][0]["code"] for each in drugs}


def test_a_card_has_its_reason_source_substitute_and_override_reasons(ward):
    ward.takes(WARFARIN)
    before, dose = ward.states["p"], [{"doseAndRate": [{"doseQuantity": {"value": 400}}]}]
    (card,) = ward.cards(call("order-sign", order(IBUPROFEN, dosageInstruction=dose)))
    assert card["summary"] == "197805: Warfarin with an NSAID raises the risk of bleeding"
    assert "On record: Start (drug = Warfarin 5 mg tablet), 2026-03-01 08:00 UTC." in card["detail"]
    assert card["source"]["url"] == "https://github.com/HL7/PDDI-CDS"
    assert all(each["display"] for each in card["overrideReasons"])
    (suggestion,) = card["suggestions"]
    assert suggestion["label"] == "Order acetaminophen instead of 197805"
    removal, addition = suggestion["actions"]
    assert (removal["type"], removal["resourceId"]) == ("delete", "MedicationRequest/draft-197805")
    assert "dosageInstruction" not in addition["resource"]
    assert ward.cards(call("order-sign", addition["resource"])) == []
    assert ward.states["p"] is before


@pytest.mark.parametrize(
    ("takes", "drafts", "expected", "substitutes"),
    [
        ([], [IBUPROFEN], [], []),
        ([WARFARIN], [], [], []),
        ([WARFARIN], [GEL, ACETAMINOPHEN, "1234"], [], []),
        ([WARFARIN], [ASPIRIN], ["warning"], []),
        ([IBUPROFEN], [WARFARIN], ["warning"], []),
        ([], [WARFARIN, IBUPROFEN], ["warning"], [ACETAMINOPHEN]),
        ([WARFARIN, PREDNISONE], [IBUPROFEN], ["critical", "warning"], [ACETAMINOPHEN]),
        ([WARFARIN, PREDNISONE], [IBUPROFEN, OMEPRAZOLE], ["warning"], [ACETAMINOPHEN]),
        ([WARFARIN, OMEPRAZOLE], [IBUPROFEN, NAPROXEN], ["warning"], [ACETAMINOPHEN]),
        ([IBUPROFEN], [WARFARIN, order(IBUPROFEN, "stopped")], [], []),
        # Already in breach.
        ([WARFARIN, OMEPRAZOLE, IBUPROFEN], [NAPROXEN], ["warning"], [ACETAMINOPHEN]),
        ([WARFARIN, IBUPROFEN], [order(IBUPROFEN, "active")], ["warning"], [ACETAMINOPHEN]),
        ([WARFARIN, IBUPROFEN], [OMEPRAZOLE, ACETAMINOPHEN], [], []),
    ],
)
def test_orders_count_together_in_whatever_sequence(ward, takes, drafts, expected, substitutes):
    ward.takes(*takes)
    for sequence in permutations(drafts):
        cards = ward.cards(call("order-sign", *sequence))
        assert (indicators(cards), offered(cards)) == (expected, set(substitutes))


def test_only_what_is_selected_gets_a_card(ward):
    ward.takes(WARFARIN)
    for selected, count in ((IBUPROFEN, 1), (OMEPRAZOLE, 0)):
        selections = [f"MedicationRequest/draft-{selected}"]
        request = call("order-select", IBUPROFEN, OMEPRAZOLE, selections=selections)
        assert len(ward.cards(request)) == count


def test_a_drug_that_cannot_be_identified_is_not_passed_as_fine(ward):
    ward.takes(WARFARIN)
    unknown = order("x", medicationCodeableConcept={"text": "Brufen"})
    assert [each["summary"] for each in ward.cards(call("order-sign", unknown, IBUPROFEN))] == [
        "Brufen: not checked against the guidelines",
        "197805: Warfarin with an NSAID raises the risk of bleeding",
    ]


def test_a_worker_that_is_stuck_says_so(ward, monkeypatch):
    ward.takes()
    monkeypatch.setattr(ward.status, "_well_at", -1e9)
    (card,) = ward.cards(call("order-sign", IBUPROFEN))
    assert "may not have this patient's latest events" in card["summary"]


def test_bans_are_judged_as_of_now_and_between_fellow_orders(rules):
    for given, count in (("2026-03-09T11:00:00Z", 0), ("2026-03-09T13:00:00Z", 1)):
        rules.takes()
        rules.feed(order("1", "active", authoredOn=given))
        assert len(rules.cards(call("order-sign", order("2", authoredOn="2020-01-01")))) == count
    rules.takes()
    assert [len(rules.cards(call("order-sign", *each))) for each in ("12", "21")] == [1, 1]


def test_doses_ages_and_users_text(rules):
    def dosed(value, unit):
        dose = {"value": value, "code": unit, "system": "http://unitsofmeasure.org"}
        return order("3", dosageInstruction=[{"doseAndRate": [{"doseQuantity": dose}]}])

    rules.takes()
    assert rules.cards(call("order-sign", dosed(100, "mg"))) == []
    (card,) = rules.cards(call("order-sign", dosed(0.2, "g")))
    assert f"\\<b\\>\\*{'x' * 150}" in card["detail"]
    assert rules.cards(call("order-select", "3")) == []
    for unclear in ("3", dosed(1, "{tbl}"), "4"):
        (card,) = rules.cards(call("order-sign", unclear))
        assert "only in part" in card["summary"]
    for born, expected in (("1940-01-01", ["4: old"]), ("1990-01-01", [])):
        patient = {"resourceType": "Patient", "id": "p", "birthDate": born}
        request = call("order-sign", "4") | {"prefetch": {"patient": patient, "other": None}}
        assert [each["summary"] for each in rules.cards(request)] == expected
    rules.feed({"resourceType": "Patient", "id": "p", "birthDate": "1940-01-01"})
    assert [each["summary"] for each in rules.cards(call("order-sign", "4"))] == ["4: old"]


@pytest.mark.parametrize("count", [2, 40])
def test_an_order_adds_to_a_breach_however_many_drugs_are_already_part_of_it(write, count):
    codes = [str(100 + number) for number in range(count + 1)]
    spec = f"""
    mode = "continuous"
    classes.sedative = {codes}
    classes.listed = {{ members = ["1", "2"], classes = ["sedative"] }}
    states.on = {{ key = "drug", starts = "Start", ends = "Stop" }}
    component = [{{ name = "breathing", never = 'on("1") && on(sedative)', cost = 1 }}]
    """ + RULES[RULES.index("[[fhir.code]]") :]
    with served(write("spec.toml", spec)) as ward:
        ward.takes(*codes[:-1], "1")
        (card,) = ward.cards(call("order-sign", codes[-1]))
        assert "would add to the breach" in card["detail"]
        assert ward.cards(call("order-sign", "2")) == []


def test_a_substitute_from_a_class(rules):
    rules.takes("5")
    rules.chart(Event("p", "Gout", timestamp="2026-03-10T08:00:00Z"))
    assert offered(rules.cards(call("order-select", "4"))) == {"6"}
    rules.takes("4")
    rules.chart(Event("p", "Sepsis", timestamp="2026-03-11T11:30:00Z"))
    (card,) = rules.cards(call("order-select", "5"))
    assert "suggestions" not in card


def test_substitutes_are_alternatives_and_never_unchecked(write, monkeypatch):
    with served(write("spec.toml", RULES.replace('["4", "6"]', '["4", "6", "2"]'))) as ward:
        ward.takes("5")
        ward.chart(Event("p", "Gout", timestamp="2026-03-10T08:00:00Z"))
        advice = [advised.entry("Start", code, "gout") for code in "62"]
        monkeypatch.setattr(Standing, "recommended", advice)
        (card,) = ward.cards(call("order-select", "4"))
        assert [each["label"] for each in card["suggestions"]] == [
            "Order the drug with code 6 instead of 4",
            "Or order the drug with code 2 instead of 4",
        ]
        assert card["selectionBehavior"] == "at-most-one"
        advice[0] = replace(advice[0], unchecked=True)
        assert offered(ward.cards(call("order-select", "4"))) == {"2"}


def test_the_patients_view(ward, rules):
    ward.takes(WARFARIN)
    assert ward.cards(call("patient-view")) == ward.cards(call("patient-view", patient="x")) == []
    ward.takes(WARFARIN, IBUPROFEN)
    (card,) = ward.cards(call("patient-view"))
    assert card["summary"].startswith("Not met: Warfarin with an NSAID")
    first = card["detail"].splitlines()[0]
    assert first == 'Do now: Stop, where drug == "197805" (Ibuprofen 400 mg tablet).'
    for minute, expected in (("11:30", "Due by 2026-03-11 12:30"), ("10:30", "Overdue since")):
        rules.takes()
        rules.chart(Event("p", "Sepsis", timestamp=f"2026-03-11T{minute}:00Z"))
        (card,) = rules.cards(call("patient-view"))
        assert (card["summary"].startswith(expected), card["indicator"]) == (True, "critical")


def test_a_closed_case_starts_afresh(ward):
    ward.takes(WARFARIN, IBUPROFEN)
    ward.chart(Event("p", end=True))
    assert ward.cards(call("patient-view")) == ward.cards(call("order-sign", IBUPROFEN)) == []
    assert len(ward.cards(call("order-sign", IBUPROFEN, WARFARIN))) == 1


@pytest.mark.parametrize("mode", ['mode = "continuous"', ""])
def test_overriding_a_conflict_sets_only_its_cheapest_rule_aside(write, mode):
    spec = """
    component = [
      { name = "dear", declare = "Response[Clot, Heparin]", cost = 9 },
      { name = "cheap", declare = "Not Response[Start, Heparin]", cost = 1 },
    ]
    [[fhir.code]]
    resource = "MedicationRequest"
    code = "1"
    activity = "Start"
    """
    with served(write("spec.toml", f'{mode}{spec}system = "{RXNORM}"')) as ward:
        ward.chart(Event("p", "Clot", timestamp="2026-03-10T09:00:00Z"))
        (card,) = ward.cards(call("order-sign", "1"))
        assert card["summary"] == "1: Cannot all be met: cheap; dear"
        assert "Way out: give up cheap (cost 1)." in card["detail"]
        assert ("uuid" in card) == bool(mode)
        if mode:
            assert ward.post("/cds-services/order-sign/feedback", overriding(card))[0] == 200
            assert [each.override["component"] for each in ward.published] == ["cheap"]


@pytest.mark.parametrize(
    ("mapping", "case_id", "needed"),
    [
        ('case = "encounter"', "e1", "encounterId"),
        ('identifier = "urn:mrn"', "M7", "prefetch"),
        ('servers = { "https://a.example.org/fhir" = "a-" }', "a-p", "fhirServer"),
    ],
)
def test_the_case_is_the_one_that_the_feed_makes(write, mapping, case_id, needed):
    patient = {"resourceType": "Patient", "id": "p"}
    patient["identifier"] = [{"system": "urn:mrn", "value": "M7"}]
    request = call("order-sign", "2", encounterId="e1")
    request |= {"prefetch": {"patient": patient}, "fhirServer": "https://a.example.org/fhir/"}
    with served(write("spec.toml", RULES.replace('age = "age"', mapping))) as ward:
        ward.chart(Event(case_id, "Start", {"drug": "1"}, "2026-03-11T09:00:00Z"))
        assert [each["summary"] for each in ward.cards(request)] == ["2: wait"]
        request.pop(needed, None) or request["context"].pop(needed)
        status, refusal = ward.post("/cds-services/order-sign", request)
        assert (status, needed in refusal["error"]) == (412, True)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"{", "not valid JSON"),
        ({"hook": "order-sign", "context": {}}, "`patientId` - at `$.context`"),
        (call("patient-view"), "this service is for order-sign"),
        (call("order-sign", draftOrders=None), "needs a Bundle"),
        (call("order-sign", order(IBUPROFEN, patient="q")), "197805: it is for another patient"),
        (call("order-sign", *[IBUPROFEN] * 51), "more than 50"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(ward, body, cause):
    status, refusal = ward.post("/cds-services/order-sign", body)
    assert (status, cause in refusal["error"]) == (400, True)


def test_a_mangled_request_gets_cards_or_a_cause(ward):
    def places(value):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            if isinstance(value[key], dict | list):
                yield from places(value[key])

    ward.takes(WARFARIN)
    more = {"authoredOn": "2026-03-11T11:59:00Z", "encounter": {"reference": "Encounter/e"}}
    sound = call("order-sign", order(IBUPROFEN, **more), OMEPRAZOLE)
    sound["prefetch"] = {"patient": {"resourceType": "Patient", "id": "p", "birthDate": "1950"}}
    odd = [None, "", 7, 1e300, True, [], {}, [[]], [{}], "\0\n<x>", "é" * 300, "Bundle", "Patient"]
    dice, statuses = random.Random(1), set()
    for _ in range(400):
        request = copy.deepcopy(sound)
        for _ in range(dice.randint(1, 2)):
            holder, key = dice.choice(list(places(request)))
            holder[key] = copy.deepcopy(dice.choice(odd))
        statuses.add(ward.post("/cds-services/order-sign", request)[0])
    assert statuses == {200, 400}


def test_the_public_requests_with_the_public_value_sets(corpus, write):
    feeds = corpus / "corpus" / "feeds"
    write("sets.xml", (feeds / "valuesets" / "warfarin-nsaids-bundle.xml").read_bytes())
    text = (WARFARIN_EXAMPLE / "spec.toml").read_text().replace("valuesets.json", "sets.xml")
    requests = {path.stem: json.loads(path.read_bytes()) for path in feeds.glob("cds-hooks/*.json")}
    with served(write("spec.toml", text)) as ward:
        for hook in ("order-select", "order-sign"):
            ward.takes()
            request = requests.pop(f"warfarin-nsaids-{hook}-no-coordination")
            assert ward.cards(request) == []
            for bundle in request["prefetch"].values():
                for entry in bundle.get("entry", ()):
                    entry["resource"]["authoredOn"] = "2026-03-01"  # its supply has run out
                ward.feed(bundle)
            cards = ward.cards(request)
            assert cards[-1]["summary"].startswith("Ketorolac Tromethamine 10 MG Oral Tablet: Warf")
            assert offered(cards) == {ACETAMINOPHEN}
        feedback = requests.pop("feedback")
        for each in feedback["feedback"]:
            each["card"] = cards[-1]["uuid"]
        assert ward.post("/cds-services/order-sign/feedback", feedback)[0] == 200
        (event,) = ward.published
        assert event.override["reason"] == "d7ecf885: A comment entered by the clinician."
        assert [ward.cards(each) for each in requests.values()] == [[]] * 3
