"""A value that misses a rule's text only by its letter case is warned of."""

import pytest

from spec_compiler import Event
from tests.cases import manifest, pnml, writes

WARNING = "which does not match the rules' 'ibuprofen'"
TEST = 'Start && drug == "ibuprofen"'


@pytest.mark.parametrize("mode", ["trace", "continuous"])
@pytest.mark.parametrize(
    "component",
    [
        "Absence[Start] |A.drug in (naproxen, ibuprofen)",
        "Response[Start, Check] |A.drug is ibuprofen | |0,1,h",
        "Not Response[Bleed, Start] | |T.drug is ibuprofen |0,1,h",
        {"formula": f"G !({TEST})"},
        {"declare": "Response[Dose, Check] | | |0,1,h", "starts_on": TEST},
        {"file": "n.pnml"},
    ],
)
def test_in_each_kind_of_component(write, monitor_of, mode, component):
    later = ("Check", "p", "end", 'guard="drug == &quot;ibuprofen&quot;"')
    write("n.pnml", pnml(("Start", "start", "p", "", writes("drug")), later))
    aliases = '\n[aliases.activities]\nGive = "Start"\n[aliases.attributes]\nwhat = "drug"'
    monitor = monitor_of("s.toml", manifest({"mode": mode}, A=component) + aliases)

    def warned(activity, **attributes):
        state, (record,) = monitor.step(None, Event("p", activity, attributes, "2026-01-05T00:00Z"))
        assert monitor.latest(monitor.unpack(monitor.pack(state)), "p").warnings == record.warnings
        return any(WARNING in each for each in record.warnings)

    # Both texts fall in one cell, so the second would find the first in a cache.
    assert not warned("Start", drug="aspirin")
    assert warned("Start", drug="Ibuprofen")
    assert warned("Give", what="Ibuprofen")
    assert warned("Start", drug=" Ibuprofen ")
    assert not warned("Start", drug="ibuprofen")
    assert not warned("Start", drug=" ibuprofen ")
    assert not warned("Start", drug=["Ibuprofen"])
    assert not warned("Count stock", drug="Ibuprofen")
