"""A story as it was read. Times are microseconds from its start."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from spec_compiler.errors import Location
from spec_compiler.model.values import Value

ADVICE = ("recommended", "now", "overdue", "avoid", "banned")
COSTS = {"best cost": "cost_best", "cost now": "cost_now", "cost spent": "cost_spent"}
"""What a story calls each, and the field of an assessment."""

Details = Mapping[str, int | str | frozenset[str]]
"""What follows a piece of advice, by the words that bring it in: `due`, `because` and so on."""


class Act(NamedTuple):
    activity: str | None
    """`None` for one that no component names."""
    values: Mapping[str, Value]


class Retraction(NamedTuple):
    id: str


class Overriding(NamedTuple):
    component: str
    until: int | None


class Alerted(NamedTuple):
    kind: str
    components: frozenset[str]


class Warned(NamedTuple):
    words: str


class Unproven(NamedTuple):
    pass


class Advised(NamedTuple):
    kind: str
    act: Act | None
    """`None` for any at all."""
    details: Details
    wanted: bool


class Either(NamedTuple):
    """The advice offers a choice of just these ways. Without ways: it offers no choice at all."""

    ways: tuple[tuple[Act, ...], ...]


class Planned(NamedTuple):
    acts: tuple[Act, ...]


class Priced(NamedTuple):
    kind: str
    cost: int


class WayOut(NamedTuple):
    give_up: frozenset[str]
    cost: int | None


class Overridden(NamedTuple):
    components: frozenset[str]


Claim = Alerted | Warned | Unproven | Advised | Either | Planned | Priced | WayOut | Overridden
Action = Act | Retraction | Overriding | Literal["wait", "close"]


class Expectation(NamedTuple):
    claim: Claim
    text: str
    where: Location


@dataclass(frozen=True, slots=True)
class Step:
    time: int
    action: Action
    text: str
    where: Location
    id: str | None = None
    replaces: str | None = None
    expectations: list[Expectation] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Story:
    title: str
    where: Location
    steps: list[Step] = field(default_factory=list)
