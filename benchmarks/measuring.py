"""What the benchmarks share: running processes, and saying what was found."""

import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from multiprocessing import get_context
from pathlib import Path

from spec_compiler import Event

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "examples" / "comorbidity"
PEERS = Path(__file__).parent / "peers"
PEER_PYTHON = ROOT / ".venv-peers" / "bin" / "python"
GUIDEWATCH = [sys.executable, "-m", "worker"]


def say(what: str, figure: str) -> None:
    print(f"{what:<62}{figure}", flush=True)


def percentiles(milliseconds: Sequence[float]) -> str:
    cuts = statistics.quantiles(milliseconds, n=100)
    return f"p50 {cuts[49]:.0f} ms, p99 {cuts[98]:.0f} ms, max {max(milliseconds):.0f} ms"


def peer(script: str, *arguments: object) -> float:
    """The number that a peer's script prints last."""
    command = [PEER_PYTHON, PEERS / script, *map(str, arguments)]
    with tempfile.TemporaryFile() as errors:
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=errors, text=True)
        if done.returncode:
            errors.seek(max(0, errors.tell() - 3_000))
            raise SystemExit(f"{script} failed:\n{errors.read().decode(errors='replace')}")
    return float(done.stdout.split()[-1])


def megabytes(pid: int | str = "self") -> float:
    """Resident memory. Linux only."""
    return int(re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1000


def cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _ticks() -> tuple[int, int]:
    ticks = [int(each) for each in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[7], sum(ticks)


def stolen_from_now() -> Callable[[], str]:
    """A virtual machine's host can take its cores away, which shows in every latency."""
    stolen, passed = _ticks()

    def share() -> str:
        now = _ticks()
        return f"{(now[0] - stolen) / (now[1] - passed):.0%} of the CPU time stolen by the host"

    return share


def example_events(cases: int, at_once: int, *, close: bool = False) -> Iterator[Event]:
    """The example's three patients under many names, `at_once` of them interleaved."""
    stories: dict[str, list[dict]] = {}
    for record in map(json.loads, (EXAMPLE / "patients.jsonl").read_text().splitlines()):
        if close or "activity" in record:
            stories.setdefault(record.pop("case_id"), []).append(record)
    told = list(stories.values())
    for first in range(0, cases, at_once):
        for step in range(max(map(len, told))):
            for case in range(first, min(first + at_once, cases)):
                for record in told[case % len(told)][step : step + 1]:
                    yield Event(f"patient-{case}", **record)


def run_sections(sections: dict[str, Callable[[Path], None]], default: list[str]) -> None:
    """Runs those that the command line names, or else the default ones.

    Each has a process of its own: what one leaves on the heap would slow the next, and would count
    towards the peak memory of its children.
    """
    names = sys.argv[1:] or default
    if unknown := set(names) - set(sections):
        raise SystemExit(f"unknown benchmark {unknown.pop()!r}; there are {', '.join(sections)}")
    for name in names:
        with tempfile.TemporaryDirectory(prefix="guidewatch-bench-") as folder:
            process = get_context("fork").Process(target=sections[name], args=[Path(folder)])
            process.start()
            process.join()
        if process.exitcode:
            raise SystemExit(f"the benchmark {name!r} failed")
