"""The quality audit, as a table for the terminal and as CSV for a spreadsheet."""

import csv
import io
import re
from collections.abc import Callable, Iterator

from rich.text import Text

from worker.cli.terminal import line
from worker.events.audit import Audit
from worker.text import counted, plain

_HEADINGS = ("Applied to", "With a breach", "Breaches", "With none")
_COLUMNS = (
    *("component", "description", "severity", "cost", "cases"),
    *("cases_applied", "cases_with_breach", "breaches", "percent_without_breach"),
)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_READS_AS_A_VALUE = re.compile(rf"(?i)(true|false|{_MONTH}[\d\s,./-]*\d)\s*")
_FORMULA_AFTER_A_SEMICOLON = re.compile(r"""(?<=;)(?=[\s"]*[=+@\uff1d\uff0b\uff20\uff0d-])""")


def table(audit: Audit, label: Callable[[str], str]) -> Iterator[Text]:
    """The name comes last, so that one of any length leaves the columns straight."""
    findings = audit.worst_first()
    if findings:
        yield line()
        yield line(("  ".join([*_HEADINGS, "Component"]), "bold"))
    for each in findings:
        counts = (each.cases_applied, each.cases_breached, each.breaches)
        cells = [*(f"{count:,}" for count in counts), f"{each.percent_clean}%"]
        figures = [f"{c:>{len(h)}}  " for c, h in zip(cells, _HEADINGS, strict=True)]
        yield line(("".join(figures), "" if each.breaches else "green"), label(each.component))
    if unused := len(audit.monitor.costs) - len(findings):
        yield line((f"{counted(unused, 'component')} applied to no case.", "dim"))
    if audit.still_open:
        yield line((f"Still open, and counted so far: {counted(audit.still_open, 'case')}.", "dim"))


def as_csv(audit: Audit) -> str:
    """With a byte order mark, without which Excel does not read UTF-8."""
    monitor, text = audit.monitor, io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_COLUMNS)
    for each in audit.findings():
        name = each.component
        words = (name, monitor.descriptions.get(name, ""), monitor.severities[name])
        counts = (audit.cases, each.cases_applied, each.cases_breached, each.breaches)
        writer.writerow([*map(_as_text, words), monitor.costs[name], *counts, each.percent_clean])
    return "\ufeff" + text.getvalue()


def _as_text(words: str) -> str:
    """An apostrophe keeps a spreadsheet from taking a cell for a formula, a number or a date.

    In many countries a spreadsheet splits at semicolons, so a cell may start after one too.
    """
    text = _FORMULA_AFTER_A_SEMICOLON.sub("'", plain(words))
    is_safe = not text or (text[0].isalpha() and not _READS_AS_A_VALUE.fullmatch(text))
    return text if is_safe else f"'{text}"
