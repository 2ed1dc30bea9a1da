"""The trackers for `never`, `goal`, `when` and `every`.

Each evaluates its own conditions, and so knows when a standing one turns true. To a component that
has just started, whatever is true has just turned so.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import cast

from spec_compiler.automata.dfa import Dfa
from spec_compiler.automata.occurrence import Occurrence, Time
from spec_compiler.automata.patient.conditions import activities_of
from spec_compiler.automata.patient.reading import Reading
from spec_compiler.automata.patient.terms import Terms
from spec_compiler.automata.states import State
from spec_compiler.automata.trackers.tracker import (
    MAX_REMEMBERED,
    Marks,
    Memory,
    Seat,
    Thin,
    Tracker,
)
from spec_compiler.model.pairings import FOR_EVER
from spec_compiler.model.specification import Form
from spec_compiler.model.terms import is_standing

Outcome = tuple[Memory, Marks | None]


class FormTracker(Tracker):
    """Its relaxed automaton says only whether something is owed."""

    is_alone = False
    follows_time = asks_for_care = True
    stopped = (None,)

    def __init__(self, form: Form, seat: Seat, terms: Terms) -> None:
        super().__init__(seat)
        self.form, self.window = form, form.window
        self.identity = (form.template, form.condition, form.do, form.window)
        self.listens = self.wakes = seat.alphabet.every_activity
        self.states = [self._link(Dfa([0], [True]))[0], self._link(Dfa([1, 1], [False, True]))[0]]
        self._condition, self._do = terms.test(form.condition), terms.test(form.do)
        self._supposed = terms.test(terms.results.regardless(form.condition))
        self._is_standing, self._do_is_standing = is_standing(form.condition), is_standing(form.do)
        self._keeps_overdue = seat.life is not None and seat.life.keeps_overdue

    @abstractmethod
    def owes(self, memory: Memory) -> bool: ...

    def timeless(self, memory: Memory, *, is_due: bool) -> Memory:
        """The memory without its real times: a pending deadline is at time 0, or else is gone."""
        return memory

    def step(self, memory: Memory, event: Occurrence) -> Memory | None:
        after, behind = self.go_on(memory, event)
        return after if behind is None else None

    def state(self, memory: Memory, now: int) -> State:
        return self.met if memory == self.stopped else self.states[self.owes(memory)]

    def threats(self, memory: Memory, now: int) -> tuple[int, ...]:
        return ()

    def awaited(self, memory: Memory, now: int) -> int:
        activities = activities_of(self.form.do, self.seat.alphabet)
        return 0 if activities & 1 else activities

    def _holds(self, event: Occurrence) -> bool:
        test = self._supposed if event.is_supposed else self._condition
        return (event.is_event or self._is_standing) and test(cast(Reading, event.attributes))

    def _is_done(self, event: Occurrence) -> bool:
        return (event.is_event or self._do_is_standing) and self._do(
            cast(Reading, event.attributes)
        )


class Never(FormTracker):
    """Its memory is `(whether a standing condition is true,)`."""

    fresh = (False,)
    asks_for_care = False

    def go_on(self, memory: Memory, event: Occurrence) -> Outcome:
        holds = self._holds(event)
        return (holds and self._is_standing,), () if holds and not memory[0] else None

    def owes(self, memory: Memory) -> bool:
        return bool(memory[0])


class _Clocked(FormTracker):
    """Its memory is `(whether it is owed, since when the time runs, the deadline it missed)`."""

    fresh = (False, None, None)

    def owes(self, memory: Memory) -> bool:
        return bool(memory[0])

    def waits_since(self, memory: Memory) -> tuple[None, Time] | None:
        return None if memory == self.stopped or memory[1] is None else (None, memory[1])

    def overdue(self, memory: Memory) -> list[Time]:
        return [memory[2]] if memory[0] and memory[2] is not None else []

    def retimed(self, memory: Memory, change: Callable[[Time], Time]) -> Memory:
        return (memory[0], change(memory[1]), memory[2]) if self.waits_since(memory) else memory

    def timeless(self, memory: Memory, *, is_due: bool) -> Memory:
        if memory in (self.stopped, self.fresh):
            return memory
        is_pending = is_due and self.window and self.waits_since(memory)
        return memory[0], -self.window.most if is_pending and self.window else None, 0


class Goal(_Clocked):
    def go_on(self, memory: Memory, event: Occurrence) -> Outcome:
        if self._holds(event):
            return self.fresh, None
        became_owed = (True, event.time if self.window else None, None)
        return became_owed if memory == self.fresh else memory, None

    def lapsed(self, memory: Memory) -> Memory:
        return self._keeps_overdue, None, self.deadline(memory)


class Every(_Clocked):
    owed = (True, None, None)
    """A memory in which the care is overdue."""

    def go_on(self, memory: Memory, event: Occurrence) -> Outcome:
        is_reset = self._is_done(event) or memory == self.fresh
        return (False, event.time, None) if is_reset else memory, None

    def lapsed(self, memory: Memory) -> Memory:
        due = self.deadline(memory)
        return (True, None, due) if self._keeps_overdue else (False, due, None)


class When(FormTracker):
    """Its memory is `(whether a standing condition is true, waiting, overdue)`, with marks."""

    fresh = (False, (), ())

    def go_on(self, memory: Memory, event: Occurrence) -> Outcome:
        (was_true, waiting, overdue), window = memory, self.window
        is_done = (waiting or overdue) and self._is_done(event)
        if is_done:
            early = [m for m in waiting if window and not event.has_reached(m[0], window.least)]
            waiting, overdue = tuple(early), ()
        holds = self._holds(event)
        if holds and not was_true and not self._is_met_already(event):
            mark = (event.time if window else 0,)
            if window and window.most == FOR_EVER:  # what is late enough for this one is for all
                waiting = ()
            waiting = waiting if mark in waiting else (*waiting, mark)[:MAX_REMEMBERED]
        return (holds and self._is_standing, waiting, overdue), None

    def _is_met_already(self, event: Occurrence) -> bool:
        """A state that is asked for need not begin again."""
        is_at_once = not (self.window and self.window.least)
        return self._do_is_standing and is_at_once and self._is_done(event)

    def owes(self, memory: Memory) -> bool:
        return bool(self.marks(memory))

    def marks(self, memory: Memory) -> Marks:
        return () if memory == self.stopped else memory[2] + memory[1]

    def activated_by(self, event: Occurrence) -> bool:
        return self._holds(event)

    def overflowed(self, memory: Memory) -> bool:
        return len(self.marks(memory)) >= MAX_REMEMBERED

    def waits_since(self, memory: Memory) -> tuple[None, Time] | None:
        has_deadline = self.window and self.window.most < FOR_EVER and memory != self.stopped
        return (None, min(memory[1])[0]) if has_deadline and memory[1] else None

    def lapsed(self, memory: Memory) -> Memory:
        first, *others = sorted(memory[1])
        return memory[0], tuple(others), (memory[2] or (first,)) if self._keeps_overdue else ()

    def overdue(self, memory: Memory) -> list[Time]:
        missed = () if memory == self.stopped else memory[2]
        return [mark[0] + self.window.most for mark in missed if self.window]

    def bounds(self, memory: Memory) -> list[int]:
        waiting = () if memory == self.stopped else memory[1]
        return [mark[0] + bound for mark in waiting for bound in self.window or ()]

    def served(self, before: Memory, after: Memory) -> bool:
        return not set(self.marks(before)) <= set(self.marks(after))

    def retimed(self, memory: Memory, change: Callable[[Time], Time]) -> Memory:
        if memory == self.stopped or not self.window:
            return memory
        return memory[0], tuple([(change(mark[0]),) for mark in memory[1]]), memory[2]

    def timeless(self, memory: Memory, *, is_due: bool) -> Memory:
        if not self.owes(memory):
            return memory
        if is_due and self.window and self.waits_since(memory):
            return memory[0], ((-self.window.most,),), ()
        return memory[0], (), ((0,),)

    def thinned(self, memory: Memory, is_over: Callable[[Time], bool], thin: Thin) -> Memory:
        """What meets the first deadline meets all, unless it can come too early."""
        if memory == self.stopped or not self.window or self.window.least:
            return memory
        return memory[0], memory[1][:1], memory[2]


def form_tracker(form: Form, seat: Seat, terms: Terms) -> FormTracker:
    kinds: dict[str | None, Callable[[Form, Seat, Terms], FormTracker]]
    kinds = {"never": Never, "goal": Goal, "when": When, "every": Every}
    return kinds[form.template](form, seat, terms)
