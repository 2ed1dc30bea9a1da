"""Trims a plan with real values until no step can be left out."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

from spec_compiler.planner.values.duties import PAST, sole_partners
from spec_compiler.planner.values.scenes import Scene, Stage, Step


def trimmed(
    stage: Stage,
    start: Scene,
    steps: list[Step],
    vital: Collection[int],
    is_best: Callable[[Scene], bool],
) -> list[Step]:
    """Every cheapest plan meets the `vital` components, so what they need takes no replay."""
    while True:
        needed = _needed(stage, start, steps, vital) if len(steps) > 1 else set()
        # Most often, the other events of the same activities are all needless.
        served = {steps[each].activity for each in needed}
        fewer = [s for each, s in enumerate(steps) if each in needed or s.activity not in served]
        if len(fewer) < len(steps) - 1 and is_best(stage.through(start, fewer)):
            steps = fewer
            continue
        kept: list[Step] = []
        scene, played = start, 0
        for position, step in enumerate(steps):
            if position not in needed:
                scene, played = stage.through(scene, kept[played:]), len(kept)
                if is_best(stage.through(scene, steps[position + 1 :])):
                    continue
            kept.append(step)
        if len(kept) == len(steps):
            return steps
        steps = kept


def _needed(stage: Stage, start: Scene, steps: Sequence[Step], vital: Collection[int]) -> set[int]:
    """The only partners of the events that have happened, then those of these, and so on."""
    events = [step.seen(stage.alphabet) for step in steps]
    needs = defaultdict(list)
    for tracker, memory in zip(start.trackers, start.memories, strict=True):
        if tracker.seat.component in vital and (memory or tracker.seat.start is None):
            for subject, partner in sole_partners(tracker, memory or tracker.fresh, events):
                needs[subject].append(partner)
    found = [PAST]
    for position in found:
        found += needs.pop(position, ())
    return set(found) - {PAST}
