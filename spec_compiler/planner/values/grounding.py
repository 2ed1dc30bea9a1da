"""Gives relaxed advice its values, and finds out whether it is exact."""

from collections.abc import Sequence
from functools import lru_cache

from msgspec.structs import replace

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.diagrams import TooLargeError
from spec_compiler.automata.situations import Situation, Situations
from spec_compiler.automata.states import Product
from spec_compiler.automata.trackers.tracker import relaxed
from spec_compiler.model.formulas import HasVerdict
from spec_compiler.model.times import stamp
from spec_compiler.planner.advice import OPTIONS_SHOWN, Adviser
from spec_compiler.planner.budget import Budget, OutOfStepsError
from spec_compiler.planner.dated import Dated
from spec_compiler.planner.hitting_sets import Choice, Conflicts
from spec_compiler.planner.records import Recommendation
from spec_compiler.planner.search import Move
from spec_compiler.planner.solver import Engine, Solver
from spec_compiler.planner.values.entries import Entries, time_of
from spec_compiler.planner.values.proofs import Proofs
from spec_compiler.planner.values.rehearsal import Tools
from spec_compiler.planner.values.scenes import Scene, Stage, Step
from spec_compiler.planner.values.variants import Variants
from spec_compiler.planner.wording import Wording


class Grounder:
    def __init__(
        self,
        compiled: Compiled,
        engine: Engine,
        wording: Wording,
        adviser: Adviser,
        situations: Situations,
        steps: int,
    ) -> None:
        watchers = {
            number
            for number, component in enumerate(compiled.components if compiled.trackers else ())
            if any(isinstance(atom, HasVerdict) for atom in component.atoms())
        }
        stage, variants = Stage(situations, watchers), Variants(compiled.alphabet)
        self._tools = Tools(stage, variants, adviser, compiled.plannable)
        self._compiled = compiled
        self._engine = engine
        self._wording = wording
        self._steps = steps
        self._options = lru_cache(maxsize=5_000)(self._find_options)
        self._timeless = lru_cache(maxsize=1_000)(self._ground_timeless)

    def grounded(self, dated: Dated, cluster: Product, situation: Situation) -> Dated:
        scene = self._tools.stage.scene(cluster, situation)
        if scene.whole is None and not any(tracker.window for tracker in scene.trackers):
            return self._timeless(cluster, scene._replace(now=0))
        return self._ground(dated, scene)

    def _ground_timeless(self, cluster: Product, scene: Scene) -> Dated:
        return self._ground(Dated(self._tools.adviser.advise(relaxed(cluster))), scene)

    def _ground(self, dated: Dated, scene: Scene) -> Dated:
        advice, alphabet = dated.advice, self._compiled.alphabet
        proofs = Proofs(self._tools, self._options, self._engine.hitting_sets, advice, scene)
        times = dated.times or [scene.now] * len(advice.moves)
        supposed = [
            Step(move.activity, step.attributes, time)
            for move, step, time in zip(advice.moves, advice.plan, times, strict=True)
        ]
        plan = proofs.plan(supposed)
        steps = supposed if plan is None else plan

        entries = Entries(self._compiled, self._wording, self._tools, proofs, scene)
        name = alphabet.activities[steps[0].activity] if steps else None
        wider = [e for e in advice.recommended_if_first if steps and e.activity == name]
        own = [entries.grounded(event, plan or ()) for event in advice.recommended]
        recommended = [event for event in own if event]
        first = [
            own[advice.recommended.index(event)]
            if event in advice.recommended
            else entries.grounded(event, plan or ())
            for event in wider
        ]
        leading = [event for event in first if event]
        if plan and not leading:
            leading = [entries.first_of(plan)]
        if plan and leading[0].due is None and len(leading) == 1:
            leading = [_with_inherited_due(leading[0], plan, scene, proofs)]
        others = [event for event in recommended if not (steps and event.activity == name)]

        known = {(event.activity, event.when) for event, _ in advice.avoid}
        avoid = [each for each in entries.avoid if (each[0].activity, each[0].when) not in known]
        advice = advice._replace(
            exact=proofs.exact and not entries.tries.is_spent,
            plan=[self._wording.step(step.activity, step.attributes) for step in steps],
            moves=[Move(step.activity, alphabet.cells(step.attributes)) for step in steps],
            recommended=recommended,
            recommended_if_first=[*others, *leading],
            avoid=[*advice.avoid, *avoid],
        )
        waits = any(step.time != scene.now for step in steps)
        due = min([time_of(event.due) for event in leading if event.due], default=None)
        return Dated(advice, [step.time for step in steps] if waits else (), due, dated.tipping)

    def _find_options(self, states: Product, known: Conflicts) -> Sequence[Choice]:
        """What could not be met together before an event cannot be met after it."""
        budget = Budget(self._steps)
        solver = Solver(self._engine, self._engine.schedule(states, budget), budget, known)
        try:
            return solver.options(OPTIONS_SHOWN)
        except (OutOfStepsError, TooLargeError):
            return ()


def _with_inherited_due(
    event: Recommendation, plan: Sequence[Step], scene: Scene, proofs: Proofs
) -> Recommendation:
    """A first step has the deadline of a later one that needs it, if it can be put off so long."""
    deadlines = sorted({due for t, m in scene.live() if (due := t.deadline(m)) is not None})
    for due in deadlines:
        in_time, late = (
            [step._replace(time=max(step.time, time)) for step in plan] for time in (due, due + 1)
        )
        if not proofs.is_best(late):
            last = late[0]._replace(time=late[-1].time)
            is_needed = proofs.is_best(in_time) and not proofs.is_best([*plan[1:], last])
            return replace(event, due=stamp(due)) if is_needed else event
    return event
