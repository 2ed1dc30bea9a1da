from fractions import Fraction

import pytest

from worker.events.feeds.units import converted


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ("6.8 mmol/l", "6.8 mmol/L"),
        ("6.8 MMOL/L", "6.8 mmol/L"),
        ("0.07 g/L", "7 mg/dL"),
        ("0.5 g", "500 mg"),
        ("250 mcg", "0.25 mg"),
        ("88 µmol/L", "0.088 mmol/L"),
        ("8.2 10*3/uL", "8.2 10*9/L"),
        ("8200 /mm3", "8.2 10*9/L"),
        ("98.6 [degF]", "37 Cel"),
        ("310.15 K", "37 °C"),
        ("120 mmHg", "120 mm[Hg]"),
        ("60 mL/min/{1.73_m2}", "60 mL/min"),
        ("72 {beats}/min", "72 /min"),
        ("2 mg/kg/h", "48 mg/kg/d"),
        ("1 [lb_av]", "453.59237 g"),
        ("1 m2", "10000 cm2"),
        ("4 mIU/L", "4 u[IU]/mL"),
        ("1 TAB", "1 {tab}"),
    ],
)
def test_conversions_are_exact(given, wanted):
    (value, unit), (result, other) = given.split(), wanted.split()
    assert converted(Fraction(value), unit, other) == Fraction(result)


@pytest.mark.parametrize(
    ("unit", "wanted"),
    [
        ("mg/dL", "mmol/L"),
        ("meq/L", "mmol/L"),
        ("[IU]/L", "U/L"),
        ("mmol/mol", "%"),
        ("mg/g", "1"),
        ("ng/mL{FEU}", "ng/mL{DDU}"),
        ("{tbl}", "mg"),
        ("{tbl}", "{puff}"),
        ("mg/kg", "mg"),
        ("mL/min/1.73m2", "mL/min/m2"),
        ("MU", "mU"),
        ("MIU", "m[IU]"),
        ("", "mg"),
    ],
)
def test_what_only_the_substance_could_say_is_refused(unit, wanted):
    assert converted(Fraction(1), unit, wanted) is None


def test_a_code_of_ucum_is_read_by_its_letter_case():
    assert converted(Fraction(1), "Mg", "mg", is_ucum=True) is None
    assert converted(Fraction(1), "MG", "mg") == 1
