"""For `replay --summary` in continuous mode: each episode once, as its record ends up."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from spec_compiler import Alert, Assessment, CaseState, Event, Monitor
from worker.advice import BREACHES


class Summary:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._breaches: dict[str, dict[str | None, tuple[int, Alert]]] = defaultdict(dict)
        """By case and key, those that stand, each with the episode that it was raised in."""
        self._events: dict[str, Event] = {}
        self._finished: list[tuple[Event, Assessment]] = []

    def hear(self, event: Event, assessments: Iterable[Assessment], episode: int) -> None:
        for each in assessments:
            self._events[each.case_id] = event
            for alert in each.alerts:
                if alert.kind in BREACHES:
                    self._breaches[each.case_id][alert.key] = episode, alert
                elif alert.kind == "withdrawn":
                    self._breaches[each.case_id].pop(alert.key, None)

    def end(self, case_id: str, episodes: list[CaseState]) -> None:
        """Each gives its last assessment, with the breaches that the earlier ones reported."""
        breaches = self._breaches.pop(case_id, {}).values()
        event = self._events.pop(case_id, None) or Event(case_id, end=True)
        for state in episodes:
            last = self._monitor.latest(state, case_id)
            assert last is not None, "a replay assesses the last step of every case"
            own = [a for n, a in breaches if min(n, episodes[-1].episode) == state.episode]
            own += [each for each in last.alerts if each.kind not in (*BREACHES, "withdrawn")]
            self._finished.append((event, replace(last, alerts=tuple(own))))

    def finished(self) -> Iterator[tuple[Event, Assessment]]:
        done, self._finished = self._finished, []
        return iter(done)
