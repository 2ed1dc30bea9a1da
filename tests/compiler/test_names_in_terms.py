"""`sum` and its like take names, and refuse a condition or arithmetic in their place."""

import pytest

from spec_compiler import Event, SpecificationError, load
from tests.cases import continuous, replayed
from tests.patient.cases import PATIENT


@pytest.mark.parametrize(
    "call",
    [
        "sum(Dose && drug in nsaid, mg, 24h)",
        'sum(Dose && drug == "morphine", mg, 24h)',
        'sum("Oral dose" && drug in ("a", "b"), mg)',
        "sum(Dose and drug in nsaid, mg)",
        "sum(drug in nsaid, mg)",
        "sum(Dose where drug is morphine, mg)",
        "sum(Dose[nsaid], mg)",
        "sum(Dose, mg, drug in nsaid)",
        "sum(Dose, mg, 24h, drug == nsaid)",
        "sum(Dose, mg * 1.5, 24h)",
        "sum(Dose, mg/1000)",
        "sum(Dose, regular+extra)",
        "lowest(Balance, -ml)",
        "latest(Before - After, value)",
        "latest(eGFR, value < 30)",
        "highest(sum(Dose, mg, 24h), mg)",
        "count(Fall || Faint)",
        "count(Fall OR Faint, 30d)",
        "count(not Fall)",
        "count(!on(nsaid))",
        "count(on(nsaid), 7d)",
        "count(on(nsaid) && on(anticoagulant))",
        "count(breached(x), 7d)",
        "count(Dose, drug in nsaid)",
    ],
)
def test_a_condition_or_arithmetic_is_refused(write, call):
    with pytest.raises(SpecificationError, match="takes no condition or arithmetic yet") as raised:
        load(write("s.toml", continuous(x={"never": f"{call} > 9"}) + PATIENT))
    assert raised.value.where.line == 5
    assert call in raised.value.cause
    assert "an activity of their own" in raised.value.cause


@pytest.mark.parametrize(
    ("rule", "state"),
    [
        ({"formula": "G (A -> !(count(B or C) > 1))"}, ""),
        ({"declare": "Absence[A] |count(B or C) > 1 |"}, ""),
        ({"never": "A", "while": "count(B or C) > 1"}, ""),
        ({"never": "s()"}, '\n[states.s]\nstarts = "count(B or C) > 1"'),
    ],
)
def test_it_is_refused_wherever_a_term_can_stand(write, rule, state):
    with pytest.raises(SpecificationError, match="takes no condition"):
        load(write("s.toml", continuous(x=rule) + state))


@pytest.mark.parametrize(
    ("activity", "attribute"),
    [
        ('"Nausea and vomiting"', '"mg/kg"'),
        ('"count(A && B)"', "x"),
        ("Blood culture", "time to growth"),
        ("Check in", "in"),
        ("Do not resuscitate", "form-2"),
        ("PT/INR", "value"),
        ("K+", "value"),
        ("Vitamin D (total)", "value"),
    ],
)
def test_names_are_still_names(write, activity, attribute):
    monitor = load(write("s.toml", continuous(x={"never": f"sum({activity}, {attribute}) > 9"})))
    event = Event("p", activity.strip('"'), {attribute.strip('"'): 5})
    assert [each.cost_spent for each in replayed(monitor, [event, event])] == [0, 1]
