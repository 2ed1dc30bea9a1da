"""Short ways to run cases in continuous mode."""

from spec_compiler import Event
from tests.cases import manifest
from tests.tracking.cases import HOUR, event, seconds_at, stepped


def continuous(top=None, **components):
    return manifest({"mode": "continuous", **(top or {})}, **components)


def story(monitor, *lines):
    """The state and assessments. A line is `(hours, activity)`, and may have attributes too."""
    trace = [(activity, dict(*more), hours * HOUR) for hours, activity, *more in lines]
    return stepped(monitor, trace)


def now(monitor, *lines):
    return story(monitor, *lines)[1][-1]


def closing(monitor, state):
    closed, (assessment,) = monitor.step(state, Event("case", end=True))
    assert monitor.latest(monitor.unpack(monitor.pack(closed)), "case") == assessment
    return assessment


def told(assessment):
    return [(alert.kind, *alert.components) for alert in assessment.alerts]


def named(entries):
    return [each.activity for each in entries]


def breaches_in(assessments, component):
    """As the oracles spell them."""
    found = []
    for each in assessments:
        for alert in each.alerts:
            if alert.components == (component,) and alert.kind == "deadline":
                found.append(("deadline", seconds_at(alert.due)))
            elif alert.components == (component,) and alert.kind == "violation":
                found.append(("close",) if each.closed else ("event", each.seq - 1))
    return found


def at_the_end(monitor, trace):
    """The state and the last assessment, without the cost of the others."""
    state = None
    for each in trace[:-1]:
        state, _ = monitor.step(state, event(*each), quiet=True)
    state, (*_, last) = monitor.step(state, event(*trace[-1]))
    return state, last
