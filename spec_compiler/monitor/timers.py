"""When there is something to say about a case even without an event."""

from spec_compiler.automata.patient.terms import Terms
from spec_compiler.automata.situations import Situation, Situations, Track
from spec_compiler.monitor.alerts import News
from spec_compiler.monitor.case import Position
from spec_compiler.monitor.records import Alert


class Timers:
    """A timer is a deadline, an expiry, the moment when waiting raises the cost, or a warning."""

    def __init__(
        self, situations: Situations, terms: Terms | None, news: News, lead: int | None
    ) -> None:
        self._terms = terms
        self._situations = situations
        self._news = news
        self._lead = lead

    def next(self, position: Position) -> int | None:
        deadline, now = self._situations.deadline, position.now
        times = [
            self._timer(due, track.warned == due, now)
            for track in position.tracks
            if (due := deadline(track)) is not None
        ]
        if position.tipping is not None:
            times.append(self._timer(position.tipping, position.tipping_warned, now))
        if self._terms is not None:
            times += [each.last for each in self._terms.expiries(position.ledger.patient)]
        return min(times, default=None)

    def rung(
        self, position: Position, time: int, *, only_warnings: bool = False
    ) -> tuple[Situation, list[Alert], bool]:
        """Also says whether the tipping point has been warned of by then."""
        alerts, tracks = [], []
        for track in position.tracks:
            due = self._situations.deadline(track)
            is_left = due is None or (only_warnings and due <= time)
            if (
                due is not None
                and not is_left
                and self._timer(due, track.warned == due, time) <= time
            ):
                alerts.append(self._news.about_deadline(track, position.now, due, due <= time))
                track = Track(track.slot, None, due) if due <= time else track._replace(warned=due)
            tracks.append(track)
        after = position.situation._replace(tracks=tuple(tracks), now=time)
        tipping, warned = position.tipping, position.tipping_warned
        if tipping is not None and self._timer(tipping, warned, time) <= time < tipping:
            alerts.append(self._news.about_tipping(after, tipping))
            warned = True
        return after, alerts, warned

    def _timer(self, due: int, warned: bool, now: int) -> int:
        return max(due - self._lead, now) if self._lead and not warned else due
