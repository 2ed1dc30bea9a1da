"""Declare constraints that pair each activation with a target, by time or by their values."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from spec_compiler.model.formulas import Activity, Formula, all_of

SECOND = 1_000_000
"""Times and durations are whole microseconds, so that a window's bounds are exact."""

SECONDS_IN = {"s": 1, "m": 60, "h": 3_600, "d": 86_400}


FOR_EVER = 20_000 * 366 * SECONDS_IN["d"] * SECOND
"""Longer than between any two timestamps, and still a 64-bit number."""


class Window(NamedTuple):
    """Both bounds are included."""

    least: int
    most: int

    def spans(self, first: int, second: int) -> bool:
        """An event that arrives after a younger one counts as simultaneous with it."""
        return self.least <= max(0, second - first) <= self.most


class Argument(NamedTuple):
    activity: str
    condition: Formula
    """On the event's own values."""

    @property
    def event(self) -> Formula:
        return all_of(Activity(self.activity), self.condition)


@dataclass(frozen=True, slots=True)
class Pairing:
    template: str
    link: Formula
    """What a pair must meet. Its stored values are the activation's."""


class Demand(Enum):
    """What is asked of every subject, about the partners that it is paired with."""

    FOLLOWED = auto()
    PRECEDED = auto()
    ACCOMPANIED = auto()
    NOT_FOLLOWED = auto()
    NOT_FOLLOWED_BEFORE_ANOTHER = auto()
    NOT_PRECEDED_SINCE_ANOTHER = auto()


class Reach(Enum):
    """How far from the subject a partner is looked for."""

    ANYWHERE = auto()
    """The subject itself included."""
    OTHER_EVENTS = auto()
    UP_TO_NEXT_SUBJECT = auto()
    NEIGHBOUR = auto()


class Clause(NamedTuple):
    demand: Demand
    reach: Reach = Reach.OTHER_EVENTS
    of_targets: bool = False
    """The subjects are the targets, and their partners the activations."""


def _family(prefix: str, response: Clause, precedence: Clause) -> dict[str, tuple[Clause, ...]]:
    # A Succession's activation is its first argument, and a Precedence's is its second.
    second_half = precedence._replace(of_targets=not precedence.of_targets)
    return {
        f"{prefix}Response": (response,),
        f"{prefix}Precedence": (precedence,),
        f"{prefix}Succession": tuple(dict.fromkeys((response, second_half))),
    }


def _required(prefix: str, reach: Reach) -> dict[str, tuple[Clause, ...]]:
    return _family(prefix, Clause(Demand.FOLLOWED, reach), Clause(Demand.PRECEDED, reach))


def _banned(prefix: str, reach: Reach) -> dict[str, tuple[Clause, ...]]:
    ban = Clause(Demand.NOT_FOLLOWED, reach)
    return _family(prefix, ban, ban._replace(of_targets=True))


def _both_ways(demand: Demand) -> tuple[Clause, ...]:
    return Clause(demand, Reach.ANYWHERE), Clause(demand, Reach.ANYWHERE, of_targets=True)


CLAUSES: dict[str, tuple[Clause, ...]] = {
    "Responded Existence": (Clause(Demand.ACCOMPANIED, Reach.ANYWHERE),),
    "Co-Existence": _both_ways(Demand.ACCOMPANIED),
    "Not Responded Existence": _both_ways(Demand.NOT_FOLLOWED),
    "Not Co-Existence": _both_ways(Demand.NOT_FOLLOWED),
    **_required("", Reach.ANYWHERE),
    **_required("Alternate ", Reach.UP_TO_NEXT_SUBJECT),
    **_required("Chain ", Reach.NEIGHBOUR),
    **_banned("Not ", Reach.OTHER_EVENTS),
    **_banned("Not Chain ", Reach.NEIGHBOUR),
    **_family(
        "Not Alternate ",
        Clause(Demand.NOT_FOLLOWED_BEFORE_ANOTHER),
        Clause(Demand.NOT_PRECEDED_SINCE_ANOTHER),
    ),
}
"""The templates that pair events. The Choice family does not: neither argument activates it."""
