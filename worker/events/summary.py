"""For `replay --summary`: each episode once, with what was said of it on the way."""

from collections.abc import Iterable, Iterator, Sequence
from sqlite3 import Connection

from msgspec.structs import replace

from spec_compiler import Alert, Assessment, CaseState, Event, Monitor
from worker.advice import BREACHES
from worker.events.overflow import as_json


class _Summary:
    def __init__(self, store: Connection) -> None:
        self._warnings = as_json(store, list[tuple[int, str]])
        """By case, those that are still to be given, each with its episode."""
        self._finished: list[tuple[Event, Assessment]] = []

    def hold(self, case_id: str, state: CaseState, warnings: Sequence[str]) -> None:
        if warnings:
            held = (*(self._warnings.get(case_id) or ()), *((state.episode, w) for w in warnings))
            self._warnings[case_id] = list(dict.fromkeys(held))

    def finished(self) -> Iterator[tuple[Event, Assessment]]:
        done, self._finished = self._finished, []
        return iter(done)

    def _finish(self, event: Event, assessment: Assessment, earlier: Sequence[str]) -> None:
        if earlier:
            warnings = tuple(dict.fromkeys((*earlier, *assessment.warnings)))
            assessment = replace(assessment, warnings=warnings)
        self._finished.append((event, assessment))


class TraceSummary(_Summary):
    """Alerts wait for the next assessment by themselves, and nothing changes one afterwards."""

    def hear(self, event: Event, assessments: Iterable[Assessment], _state: CaseState) -> None:
        for each in assessments:
            self._finish(event, each, [w for _, w in self._warnings.pop(each.case_id) or ()])

    def end(self, case_id: str, _episodes: list[CaseState]) -> None:
        self._warnings.pop(case_id)


class ContinuousSummary(_Summary):
    """Gives each episode as its record ends up."""

    def __init__(self, monitor: Monitor, store: Connection) -> None:
        super().__init__(store)
        self._monitor = monitor
        self._heard = as_json(store, tuple[Event, dict[str, tuple[int, Alert]]])
        """By case: its last event, and by key the breaches that stand, each with its episode."""

    def hear(self, event: Event, assessments: Iterable[Assessment], state: CaseState) -> None:
        for each in assessments:
            heard = self._heard.pop(each.case_id)
            breaches: dict[str, tuple[int, Alert]] = heard[1] if heard else {}
            for alert in each.alerts:
                if alert.kind in BREACHES:
                    breaches[alert.key or ""] = state.episode, alert
                elif alert.kind == "withdrawn":
                    breaches.pop(alert.key or "", None)
            self._heard[each.case_id] = event, breaches
            self.hold(each.case_id, state, each.warnings)

    def end(self, case_id: str, episodes: list[CaseState]) -> None:
        """Each gives its last assessment, with the breaches that the earlier ones reported."""
        event, breaches = self._heard.pop(case_id) or (Event(case_id, end=True), {})
        warnings = self._warnings.pop(case_id) or ()
        for state in episodes:
            last, newest = self._monitor.latest(state, case_id), episodes[-1].episode
            assert last is not None, "a replay assesses the last step of every case"
            own = [a for n, a in breaches.values() if min(n, newest) == state.episode]
            own += [each for each in last.alerts if each.kind not in (*BREACHES, "withdrawn")]
            earlier = [each for n, each in warnings if min(n, newest) == state.episode]
            self._finish(event, replace(last, alerts=tuple(own)), earlier)
