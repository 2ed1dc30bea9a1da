"""Builds assessments with any advice, whatever a planner would give."""

from msgspec.structs import replace

from spec_compiler import Alternatives, Recommendation, load
from tests.cases import EXAMPLE, run
from tests.tracking.cases import at

(_ANY,) = run(load(EXAMPLE / "spec.toml"), ["anything"])


def entry(activity, drug, *because, **fields):
    return Recommendation(activity, f'drug == "{drug}"', {"drug": drug}, because=because, **fields)


def stop(drug, *because, **fields):
    return entry("Stop", drug, *because, **{"urgent": True} | fields)


def advised(*recommended, ways=None, like=_ANY, **fields):
    """`ways` maps each component that has alternatives to its ways."""
    alternatives = tuple(Alternatives(*each) for each in (ways or {}).items())
    blank = {"activity": "Note", "timestamp": at(0), "alerts": (), "avoid": (), "banned": ()}
    return replace(like, recommended=recommended, alternatives=alternatives, **blank | fields)


EITHER = ((0,), (1,))
ONE_OR_TWO = ((0,), (1, 2))
