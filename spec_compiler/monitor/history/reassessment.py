"""Takes an open case through its history again, under another specification."""

from collections.abc import Sequence

from msgspec.structs import replace

from spec_compiler.model.formulas import Verdict
from spec_compiler.model.times import parsed
from spec_compiler.monitor.case import CaseState
from spec_compiler.monitor.history.chart import Chart, TooOldError
from spec_compiler.monitor.history.review import beginnings
from spec_compiler.monitor.history.reviser import Reviser
from spec_compiler.monitor.history.revision import Revision
from spec_compiler.monitor.records import Alert, Assessment, Event
from spec_compiler.monitor.steps import Stepped

_WHY = "the specification has changed"


def reassessed(old: Reviser, new: Reviser, state: CaseState, case_id: str) -> Stepped:
    """Only what stands now is raised. Raises `EventError` if the history does not suffice."""
    history, shelf = old.opened(state)
    if (beginning := next(beginnings(old, state), None)) is None:
        raise TooOldError("the case began before the history that is kept")
    history.behaviour = new.behaviour
    event, unknown = Event(case_id), CaseState(revisions=state.revisions)

    def revision(sayable: Sequence[Alert]) -> Revision:
        chart = Chart(history, shelf, new.desk.limits)
        chart.start = beginning[0]
        keys = {alert.key for alert in sayable}
        return Revision(new.desk, event, unknown, history, shelf, chart, sayable=keys)

    # Which breaches still stand is known only at the end, so the second time is the one to keep.
    trial = revision(())
    _, now = trial.retold()
    standing = _standing(trial.breaches, now)
    said = {name for alert in standing for name in alert.components}
    past = sorted({name for alert in trial.breaches for name in alert.components} - said)
    warnings = [f"the case was assessed again, as {_WHY}"]
    if past:
        warnings.append(f"earlier breaches of {', '.join(past)} count, but have had no alert")
    known = old.desk.steps.retold(CaseState(), state, event, ())[1].alerts
    return (revision(standing) if standing else trial).finish(
        _WHY, warnings, lambda news: _news(news, known), fold_before=beginning[0]
    )


def _standing(breaches: Sequence[Alert], now: Assessment) -> list[Alert]:
    """The latest of each component that has not been made good."""
    latest = {alert.components[0]: alert for alert in breaches}
    return [
        alert
        for name, alert in latest.items()
        if (
            name in now.overdue and parsed(now.overdue[name]) <= parsed(alert.due)
            if alert.due
            else now.components.get(name) is Verdict.TEMPORARILY_VIOLATED
        )
    ]


def _news(standing: Sequence[Alert], known: Sequence[Alert]) -> list[Alert]:
    """Components are numbered anew, so conflicts and risks are compared by their names."""
    before, now = ({(a.kind, frozenset(a.components)) for a in each} for each in (known, standing))
    ended = [
        replace(
            alert,
            kind="resolved",
            message=f"The conflict ({', '.join(alert.components)}) has ended, as {_WHY}.",
            evidence=(),
        )
        for alert in known
        if alert.kind == "conflict" and ("conflict", frozenset(alert.components)) not in now
    ]
    return [a for a in standing if (a.kind, frozenset(a.components)) not in before] + ended
