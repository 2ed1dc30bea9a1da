"""Assessments as lines for a clinician to read."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, tzinfo

from rich.text import Text

from spec_compiler import Alert, Assessment, Evidence, Option, PlanStep, Recommendation
from spec_compiler.internal import lost_in, readable
from worker.advice import (
    GOOD_NEWS,
    TO_DO,
    Advice,
    Choice,
    changes,
    further_evidence,
    held_back,
    newly_overridden,
    occasion,
    plan_in_order,
    seconds_between,
    wait,
)
from worker.cli.audit import table
from worker.cli.standing import standing
from worker.cli.terminal import line, show
from worker.events.audit import Audit
from worker.events.replaying import Story
from worker.text import Display, counted, lasting, no_display, with_names, with_values

Piece = str | tuple[str, str]

_INDENT = " " * 7
_COLUMN = 58
_STEPS_SHOWN = 6
_STYLES = {
    "Do now": "bold red",
    "Do next": "green",
    "Later": "cyan",
    "Avoid": "yellow",
    "Banned": "red",
}
_SEVERITIES = {"critical": ("Critical: ", "bold red"), "info": ("For information: ", "cyan")}


class Report:
    def __init__(
        self, descriptions: Mapping[str, str], zone: tzinfo = UTC, display: Display = no_display
    ) -> None:
        self._display = display
        self._zone = zone
        self._descriptions = descriptions
        self._counts: Counter[str] = Counter()
        self._violated: Counter[str] = Counter()

    def case(self, story: Story) -> Iterator[Text]:
        last = story[-1][0]
        self._counts.update(case=1, event=last.seq - last.closed)
        yield line((last.case_id, "bold underline"))
        before = None
        for assessment, attributes in story:
            yield from self.entry(assessment, attributes, before)
            before = assessment
        self._counts.update(alert.kind for assessment, _ in story for alert in assessment.alerts)
        self._violated.update(lost_in(last))
        yield line()

    def entry(
        self,
        assessment: Assessment,
        attributes: Mapping[str, object],
        before: Assessment | None,
        prefix: str = "",
    ) -> Iterator[Text]:
        """One line, then the alerts, and the advice that has changed since `before`."""
        what = f"{assessment.seq:>5}  {self._what(assessment.activity, attributes)}"
        if assessment.activity is None:
            words, time = (
                occasion(before, assessment),
                None if assessment.closed else assessment.timestamp,
            )
            what = _INDENT + (self._time(f"{words}:", time) or words)
        elif assessment.revised:
            event = self._what(assessment.activity, attributes)
            what = f"{_INDENT}revised: {event}{self._time(' at', assessment.timestamp)}"
        yield line((prefix, "bold"), f"{what:<{_COLUMN}}  ", *standing(assessment))
        for alert in assessment.alerts:
            severity = "" if alert.kind in GOOD_NEWS else _SEVERITIES.get(alert.severity or "", "")
            title = alert.kind.upper().replace("_", " ")
            yield _row(title, _style(alert), severity, (alert.message, "bold"))
            evidence = further_evidence(alert, assessment, attributes)
            yield from _rows("Evidence", "dim", [[self._evidence(each)] for each in evidence])
            yield from _rows("Source", "dim", [[source] for source in alert.sources])
        for name in newly_overridden(before, assessment):
            given = assessment.overridden[name]
            terms = (f" (by {given.by})" if given.by else "") + self._time(", until", given.until)
            yield _row("Override", "yellow", f"{self.label(name)}: {given.reason}{terms}")
        new, dropped, lifted = changes(before, assessment)
        yield from self._advised(new, "Do now")
        yield from self._late_care(assessment, before)
        is_first_or_alerts = before is None or assessment.alerts
        if assessment.conflicts and is_first_or_alerts and not assessment.closed:
            yield from self.ways_out(assessment.options, assessment.recommended)
        yield from self._advised(new, "Do next", "Later", "Avoid", "Banned")
        yield from _rows("Dropped", "dim", [[_aim(each), self._event(each)] for each in dropped])
        yield from _rows("Lifted", "dim", [[self._event(e), _caveats(e)] for e in lifted])
        for warning in assessment.warnings:
            yield _row("Warning", "yellow", (warning, "yellow"))

    def ways_out(
        self, options: Iterable[Option], recommended: Sequence[Recommendation] = ()
    ) -> Iterator[Text]:
        for position, option in enumerate(options):
            yield _row(
                "" if position else "Ways out",
                "cyan",
                (f"cost {option.cost:>3}", "bold"),
                f"  give up {' and '.join(map(self.label, option.give_up))}",
            )
            if option.plan:
                steps = [
                    self._step(*each)
                    for each in plan_in_order(option.plan, recommended)[:_STEPS_SHOWN]
                ]
                steps += [f"{len(rest)} more"] if (rest := option.plan[_STEPS_SHOWN:]) else []
                yield _row("", "", " " * 10, (f"then {' → '.join(steps)}", "dim"))

    def label(self, component: str) -> str:
        description = self._descriptions.get(component)
        return component if description is None else f'"{description}" ({component})'

    def totals(self, audit: Audit | None = None) -> Iterator[Text]:
        counts = self._counts
        facts = [counted(counts[name], name) for name in ("case", "event", "conflict")]
        if audit and audit.monitor.continuous:
            yield line(
                (", ".join([*facts, counted(audit.breaches(), "breach", "breaches")]), "bold")
            )
            yield from table(audit, self.label)
            return
        facts.append(counted(counts["violation"], "violation"))
        facts += [counted(missed, "missed deadline")] if (missed := counts["deadline"]) else []
        facts += [f"{withdrawn:,} withdrawn"] if (withdrawn := counts["withdrawn"]) else []
        yield line((", ".join(facts), "bold"))
        for component, cases in self._violated.most_common():
            yield line(f"  not met in {counted(cases, 'case')}: {self.label(component)}")

    def _late_care(self, assessment: Assessment, before: Assessment | None) -> Iterator[Text]:
        done = [
            [
                f"{self.label(name)}, {lasting(seconds_between(due, assessment.timestamp))}",
                self._time(" after it was due at", due),
            ]
            for name, due in assessment.done_late.items()
        ]
        yield from _rows("Done late", "yellow", done)
        known = held_back(before)
        waiting = [
            [
                self.label(name) + self._time(", since", assessment.overdue[name]),
                ": still owed, but nothing for it is advised now",
            ]
            for name in held_back(assessment)
            if name not in known
        ]
        yield from _rows("Overdue", "red", waiting)

    def _step(self, step: PlanStep, due: str | None) -> str:
        """What a test is supposed to show is no part of what to do."""
        chosen = {
            name: v for name, v in step.attributes.items() if name not in (step.assumes or ())
        }
        what = self._what(step.activity, chosen) + self._time(" by", due)
        return f"{what} {self._time(*wait(step.not_before))}" if step.not_before else what

    def _advised(self, items: list[Advice | Choice], *kinds: str) -> Iterator[Text]:
        for kind in kinds:
            rows = [row for each in items if each.kind == kind for row in self._item(each)]
            yield from _rows(kind, _STYLES[kind], rows)

    def _item(self, item: Advice | Choice) -> Iterator[list[Piece]]:
        """One row, and for a choice one more for each way."""
        names = "; ".join(self._descriptions.get(name) or name for name in item.because)
        reasons = (f" [{names}]" if names else "", "dim")
        if isinstance(item, Advice):
            yield [*self._advice(item), reasons]
            return
        yield [("ONE of these", "bold"), reasons, ":"]
        for position, (first, *rest) in enumerate(item.ways):
            row = [("  or      " if position else "  either  ", "bold"), *self._advice(first)]
            for step in rest:
                row += [(" AND ", "bold"), *self._advice(step)]
            yield row

    def _advice(self, advice: Advice) -> list[Piece]:
        text = self._event(advice)
        if advice.not_before:
            text += ", " + self._time(*wait(advice.not_before))
        text += self._time(", overdue since" if advice.overdue else ", due by", advice.due)
        text += self._time(" until", advice.until)
        if advice.cost_best is not None:
            text += f" (best cost would be {advice.cost_best})"
        if len({outcome.cost_best for outcome in advice.outcomes}) > 1:
            costs = (f"{outcome.cost_best} if {outcome.when}" for outcome in advice.outcomes)
            text += f" (best cost {', '.join(costs)})"
        return [(text, "bold red" if advice.overdue else ""), _caveats(advice)]

    def _evidence(self, event: Evidence) -> str:
        what = self._what(event.activity, event.attributes) if event.activity else "case closed"
        number = f"event {event.seq}: " if event.seq and event.activity else ""
        return number + what + self._time(" at", event.timestamp)

    def _event(self, advice: Advice) -> str:
        activity = advice.activity or "any unrelated activity"
        return (
            f"{activity} with {with_names(advice.when, self._display)}" if advice.when else activity
        )

    def _what(self, activity: str | None, attributes: Mapping[str, object]) -> str:
        return with_values(activity, attributes, self._display)

    def _time(self, words: str, timestamp: str | None) -> str:
        return f"{words} {readable(timestamp, self._zone)}" if timestamp else ""


def tell(stories: Iterable[Story], report: Report, audit: Audit | None = None) -> None:
    """`audit` need not be complete before the last story."""
    for story in stories:
        show(report.case(story))
    show(report.totals(audit))


def _row(title: str, style: str, *pieces: Piece) -> Text:
    return line(_INDENT, (f"{title:<9}  ", style), *pieces)


def _rows(title: str, style: str, rows: Iterable[Iterable[Piece]]) -> Iterator[Text]:
    for position, pieces in enumerate(rows):
        yield _row("" if position else title, style, *pieces)


def _style(alert: Alert) -> str:
    if alert.kind in GOOD_NEWS:
        return "bold green"
    if alert.severity == "info":
        return "bold cyan"
    return "bold yellow" if alert.kind in ("at_risk", "due_soon") else "bold red"


def _caveats(advice: Advice) -> Piece:
    return f" ({'; '.join(advice.caveats)})" if advice.caveats else "", "yellow"


def _aim(advice: Advice) -> str:
    return "the advice to do " if advice.kind in TO_DO else "the advice to avoid "
