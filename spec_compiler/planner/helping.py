"""Whether an event helps an automaton, or only adds to its duties."""

from collections.abc import Sequence
from heapq import heappop, heappush

from spec_compiler.automata.alphabet import UNNAMED
from spec_compiler.automata.diagrams import Region
from spec_compiler.automata.states import State
from spec_compiler.planner.search import split


def accepts_more(events: Sequence[Region], state: State, target: State) -> bool:
    """Whether `target` accepts a trace of these `events` that `state` does not.

    Follows both at once, heading for the target's acceptance, so that a yes comes early.
    """
    seen = {(state, target)}
    queue = [(target.distance, 0, state, target)]
    while queue:
        _, _, before, after = heappop(queue)
        if after.accepting and not before.accepting:
            return True
        for activity in {UNNAMED, *before.on, *after.on}:
            for new, region in split(events[activity], after.on.get(activity, after.otherwise)):
                for old, _ in split(region, before.on.get(activity, before.otherwise)):
                    if not (new is old or new.dead or old.settled or (old, new) in seen):
                        seen.add((old, new))
                        heappush(queue, (new.distance, len(seen), old, new))
    return False
