"""When something was going on, as its versions tell it one after another."""

from datetime import tzinfo
from typing import NamedTuple

from spec_compiler.internal import parsed
from worker.events.feeds.items import Item, Status

_SPANS_KEPT = 64


class Span(NamedTuple):
    start: str | None
    end: str | None = None
    """`None` while it goes on, and empty if it has ended at no known time."""
    resumes: bool = False
    """It only follows a pause."""


class Timing:
    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone

    def first(self, item: Item, start: str | None, now: str | None) -> Span:
        """If it is over already and does not say since when, it ends as it starts."""
        if item.status not in (Status.PAUSED, Status.ENDED):
            return Span(start)
        end = self._earlier(item.end, item.changed)
        return self.span(start, (end and self._earlier(end, now)) or start or "")

    def following(
        self, spans: list[Span], was: Status, planned: str | None, item: Item, now: str | None
    ) -> list[Span]:
        """A version that gives no time of its own leaves the one that there is."""
        status, moment = item.status, item.changed or now
        *earlier, (start, end, resumes) = spans
        if status in (Status.STANDS, Status.RESUMED):
            if end and item.timestamp and self._is_before(end, item.timestamp):
                return self.added(spans, Span(item.timestamp, resumes=was is Status.PAUSED))
            if end is not None and (status is Status.RESUMED or was is Status.PAUSED):
                return self.added(spans, Span(self._later(end, moment), None, was is Status.PAUSED))
            end = None
        elif status in (Status.PAUSED, Status.ENDED) and end is None:
            ended = self._earlier(item.end or planned, item.changed)
            end = self._earlier(ended, now) or start or ""
        elif status is was is Status.ENDED and item.end not in (None, planned):
            end = self._earlier(item.end, moment)
        return [*earlier, self.span(start if earlier else item.timestamp or start, end, resumes)]

    def added(self, spans: list[Span], span: Span) -> list[Span]:
        return [*spans, span][-_SPANS_KEPT:]

    def span(self, start: str | None, end: str | None, resumes: bool = False) -> Span:
        return Span(start, end and self._later(end, start), resumes)

    def _is_before(self, one: str, other: str) -> bool:
        return parsed(one, self._zone) < parsed(other, self._zone)

    def _later(self, one: str | None, other: str | None) -> str | None:
        return other if not one or (other and not self._is_before(other, one)) else one

    def _earlier(self, one: str | None, other: str | None) -> str | None:
        return other if not one or (other and self._is_before(other, one)) else one
