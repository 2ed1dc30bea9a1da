"""The manifest's lists `unplanned` and `chosen`."""

import pytest

from spec_compiler import SpecificationError, load
from spec_compiler.internal import check, compile_file
from tests.cases import manifest

CONTINUOUS = {"mode": "continuous"}
DOSE = {"never": "latest(Dose, amount) > 20"}


def test_an_unused_unplanned_name_is_a_warning_and_changes_nothing(write):
    plain, shared = (
        write(f"{len(names)}.toml", manifest({"unplanned": names}, A="Response[Fall, Review]"))
        for names in (["Fall"], ["Fall", "Death", "Reveiw"])
    )
    notes = [
        f"{shared}:1: no component uses 'Death', which is in `unplanned`",
        f"{shared}:1: no component uses 'Reveiw', which is in `unplanned`; did you mean 'Review'?",
    ]
    assert list(load(shared).notes) == check(compile_file(shared), 1_000).warnings == notes
    assert compile_file(shared).specification.unplanned == {"Fall"}
    assert load(shared).fingerprint == load(plain).fingerprint


@pytest.mark.parametrize(
    ("top", "own"), [({"chosen": ["amount"]}, {}), ({}, {"chosen": ["amount"]})]
)
def test_chosen_stands_at_the_top_or_on_a_component(write, top, own):
    path = write("s.toml", manifest(CONTINUOUS | top, A=DOSE | own))
    assert compile_file(path).specification.chosen == {"amount"}


@pytest.mark.parametrize(
    ("top", "rule", "line", "cause"),
    [
        ({"chosen": ["x"]}, "Absence[a]", 1, 'chosen needs mode = "continuous"'),
        ({}, {"declare": "Absence[a]", "chosen": ["x"]}, 5, 'chosen needs mode = "continuous"'),
        (CONTINUOUS | {"chosen": ["amonut"]}, DOSE, 2, "'amonut'; did you mean 'amount'"),
        (CONTINUOUS | {"chosen": "amount"}, DOSE, 2, "chosen must be a list"),
        (CONTINUOUS | {"chosen": [1]}, DOSE, 2, "a list of names in quotes"),
        (
            CONTINUOUS | {"observed": ["amount"]},
            DOSE | {"chosen": ["amount"]},
            7,
            r"cannot be chosen, as it is observed at .*s.toml:2",
        ),
    ],
)
def test_errors_of_chosen(write, top, rule, line, cause):
    with pytest.raises(SpecificationError, match=cause) as raised:
        load(write("s.toml", manifest(top, A=rule)))
    assert raised.value.where.line == line
