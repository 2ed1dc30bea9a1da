"""Short ways to run timed cases. An event is `(activity, attributes, seconds)`."""

from datetime import UTC, datetime, timedelta

from spec_compiler import Event

MIDNIGHT = datetime(2026, 3, 11, tzinfo=UTC)
MINUTE, HOUR = 60, 3_600


def moment(seconds):
    return MIDNIGHT + timedelta(seconds=seconds)


def at(seconds):
    return moment(seconds).isoformat().replace("+00:00", "Z")


def seconds_at(timestamp):
    return (datetime.fromisoformat(timestamp) - MIDNIGHT).total_seconds()


def event(activity, attributes, seconds, case_id="case"):
    return Event(case_id, activity, attributes, at(seconds))


def stepped(monitor, trace, state=None):
    """The last state and all assessments. After each event the state is stored and read back."""
    assessments = []
    for each in trace:
        state, new = monitor.step(state, event(*each))
        assert monitor.unpack(monitor.pack(state)) == state
        state = monitor.unpack(monitor.pack(state))
        assert monitor.latest(state, "case") == new[-1]
        assessments += new
    return state, assessments


def last(monitor, *trace):
    return stepped(monitor, trace)[1][-1]


def planned(assessment, plan=None):
    """Its plan, or an option's, as events, each as early as it may be."""
    time, trace = seconds_at(assessment.timestamp), []
    for step in assessment.plan if plan is None else plan:
        time = seconds_at(step.not_before) if step.not_before else time
        trace.append((step.activity, dict(step.attributes), time))
    return trace
