"""Results that were computed elsewhere, on public models and logs."""

import csv
import json
from collections import defaultdict
from datetime import datetime

import pytest

from spec_compiler import load
from tests.cases import SEPSIS, read
from tests.oracles.timed import Rule
from worker.events.replaying import replayed

REFERENCE = "corpus/reference"
SIZE_LOG = f"{REFERENCE}/model-size/eventlog.xes"
WORKLOADS = {
    "model-size": (f"{REFERENCE}/model-size/test06_costModel.txt", SIZE_LOG),
    "shared-activities": (f"{REFERENCE}/shared-activities/test03_costModel.txt", SIZE_LOG),
    "model-count": (
        f"{REFERENCE}/model-count/test05_costModel.txt",
        f"{REFERENCE}/model-count/eventlog.xes",
    ),
    "ladder": ("workloads/ladder/spec.toml", "workloads/ladder/events.jsonl"),
    "hospital": ("workloads/hospital/spec.toml", "workloads/hospital/events.jsonl"),
}


def assessments(spec, log, **options):
    return (each for _, each in replayed(load(spec), read(log), **options))


def rows(path):
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))


def test_the_papers_example(corpus):
    folder = corpus / REFERENCE / "paper"
    expected = [
        json.loads(line) for line in (corpus / "expected/paper.jsonl").read_text().splitlines()
    ]
    got = assessments(folder / "costModel.txt", folder / "eventlog.xes", close=False)
    for assessment, wanted in zip(got, expected, strict=True):
        record = assessment.to_dict()
        for advice in ("recommended", "avoid"):
            record[advice] = [each["activity"] for each in record[advice]]
        assert {field: record[field] for field in wanted} == wanted
    assert len(expected) == 23


@pytest.mark.parametrize("name", WORKLOADS)
def test_costs(corpus, name):
    got = {}
    for each in assessments(*(corpus / path for path in WORKLOADS[name]), close=False):
        assert each.exact
        got[each.case_id, str(each.seq)] = {"cost_now": each.cost_now, "cost_best": each.cost_best}
    expected = rows(corpus / "expected" / f"{name}.csv")
    assert expected
    for row in expected:
        costs = got[row.pop("case_id"), row.pop("seq")]
        assert {field: str(costs[field]) for field in row} == row


@pytest.mark.parametrize(
    ("model", "log"),
    [
        ("nodata_model", "Sepsis Cases.xes.gz"),
        ("nodata_model", "sepsis.csv"),
        ("data_model", "Sepsis Cases.xes.gz"),  # the CSV has other names for the attributes
    ],
)
def test_final_verdicts_on_the_sepsis_log(corpus, model, log):
    spec = corpus / f"corpus/declare/{model}.decl"
    numbers = {name: number for number, name in enumerate(load(spec).costs, start=1)}
    got = {
        each.case_id: sorted(numbers[name] for option in each.options for name in option.give_up)
        for each in assessments(spec, corpus / "corpus/logs" / log, only_last=True)
    }
    assert got == {
        row["case_id"]: [int(number) for number in row["violated_constraints"].split()]
        for row in rows(corpus / f"expected/sepsis-{model}.csv")
    }


def test_the_sepsis_example_on_the_public_log(corpus):
    events = read(corpus / "corpus/logs/Sepsis Cases.xes.gz")
    traces = defaultdict(list)
    for each in events:
        time = datetime.fromisoformat(each.timestamp).timestamp()
        traces[each.case_id].append((each.activity, {}, time))
    triage = "ER Sepsis Triage"
    rules = {
        "antibiotics": Rule("Response", (triage, "IV Antibiotics"), window=(0, 3_600)),
        "lactate": Rule("Responded Existence", (triage, "LacticAcid"), window=(0, 10_800)),
    }
    found = [each for _, each in replayed(load(SEPSIS / "spec.toml"), events)]
    missed = {(a.case_id, *x.components) for a in found for x in a.alerts if x.kind == "deadline"}
    assert all(each.exact for each in found)
    assert missed == {
        (case, name) for case in traces for name in rules if not rules[name].holds(traces[case])
    }
