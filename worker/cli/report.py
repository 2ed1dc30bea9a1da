"""Assessments as lines for a clinician to read."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, tzinfo

from rich.text import Text

from spec_compiler import Alert, Assessment, Avoidance, Option, Recommendation, Verdict
from spec_compiler.internal import lost_in, readable
from worker.cli.terminal import line, show
from worker.events.replaying import Story
from worker.text import counted, with_values

_INDENT = " " * 7
_COLUMN = 58


class Report:
    def __init__(self, descriptions: Mapping[str, str], zone: tzinfo = UTC) -> None:
        self._zone = zone
        self._descriptions = descriptions
        self._counts: Counter[str] = Counter()
        self._violated: Counter[str] = Counter()

    def case(self, story: Story) -> Iterator[Text]:
        last = story[-1][0]
        self._counts.update(case=1, event=last.seq - last.closed)
        yield line((last.case_id, "bold underline"))
        for position, (assessment, attributes) in enumerate(story, start=1):
            yield from self.entry(assessment, attributes, advise=position == len(story))
        yield line()

    def entry(
        self,
        assessment: Assessment,
        attributes: Mapping[str, object],
        *,
        advise: bool = False,
        prefix: str = "",
    ) -> Iterator[Text]:
        """One line, and more where there is an alert or where `advise` asks for it."""
        self._count(assessment, last=advise)
        what = f"{assessment.seq:>5}  {with_values(assessment.activity, attributes)}"
        if assessment.closed:
            what = f"{_INDENT}case closed"
        elif assessment.activity is None:
            what = _INDENT + _time("time passes:", assessment.timestamp, self._zone)
        yield line((prefix, "bold"), f"{what:<{_COLUMN}}  ", _standing(assessment))
        for alert in assessment.alerts:
            yield _row(alert.kind.upper().replace("_", " "), _style(alert), (alert.message, "bold"))
        if not assessment.closed and (assessment.alerts or advise or _has_deadline(assessment)):
            yield from self.ways_out(assessment.options if assessment.conflicts else ())
            yield from _events("Do next", "green", assessment.recommended, self._zone)
        if not assessment.closed and (assessment.alerts or advise or assessment.cost_best == 0):
            yield from _events("Avoid", "yellow", assessment.avoid, self._zone)
        for warning in assessment.warnings:
            yield _row("Warning", "yellow", (warning, "yellow"))

    def ways_out(self, options: Iterable[Option]) -> Iterator[Text]:
        for position, option in enumerate(options):
            yield _row(
                "" if position else "Ways out",
                "cyan",
                (f"cost {option.cost:>3}", "bold"),
                f"  give up {' and '.join(map(self.label, option.give_up))}",
            )

    def label(self, component: str) -> str:
        description = self._descriptions.get(component)
        return component if description is None else f'"{description}" ({component})'

    def totals(self) -> Iterator[Text]:
        counts = self._counts
        facts = [counted(counts[name], name) for name in ("case", "event", "conflict", "violation")]
        facts += [counted(missed, "missed deadline")] if (missed := counts["deadline"]) else []
        yield line((", ".join(facts), "bold"))
        for component, cases in self._violated.most_common():
            yield line(f"  not met in {counted(cases, 'case')}: {self.label(component)}")

    def _count(self, assessment: Assessment, last: bool) -> None:
        self._counts.update(alert.kind for alert in assessment.alerts)
        if assessment.closed or last:
            self._violated.update(lost_in(assessment))


def tell(stories: Iterable[Story], descriptions: Mapping[str, str], zone: tzinfo) -> None:
    report = Report(descriptions, zone)
    for story in stories:
        show(report.case(story))
    show(report.totals())


def _row(title: str, style: str, *pieces: str | tuple[str, str]) -> Text:
    return line(_INDENT, (f"{title:<9}  ", style), *pieces)


def _style(alert: Alert) -> str:
    return "bold yellow" if alert.kind in ("at_risk", "due_soon") else "bold red"


def _time(words: str, timestamp: str | None, zone: tzinfo) -> str:
    return f"{words} {readable(timestamp, zone)}" if timestamp else ""


def _has_deadline(assessment: Assessment) -> bool:
    return any(event.due for event in assessment.recommended)


def _standing(assessment: Assessment) -> tuple[str, str]:
    lost = assessment.verdict is Verdict.PERMANENTLY_VIOLATED
    if assessment.closed:
        return (f"final cost {assessment.cost_now}", "bold red") if lost else ("all met", "green")
    if not assessment.exact:
        return f"not proven; cost at least {assessment.cost_best}", "magenta"
    if lost:
        state = "in conflict" if assessment.conflicts else "violated"
        return f"{state}, best cost {assessment.cost_best}", "red"
    unfinished = assessment.verdict is Verdict.TEMPORARILY_VIOLATED
    return "on track" if unfinished else "all met so far", "green"


def _events(
    title: str, style: str, events: Iterable[Recommendation | Avoidance], zone: tzinfo
) -> Iterator[Text]:
    for position, event in enumerate(events):
        text = event.activity or "any unrelated activity"
        text += f" with {event.when}" if event.when else ""
        yield _row("" if position else title, style, text + _terms(event, zone))


def _terms(event: Recommendation | Avoidance, zone: tzinfo) -> str:
    if isinstance(event, Avoidance):
        return f"{_time(' until', event.until, zone)} (best cost would be {event.cost_best})"
    text = _time(", not before", event.not_before, zone) + _time(", due by", event.due, zone)
    if len({outcome.cost_best for outcome in event.outcomes}) > 1:
        text += f" (best cost {', '.join(f'{o.cost_best} if {o.when}' for o in event.outcomes)})"
    return text
