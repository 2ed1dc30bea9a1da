"""ADT: movements, diagnoses, allergies and identity."""

import pytest

from tests.events.hl7.messages import PID, adt, at, segment


@pytest.mark.parametrize("visit", ["v1", ""])
def test_movements_and_their_cancellations(run, visit):
    def stands(*triggers):
        found = run(*(adt(each, f"1{n}:00", visit=visit) for n, each in enumerate(triggers)))
        return [each.removeprefix("p ") for each in found.stands()]

    assert stands("A01", "A08", "A03") == ["Admission 10:00", "Discharge 12:00"]
    assert stands("A01", "A11", "A01") == ["Admission 12:00"]
    assert stands("A01", "A03", "A13", "A03") == ["Admission 10:00", "Discharge 13:00"]
    assert stands("A02", "A02", "A12") == ["Transfer 10:00"]
    assert stands("A02", "A02", "A12", "A12") == []
    assert stands("A01", "A04", "A11") == ["Admission 10:00"]
    assert run(adt("A11", "11:00", visit=visit), adt("A01", "10:00", visit=visit)).stands() == []


def test_a_cancellation_is_of_its_own_visit(run):
    stays = adt("A01", "10:00"), adt("A01", "11:00", visit="v2"), adt("A11", "12:00")
    assert run(*stays).stands() == ["p Admission 11:00"]
    assert run(*stays, keys='case = "visit"').stands() == ["v2 Admission 11:00"]


def test_diagnoses_and_procedures_are_repeated_but_count_once(run):
    told = "DG1|1||u", segment("PR1", f3="e", f5=at("10:30"))
    stay = adt("A01", "10:00", told[0]), adt("A08", "11:00", *told), adt("A03", "12:00", *told)
    expected = ["p Admission 10:00", "p Ulcer 10:00", "p Endoscopy 10:30", "p Discharge 12:00"]
    assert run(*stay).stands() == expected
    assert (
        run(stay[0], adt("A08", "11:00", segment("DG1", f3="u", f21="D"))).stands() == expected[:1]
    )


def test_allergies(run):
    both = adt("A08", "10:00", "AL1|1||pen", "AL1|2||nut")
    known = ["p Allergy 10:00", "p Nuts 10:00"]
    assert run(both, adt("A08", "11:00")).stands() == known
    assert run(both, adt("A08", "11:00", "AL1|1||NKA")).stands() == [known[1], "p No nuts 11:00"]
    again = adt("A08", "12:00", "AL1|1||pen", "AL1|2||nut", visit="v2")
    assert run(both, again).stands() == [*known, "p Allergy 12:00", "p Nuts 12:00"]
    added = adt("A60", "10:00", "IAM|1||nut|||A|7")
    inactive = adt("A60", "11:00", segment("IAM", f3="nut", f6="U", f7="7", f17="I"))
    assert run(added, inactive).stands() == [known[1], "p No nuts 11:00"]
    assert run(added, adt("A60", "11:00", "IAM|1||nut|||D|7")).stands() == []
    assert run(adt("A08", "10:00", "AL1|1||^penicillin")).says("the allergen is unknown")


def test_identifiers_and_merges(run):
    pid = "PID|1||123^^^US^SS~p^^^H^MR~n^^^&1.2&ISO"
    assert run(adt("A01", "10:00", pid=pid)).stands() == ["p Admission 10:00"]
    assert run(adt("A01", "10:00", pid=pid), keys='identifier = "1.2"').events[0].case_id == "n"
    assert run(adt("A01", "10:00"), keys='identifier = "X"').says("PID-3 has no identifier of X")
    merge = run(adt("A40", "10:00", "MRG|9^^^US^SS~old^^^H^MR", pid=pid)).events[0]
    assert (merge.case_id, merge.merge_into) == ("old", "p")
    assert run(adt("A40", "10:00", "MRG|9^^^US^SS")).says(
        "MRG-1 has no identifier of the case id's"
    )
    visits = run(adt("A42", "10:00", "MRG|||||v0"), keys='case = "visit"').events[0]
    assert (visits.case_id, visits.merge_into) == ("v0", "v1")
    elsewhere = adt("A02", "11:00", pid=PID.replace("^H^", "^G^"))
    assert run(adt("A01", "10:00"), elsewhere).says("came from both H and G")


def test_age_sex_and_messages_that_are_not_for_production(run):
    admission = adt("A01", "10:00")
    found = run(admission, keys='age = "age"\nsex = "sex"').stands()
    assert found == ["p Admission age=74 sex=female 10:00"]
    training = admission.replace("|P|", "|T|")
    assert run(training).says("MSH-11 is T")
    assert run(training, keys="only_production = true").events == []
