"""Small inputs that are easy to misread, each with the alerts and the warning that are right."""

import pytest

from spec_compiler import load
from spec_compiler.readers.specification import read_specification
from tests.events.feeds import in_a_file
from tests.stream.brokerless import Brokerless
from worker.events.replaying import replayed
from worker.stream.cases.lookup import Lookup
from worker.stream.cases.versions import Version

VIOLATION, DEADLINE = ["p1 violation"], ["p1 deadline"]


@pytest.mark.parametrize(
    ("name", "events", "alerts", "words"),
    [
        ("bundle-key-order", 4_000, [], None),
        ("coded-value-system-ignored", 2, [*VIOLATION, "p2 violation"], None),
        ("contained-result", 1, VIOLATION, None),
        ("corrected-time-dropped", 2, DEADLINE, None),
        ("correction-back-dropped", 3, VIOLATION, None),
        ("date-only-goes-first", 2, VIOLATION, "order within that day is unknown"),
        ("differential-diagnosis", 0, [], None),
        ("dose-first-step-only", 1, VIOLATION, "several doses"),
        ("dose-of-combination", 1, [], "that of the whole combination"),
        ("dose-unit-loses-drug", 2, VIOLATION, "without its dose"),
        ("drug-from-another-bundle", 3, VIOLATION, None),
        ("drug-ingredient-reference", 2, VIOLATION, None),
        ("drug-r5", 2, VIOLATION, None),
        ("drug-system-oid", 2, VIOLATION, None),
        ("drug-text-only", 1, [], "only 'warfarin 5 mg tablet'"),
        ("focus-is-not-the-patient", 0, [], None),
        ("intent-proposal", 2, DEADLINE, None),
        ("leap-second", 2, VIOLATION, None),
        ("modifier-extension", 1, [], "a1: the modifierExtension"),
        ("notification-id-only", 0, [], "Observation/o1: the entry has no body"),
        ("one-unknown-drug-stops-all", 2, VIOLATION, "r0: the drug is unknown"),
        ("patient-by-identifier", 2, VIOLATION, None),
        ("patient-merged", 2, [], "'p1' was merged into 'p2'"),
        ("patient-new-uuid-each-bundle", 2, [], "holds only within its Bundle"),
        ("patient-two-servers", 2, ["7 violation"], "if those are two people"),
        ("result-without-value", 1, VIOLATION, None),
        ("unit-same-quantity", 1, VIOLATION, None),
        ("update-counts-as-second-dose", 1, [], None),
    ],
)
def test_in_a_file(corpus, name, events, alerts, words):
    folder, errors = corpus / "faults" / "fhir" / name, []
    spec, (log,) = folder / "spec.toml", folder.glob("input.*")
    result = in_a_file(log.read_bytes(), read_specification(spec), errors.append)
    assessments = [each for _, each in replayed(load(spec), result.events)]
    raised = [f"{each.case_id} {alert.kind}" for each in assessments for alert in each.alerts]
    assert (len(result.events), raised) == (events, alerts)
    said = [each for each in (*result.problems, *map(str, errors)) if "skipped" not in each]
    assert words in "\n".join(said) if words else said == []


@pytest.mark.parametrize("name", ["what-if-combination", "what-if-draft"])
def test_before_an_order_is_signed(corpus, name):
    folder = corpus / "faults" / "fhir" / name
    worker = Brokerless(Version(folder / "spec.toml", 10_000))
    worker.take((folder / "input.json").read_bytes())
    lookup = Lookup(lambda: {0: worker.shard}, worker.versions, 1, dict)
    supposed = lookup.what_if("p1", (folder / "what-if.json").read_bytes())
    assert [each.kind for each in supposed.alerts] == ["violation"]
