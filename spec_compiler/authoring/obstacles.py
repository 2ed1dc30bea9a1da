"""Finds conflicts among rules about the patient, by standing in the way of a plan.

A duty is made to apply, and the monitor plans for it. Each rule that could object to a step of
that plan is then made to apply too, and so on with each new plan, until none is left. Each trial
is on a monitor of only those few components, so it costs the same however many there are.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from spec_compiler.authoring.keys import Keys
from spec_compiler.authoring.objectors import Objectors
from spec_compiler.automata.compiler import Compiled, compile_specification
from spec_compiler.model.formulas import (
    Activity,
    HasVerdict,
    breached_in,
)
from spec_compiler.model.specification import Form
from spec_compiler.model.times import moment_at, stamp
from spec_compiler.monitor.case import CaseState
from spec_compiler.monitor.monitor import Monitor
from spec_compiler.monitor.records import Assessment, Event
from spec_compiler.planner.records import PlanStep

MAX_TRIALS = 1_500

_MAX_TOGETHER = 6
_MIN_TRIALS_EACH = 12
_TRIAL_BUDGET = 100_000

Names = tuple[str, ...]


class History(NamedTuple):
    """Events at one moment, and then a wait in microseconds."""

    steps: Sequence[PlanStep]
    wait: int = 0


Trial = tuple[frozenset[int], History]
"""The components that are involved, and what happens."""


def assessed(monitor: Monitor, history: History) -> Assessment:
    *earlier, last = [Event("", each.activity, each.attributes, stamp(0)) for each in history.steps]
    state = CaseState()
    for event in earlier:
        state, _ = monitor.step(state, event, quiet=True)
    state, records = monitor.step(state, last)
    if history.wait:
        records += monitor.advance(state, "", moment_at(history.wait + 1))[1]
    return records[-1]


class Obstacles:
    def __init__(self, compiled: Compiled) -> None:
        self._compiled, self._components = compiled, compiled.components
        self._objectors = Objectors(compiled)
        self._numbers = {each.name: number for number, each in enumerate(self._components)}
        self._monitor = lru_cache(maxsize=50)(self._monitor_of)
        self.duties = self._objectors.duties
        self._left = MAX_TRIALS
        self._allowed = 0
        self._is_complete = True

    def of_duty(self, duty: int, known: Collection[Names]) -> tuple[dict[Names, History], bool]:
        """Also says whether every trial was made, and gave an answer."""
        share = max(_MIN_TRIALS_EACH, MAX_TRIALS // len(self.duties))
        self._allowed, self._is_complete = min(self._left, share), True
        self._left -= self._allowed
        part, found = self._components[duty].model.parts[0], dict[Names, Trial]()
        is_routine = isinstance(part, Form) and part.template == "every"
        wait = part.window.most if isinstance(part, Form) and part.window and is_routine else 0
        for scene in self._objectors.openings(duty):
            self._try(frozenset([duty]), History(scene or [PlanStep(None, {})], wait), (), found)
        self._left += self._allowed
        new = {c: self._shortened(c, *trial) for c, trial in found.items() if c not in known}
        return new, self._is_complete

    def _try(
        self,
        involved: frozenset[int],
        history: History,
        planned: Sequence[PlanStep],
        found: dict[Names, Trial],
    ) -> None:
        """What stands in the way of the steps that were `planned` before has been tried."""
        if len(involved) > _MAX_TOGETHER:
            return
        if not self._allowed:
            self._is_complete = False
            return
        self._allowed -= 1
        outcome = assessed(self._monitor(involved), history)
        self._is_complete &= bool(outcome.exact or outcome.plan or outcome.conflicts)
        for conflict in outcome.conflicts:
            found.setdefault(conflict, (involved, history))
        plan = [PlanStep(step.activity, step.attributes) for step in outcome.plan]
        new_steps = [] if outcome.conflicts else [step for step in plan if step not in planned]
        for step in new_steps:
            for others, scene in self._objectors.to(step, involved):
                new = [each for each in scene if each not in history.steps]
                longer = history._replace(steps=[*new, *history.steps])
                self._try(involved | others, longer, plan, found)
                if not (self._allowed or self._is_complete):
                    return

    def _monitor_of(self, involved: frozenset[int]) -> Monitor:
        whole, numbers = self._compiled.specification, list(involved)
        for number in numbers:  # it grows by the components that these watch
            for atom in self._components[number].atoms():
                name = atom.component if isinstance(atom, HasVerdict) else None
                name = breached_in(atom.name) if isinstance(atom, Activity) else name
                numbers += {self._numbers[name]} - set(numbers) if name else ()
        part = replace(whole, components=tuple([self._components[n] for n in sorted(numbers)]))
        groups = set().union(*Keys(part).groups.values())
        part = replace(
            part,
            classes={name: whole.classes[name] for name in groups},
            unplanned=whole.unplanned & part.activities(),
            activity_aliases={},
            attribute_aliases={},
        )
        return Monitor(compile_specification(part), _TRIAL_BUDGET)

    def _shortened(self, conflict: Names, involved: frozenset[int], history: History) -> History:
        for place in reversed(range(len(history.steps))):
            shorter = history._replace(steps=[*history.steps[:place], *history.steps[place + 1 :]])
            if shorter.steps and conflict in assessed(self._monitor(involved), shorter).conflicts:
                history = shorter
        return history
