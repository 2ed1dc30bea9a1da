"""The peak resident memory of `guidewatch replay` on a large log, for each kind of output."""

import os
import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks.measuring import GUIDEWATCH, say

EVENTS = int(os.environ.get("GUIDEWATCH_EVENTS", "1500000"))

_RULES = """mode = "{mode}"
[[component]]
name = "review"
declare = "Response[Order, Review] | | |"
cost = 5
[[component]]
name = "dose"
declare = "Absence[Order] |A.mg > 990 |"
cost = 10
"""


def write_log(path: Path, events: int, cases: int) -> Path:
    """All cases are under way at once, and the file tells one after another: the worst order."""
    start, length = datetime(2026, 1, 15, tzinfo=UTC), events // cases
    with path.open("w") as log:
        log.write("case,activity,timestamp,mg,ward,by\n")
        for row in range(events):
            case, step = divmod(row, length)
            activity = "Review" if step % 2 and row % 97 else "Order"
            time = start + timedelta(seconds=step * cases + case)
            values = f"{row % 997},Ward {case % 40},nurse-{row % 311}"
            log.write(f"patient-{case},{activity},{time:%FT%TZ},{values}\n")
    return path


def measure(what: str, spec: Path, log: Path, *options: object) -> None:
    command = [*GUIDEWATCH, "replay", *map(str, (spec, log, *options))]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{what} failed")
    say(f"  {what}", f"{usage.ru_maxrss / 1000:.0f} MB, {usage.ru_utime + usage.ru_stime:.0f} s")


def large_log(folder: Path) -> None:
    log, page = write_log(folder / "log.csv", EVENTS, EVENTS // 10), folder / "report.html"
    trace, continuous = (folder / f"{mode}.toml" for mode in ("trace", "continuous"))
    for spec in (trace, continuous):
        spec.write_text(_RULES.format(mode=spec.stem))
    say(f"a CSV log of {EVENTS:,} events", f"{log.stat().st_size / 1e6:.0f} MB")
    measure("--summary --json", trace, log, "--summary", "--json")
    measure("the text report", trace, log)
    measure("--html", trace, log, "--html", page)
    say("  its page", f"{page.stat().st_size / 1e6:.1f} MB")
    measure("--html in continuous mode", continuous, log, "--html", page)
