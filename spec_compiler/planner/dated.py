"""A cluster's advice with its times, and one plan from those of several clusters."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler.model.times import stamp
from spec_compiler.planner.advice import Advice
from spec_compiler.planner.records import PlanStep


class Dated(NamedTuple):
    """Times are in microseconds since 1970."""

    advice: Advice
    """Its plan's steps have no `not_before` yet."""
    times: Sequence[int] = ()
    """Of the plan's steps, unless all can be taken now."""
    first_due: int | None = None
    """Of the plan's first step."""
    tipping: int | None = None
    """The moment after which waiting alone raises the best cost, if no deadline comes first."""
    urgent: int = 0
    """How many of the plan's first steps it takes to end the standing breaches."""
    severity: int = 0
    """The rank of the gravest of those."""


def merged_plan(parts: Sequence[Dated], now: int) -> tuple[tuple[PlanStep, ...], Dated | None]:
    """Clusters share no activity, so their plans go together by time. Also says whose is first."""
    planned = [part for part in parts if part.advice.plan]
    if not any([p.times or p.urgent or p.first_due is not None for p in planned]):  # noqa: C419
        return tuple([s for part in planned for s in part.advice.plan]), next(iter(planned), None)
    planned.sort(key=lambda part: math.inf if part.first_due is None else part.first_due)
    timed = [
        (
            part.times[place] if part.times else now,
            -part.severity if place < part.urgent else 1,
            step,
            part,
        )
        for part in planned
        for place, step in enumerate(part.advice.plan)
    ]
    timed.sort(key=lambda each: each[:2])
    steps = []
    for time, _, step, _ in timed:
        steps.append(replace(step, not_before=stamp(time)) if time > now else step)
        now = time
    return tuple(steps), timed[0][3]
