"""When a component starts and stops in continuous mode, and what a plan may make of that."""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.dfa import Dfa, explore_from
from spec_compiler.automata.diagrams import Diagram, Region, T
from spec_compiler.automata.occurrence import Occurrence

_ASLEEP, _DEAD = -1, -2


class Machine(NamedTuple, Generic[T]):
    """A part that is never stopped or started, and two more states for one that is."""

    successors: Callable[[T], Diagram[T]]
    accepts: Callable[[T], bool]
    is_over: Callable[[T], bool]
    """Whether it may start afresh from here."""
    fresh: T
    asleep: T
    dead: T


class Lifecycle(NamedTuple):
    start: Region | None
    stop: Region
    planned_stop: Region
    """The stops that a plan may contain. The others would only link everything to everything."""
    supposed: tuple[Region | None, Region]
    """`start` and `stop` for a step of a plan, which does not count on how a result turns out."""
    restarts: bool
    """Whether each part knows when to start afresh. Those of one file can only tell together."""
    keeps_overdue: bool
    by_time: tuple[Region | None, Region]
    """`start` and `stop` at a moment without an event."""

    def at(self, event: Occurrence) -> tuple[Region | None, Region]:
        """What starts the component and what stops it, at this event or moment."""
        if not event.is_event:
            return self.by_time
        return self.supposed if event.is_supposed else (self.start, self.stop)

    def around(self, part: Machine[T]) -> Machine[T]:
        """To stop a part with a duty open is to give it up, unless that very event meets it."""

        def accepts(state: T) -> bool:
            return state == part.asleep or (state != part.dead and part.accepts(state))

        def successors(state: T) -> Diagram[T]:
            if state == part.dead:
                return state
            step = judged = state if state == part.asleep else part.successors(state)
            is_idle = state == part.asleep or (self.restarts and part.is_over(state))
            if self.start is not None and is_idle:
                step = diagrams.choose(self.start, part.successors(part.fresh), judged)
            if not self.planned_stop:
                return step
            lifted = diagrams.transform(
                judged, lambda after: part.asleep if accepts(state) or accepts(after) else part.dead
            )
            return diagrams.choose(self.planned_stop, lifted, step)

        initial = part.fresh if self.start is None else part.asleep
        return part._replace(successors=successors, accepts=accepts, fresh=initial)

    def automaton(
        self, dfa: Dfa, entries: Sequence[int], is_over: Callable[[int], bool]
    ) -> tuple[Dfa, list[int]]:
        """Also the new numbers of `entries`, and last that of the state in which it is stopped."""
        part = self.around(
            Machine(
                dfa.transitions.__getitem__, dfa.accepting.__getitem__, is_over, 0, _ASLEEP, _DEAD
            )
        )
        wanted = [*entries, _ASLEEP]
        whole, numbers = explore_from([part.fresh, *wanted], part.successors, part.accepts)
        return whole, [numbers[each] for each in wanted]
