"""The pieces of advice, in the shape in which assessments carry them."""

from collections.abc import Mapping
from typing import Any, NoReturn, TypeVar

from msgspec import Struct

from spec_compiler.model.values import Value

V = TypeVar("V")


class ReadOnly(dict[str, V]):
    """A dict that many assessments share, so that nobody may change it."""

    __slots__ = ()

    def _refuse(self, *_args: object, **_kwargs: object) -> NoReturn:
        raise TypeError("an assessment is read-only; use its to_dict() for a copy")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return ReadOnly, (dict(self),)


class PlanStep(Struct, frozen=True, gc=False, omit_defaults=True):
    activity: str | None
    attributes: Mapping[str, Value]
    not_before: str | None = None
    assumes: Mapping[str, Value] | None = None
    """Those of the attributes that are observed, and so may turn out otherwise."""


class Option(Struct, frozen=True, gc=False, omit_defaults=True):
    """A minimal set of components to give up so that all the others can be met."""

    give_up: tuple[str, ...]
    cost: int
    plan: tuple[PlanStep, ...] = ()
    """One that meets all the others. Only in continuous mode."""


class Outcome(Struct, frozen=True, gc=False):
    """Results that an observation may have, and the best cost after them."""

    when: str | None
    example: Mapping[str, Value]
    cost_best: int


class Recommendation(Struct, frozen=True, gc=False, omit_defaults=True):
    """Events worth doing next. An `activity` of `None` is any that no component names."""

    activity: str | None
    when: str | None
    """The condition on the event's attributes, or `None` if any values will do."""
    example: Mapping[str, Value]
    due: str | None = None
    not_before: str | None = None
    outcomes: tuple[Outcome, ...] = ()
    because: tuple[str, ...] = ()
    """The components that it helps."""
    overdue: bool = False
    """Its deadline has been missed, and `due` is when that was."""
    urgent: bool = False
    """It helps to end a breach that still stands, and comes before all other advice."""
    partial: bool = False
    """`when` leaves out members of a large class that may be just as good."""
    unchecked: bool = False
    """Planning gave up, so this is one rule's own next step, which may clash with other rules."""
    ends_course: bool = False
    """It stops a treatment that may go on until `due`. No rule asks for that any sooner."""


class Alternatives(Struct, frozen=True, gc=False):
    """A choice among recommendations: one of the `ways` is enough for the component `because`."""

    because: str
    ways: tuple[tuple[int, ...], ...]
    """Each way lists the entries to be done together, by their positions in `recommended`."""


class Avoidance(Struct, frozen=True, gc=False, omit_defaults=True):
    """Events that a component calls for, but that would raise the best cost to `cost_best`."""

    activity: str | None
    when: str | None
    example: Mapping[str, Value]
    cost_best: int
    until: str | None = None
    """When the time window ends that stands in their way."""
    because: tuple[str, ...] = ()
    """The components that it would violate or bring into conflict."""
    partial: bool = False
    """`when` leaves out members of a large class that may be just as bad."""


class Ban(Struct, frozen=True, gc=False, omit_defaults=True):
    """Events that would violate a rule now, and would not have at the start of the case."""

    activity: str
    when: str | None
    example: Mapping[str, Value]
    until: str | None = None
    """When time alone lifts the ban."""
    because: tuple[str, ...] = ()
    unless: tuple[str, ...] = ()
    """Tests and other care, any one of which lifts the ban once it has been done."""
