"""Every public file loads, or is refused for a true reason."""

import os
import re
import subprocess
import sys

import pytest

from spec_compiler import EventError, SpecificationError, load
from spec_compiler.readers.specification import read_specification
from tests.cases import EXAMPLE, ROOT, accepts, manifest, read

REFUSED = {
    "Unbounded.pnmlx": "unbounded.*'p3'",
    "SampleNet.pnml": "unbounded.*'p2'",
    "Ballgame.pnml": "no final marking",
}


@pytest.mark.parametrize("folder", ["nets", "declare"])
def test_models(corpus, folder):
    paths = list((corpus / "corpus" / folder).iterdir())
    refused = {}
    for path in paths:
        try:
            load(path)
        except SpecificationError as error:
            refused[path.name] = error.cause
    assert refused.keys() == REFUSED.keys() & {path.name for path in paths}
    assert all(re.search(REFUSED[name], cause) for name, cause in refused.items())


def test_subprocesses_and_reversed_precedence(corpus, write):
    net = load(corpus / "corpus/nets/Subprocesses.pnml")
    assert accepts(net, ["t1", "sub1_t1", "t2", "sub1_t3", "sub1_sub1_t2", "sub1_sub1_t3", "t3"])
    component = {"file": str(corpus / "corpus/declare/X-Ray.decl"), "precedence": "reversed"}
    story = ["examine patient", "check X ray risk", "perform X ray", "apply cast", "remove cast"]
    assert accepts(load(write("s.toml", manifest(X=component))), story)


@pytest.mark.parametrize(
    ("name", "cases", "events"),
    [
        ("sepsis.csv", 1_050, 15_214),
        ("Sepsis Cases.xes.gz", 1_050, 15_214),
        ("patients.csv", 500, 2_721),
        ("helpdesk.csv", 3_804, 13_710),
        ("running-example.csv", 6, 42),
    ],
)
def test_logs(corpus, name, cases, events):
    found = read(corpus / "corpus/logs" / name)
    assert (len({event.case_id for event in found}), len(found)) == (cases, events)


def test_fhir(corpus, write):
    loinc, snomed = "http://loinc.org", "http://snomed.info/sct"
    entries = [
        ("Observation", loinc, "85354-9", 'activity = "Pressure"'),
        ("Observation", loinc, "55284-4", 'activity = "Pressure"'),
        ("Observation", loinc, "8480-6", 'attribute = "systolic"\nunit = "mm[Hg]"'),
        ("Observation", loinc, "15074-8", 'activity = "Glucose"\nattribute = "g"\nunit = "mmol/L"'),
        ("Condition", snomed, "10001005", 'activity = "Sepsis"'),
        ("Procedure", snomed, "80146002", 'activity = "Appendectomy"'),
        ("AllergyIntolerance", snomed, "227493005", 'activity = "Cashew allergy"'),
    ]
    codes = "".join(
        f'\n[[fhir.code]]\nresource = "{kind}"\nsystem = "{system}"\ncode = "{code}"\n{more}'
        for kind, system, code, more in entries
    )
    example = (EXAMPLE / "spec.toml").read_text().partition("[fhir]")[2]
    mapping = read_specification(
        write("s.toml", f"{manifest(A='Init[a]')}\n[fhir]{example}{codes}")
    ).fhir
    found = {}
    for path in (corpus / "corpus/fhir").iterdir():
        if path.name == "medicationrequestexample2.json":
            with pytest.raises(EventError, match="the drug is unknown"):
                read(path, mapping=mapping)
        elif events := read(path, mapping=mapping):
            found[events[0].case_id, events[0].activity] = [each.attributes for each in events]
    pressures = found.pop(("64f4649d-8d2e-40ae-811d-7316accdf5ee", "Pressure"))
    assert all(80 < each["systolic"] < 200 for each in pressures)
    assert found == {
        ("example", "Pressure"): [{"systolic": 107}],
        ("f001", "Glucose"): [{"g": 6.3}],
        ("f201", "Sepsis"): [{}],
        ("example", "Appendectomy"): [{}],
        ("example", "Cashew allergy"): [{}],
    }


@pytest.mark.parametrize("section", [1, 2, 3, 4, 5, 7])
def test_the_worked_stories(corpus, section):
    stories = sorted((corpus / "scenarios").glob(f"{section}-*.story"))
    command = [sys.executable, corpus / "scenarios" / "run.py", *stories]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert (bool(stories), done.returncode) == (True, 0), done.stdout + done.stderr
