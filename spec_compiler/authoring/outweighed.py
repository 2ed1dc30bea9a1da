"""Finds situations in which the cheapest way out gives up a critical rule for lesser ones.

Advice goes by cost, and not by severity. Several lesser rules may outweigh a critical one only
together, so the histories of its conflicts are joined, one by one, until they do.
"""

from collections.abc import Iterator, Mapping, Sequence

from spec_compiler.authoring.obstacles import History, Names, assessed
from spec_compiler.authoring.stories.model import Act
from spec_compiler.authoring.stories.phrases import written_act, written_time
from spec_compiler.model.specification import Specification
from spec_compiler.monitor.monitor import Monitor
from spec_compiler.monitor.records import Assessment
from spec_compiler.planner.outlook import Outlook

_MAX_JOINED = 20


def outweighed(
    specification: Specification, monitor: Monitor, start: Outlook, known: Mapping[Names, History]
) -> Iterator[str]:
    """One warning at most for each critical rule. `known` has a history for each conflict."""
    costs = monitor.costs
    critical = {name for name, severity in monitor.severities.items() if severity == "critical"}
    for rule in (each for each in specification.components if each.name in critical):
        own = [each for each in known if rule.name in each and not critical.issuperset(each)]
        rivals = set[str]().union(*own, *[each for each in start.conflicts if rule.name in each])
        if sum(costs[name] for name in rivals - critical) <= rule.cost:
            continue
        own.sort(key=lambda conflict: -min(costs[n] for n in conflict if n not in critical))
        histories = [known[each] for each in own[:_MAX_JOINED]]
        for history, outcome in _situations(rule.name, monitor, start, histories):
            if lesser := _kept_instead(rule.name, outcome, critical):
                listed = ", ".join(f"{name!r} (cost {costs[name]})" for name in lesser)
                yield (
                    f"{rule.where}: {rule.name!r} is critical, but at a cost of {rule.cost} the "
                    f"advice gives it up to keep {listed}, {_written(history)}; severity changes "
                    "no advice, so raise its cost above theirs together"
                )
                break


def _situations(
    rule: str, monitor: Monitor, start: Outlook, histories: Sequence[History]
) -> Iterator[tuple[History, Assessment | Outlook]]:
    """The start, each history alone, and then as many together as add to the rule's conflicts."""
    joined, most = History([]), 0
    yield joined, start
    for history in histories:
        yield history, assessed(monitor, history)
    for history in histories if len(histories) > 1 else ():
        new = [step for step in history.steps if step not in joined.steps]
        # Either may undo the other, as a later result does.
        for steps in ([*joined.steps, *new], [*new, *joined.steps]):
            longer = History(steps, max(joined.wait, history.wait))
            outcome = assessed(monitor, longer)
            if (count := sum(rule in each for each in outcome.conflicts)) > most:
                joined, most = longer, count
                yield joined, outcome
                break


def _kept_instead(rule: str, outcome: Assessment | Outlook, critical: set[str]) -> list[str]:
    """The lesser rules for whose sake `rule` is given up, if to keep it is strictly dearer."""
    cheapest = [set(each.give_up) for each in outcome.options if each.cost == outcome.cost_best]
    given_up = next((each for each in cheapest if rule in each), None)
    if given_up is None or any(each & critical < given_up & critical for each in cheapest):
        return []
    # A conflict is settled anyway if another of its rules is given up.
    rivals = [set(each) - critical for each in outcome.conflicts if given_up & {*each} == {rule}]
    return sorted(set[str]().union(*rivals)) if all(rivals) else []


def _written(history: History) -> str:
    steps = [written_act(Act(step.activity, step.attributes)) for step in history.steps]
    steps += [f"a wait of {written_time(history.wait)}"] if history.wait else []
    return f"after {' → '.join(steps)}" if steps else "from the start"
