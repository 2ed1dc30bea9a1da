"""Orders and doses."""

import pytest

from tests.events.hl7.messages import PID, RXO, message, orm, ras

START = "p Start dose=5 08:00"


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ([("DC", "10:00")], [START, "p Stop 10:00"]),
        ([("DC", "10:00"), ("DR", "10:05")], [START, "p Stop 10:00"]),
        ([("DC", "10:00"), ("UD", "10:05")], [START]),
        ([("DC", "10:00"), ("OK", "10:05")], [START, "p Stop 10:00"]),
        ([("CA", "10:00")], []),
        ([("CA", "10:00"), ("UC", "10:05")], [START]),
        ([("HD", "10:00"), ("RL", "11:00")], [START, "p Stop 10:00", "p Start dose=5 11:00"]),
        ([("XO", "10:00", "RXO|w|7||mg")], ["p Start dose=7 08:00"]),
        ([("XO", "10:00", "RXO|other|7||mg")], []),
    ],
)
@pytest.mark.parametrize("pid", [PID, None])
def test_the_life_of_an_order(run, later, expected, pid):
    assert (
        run(orm("NW", "08:00", RXO), *(orm(*each, pid=pid) for each in later)).stands() == expected
    )


def test_an_order_by_either_number_and_from_either_system(run):
    encoded = message("RDE^O11", "08:30", "ORC|OK|P1^HIS|F1", RXO, "RXE||w|2.5|5|mg")
    done = orm("SC", "12:00", numbers="|F1", state="CM")
    found = run(orm("NW", "08:00", RXO), encoded, done).stands()
    assert found == ["p Start dose=2.5-5 08:00", "p Stop 12:00"]


def test_a_stop_that_comes_before_its_order(run):
    assert run(orm("DC", "10:00"), orm("NW", "08:00", RXO)).stands() == [START, "p Stop 10:00"]
    assert run(orm("DC", "10:00")).says("placer/P1 is not known in this case")


def test_an_order_without_a_patient_is_never_anothers(run):
    stranger = orm("CA", "10:00", numbers="P1^OTHER|", pid=None)
    result = run(orm("NW", "08:00", RXO), stranger)
    assert result.stands() == [START]
    assert result.says("there is no PID, and the order 'P1' is not known")


def test_a_mixture_has_the_dose_of_its_component(run):
    mixture = orm("NW", "08:00", "RXO|bag|500||mL", "RXC|B|saline|500|mL", "RXC|A|w|5|mg")
    assert run(mixture).stands() == [START]


@pytest.mark.parametrize(
    "fields", [{"f20": "RE"}, {"f20": "NA"}, {"f21": "D"}, {"f18": "00^Refused"}, {"amount": "0"}]
)
def test_a_dose_that_was_not_given(run, fields):
    assert run(ras("09:00", **fields)).events == []
    assert run(ras("09:00"), ras("10:00", **fields)).stands() == []
    assert run(ras("09:00"), ras("13:00", "12:00", **fields)).stands() == [
        "p Warfarin dose=5 08:00"
    ]


def test_doses(run):
    two = run(ras("09:00"), ras("13:00", "12:00", f20="PA")).stands()
    assert two == ["p Warfarin dose=5 08:00", "p Warfarin dose=5 12:00"]
    assert run(ras("09:00"), ras("10:00", "08:30", "3", f21="U")).stands() == [
        "p Warfarin dose=3 08:30"
    ]
    tablet = run(ras("09:00", unit="TAB"))
    assert tablet.stands() == ["p Warfarin 08:00"]
    assert tablet.says("Warfarin counts without its dose: dose is in TAB")
    assert run(ras("09:00").replace("|w|", "|^warfarin|")).says("no code, only 'warfarin'")
