"""Cases that the first release began go on, though it read quotes and spacing as text.

`formats/1-text.json` has four specifications that it stored, each with a case in which
`vitamin  K` and `heparin` are ordered and not yet given. Each bans sedation in the ICU.
"""

import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from spec_compiler import Event, SpecificationError
from tests.stream.brokerless import USUAL
from worker.stream.cases.catalogue import KEPT
from worker.stream.cases.versions import Version, Versions, files_in, stored_versions

STORED = json.loads((Path(__file__).parent / "formats" / "1-text.json").read_text())
SEDATION = Event("p", "Sedation", {"ward": "ICU"})
SETTINGS = SimpleNamespace(**USUAL)


@pytest.mark.parametrize(
    ("name", "is_same", "sees_sedation"),
    [("apostrophes", True, 1), ("spaced", True, 1), ("quoted", False, 0), ("twice", False, 1)],
)
def test_an_open_case_goes_on_under_the_same_files(name, is_same, sees_sedation):
    first = STORED[name]
    key, stored = first["key"].encode(), bytes.fromhex(first["stored"])
    current = Version.unpack(stored, 10_000)
    assert (current.key == key) is (current.monitor.fingerprint == first["fingerprint"]) is is_same
    assert current.monitor.step(None, SEDATION)[1][0].cost_best == 1

    entries = {key: stored, current.key: current.stored, KEPT + b"0": stored}
    catalogue = SimpleNamespace(entries=entries, at_risk=dict)
    assert list(stored_versions(catalogue)) == [(first["fingerprint"], stored)]
    versions = Versions(current, SETTINGS, catalogue)
    monitor, state = versions.open(bytes.fromhex(first["state"]))
    assert monitor.fingerprint == first["fingerprint"]
    for drug, is_owed in (("vitamin  K", True), ("heparin", False)):
        state, (given,) = monitor.step(state, Event("p", "Give", {"drug": drug}))
        assert (given.components.get("Response[Order, Give]") == "temporarily_violated") is is_owed
    assert monitor.step(state, SEDATION)[1][0].cost_best == sees_sedation


def test_a_case_that_began_under_the_right_reading_keeps_it(write):
    earlier = Version.unpack(bytes.fromhex(STORED["quoted"]["stored"]), 10_000)
    packed = earlier.monitor.pack(earlier.monitor.step(None, Event("p", "Review"))[0])
    versions = Versions(
        Version(write("other.decl", "Init[a]"), 10_000),
        SETTINGS,
        SimpleNamespace(entries={earlier.key: earlier.stored}),
    )
    monitor, state = versions.open(packed)
    assert monitor.step(state, SEDATION)[1][0].cost_best == 1


def test_a_stored_rule_that_is_now_refused_still_opens_its_cases(write):
    """It has a sum over a condition, a ban on a second fall, and a case with one fall."""
    first = json.loads((Path(__file__).parent / "formats" / "1-filtered-sum.json").read_text())
    key, stored = first["key"].encode(), bytes.fromhex(first["stored"])
    path, files = files_in(stored)
    with pytest.raises(SpecificationError, match="takes no condition"):
        Version(write(path, files[path].decode()), 10_000)
    assert Version.unpack(stored, 10_000).key == key

    current = Version(write("other.decl", "Init[a]"), 10_000)
    versions = Versions(current, SETTINGS, SimpleNamespace(entries={key: stored}))
    monitor, state = versions.open(bytes.fromhex(first["state"]))
    (fallen,) = monitor.step(state, Event("p", "Fall", {}, "2026-03-02T09:00:00Z"))[1]
    assert (monitor.fingerprint, fallen.breaches) == (first["fingerprint"], {"falls": 1})
