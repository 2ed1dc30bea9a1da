"""How late deadline alerts come when one of three brokers fails, or one partition is stuck."""

import threading
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.measuring import run_sections, say
from spec_compiler import Event
from spec_compiler.internal import stamp
from tests.brokers import three_brokers
from tests.brokers.deployment import Deployment, eventually
from tests.cases import manifest
from worker.stream.cases.table import owner_of

LATENESS = 1
RULE = manifest(R="Response[a, b] | | |0,45,s")
SECONDS = 40
STRANDED = [[3], [1], [2], [1]]
"""When broker 3 stops in good order, it hands over all but this topic's first partition."""


def delays(app: Deployment, fault: Callable[[], object], stuck: int | None = None) -> list[float]:
    """Ten deadlines pass each second, and `fault` comes just after the first.

    Each delay is from when an alert is due, `--lateness` included, until the worker has committed
    that many.
    """
    spec = app.folder / "deadlines.toml"
    spec.write_text(RULE)
    options = ["--emit", "alerts", "--lateness", f"{LATENESS}s", "--session-timeout", "10s"]
    worker = app.start(*options, spec=spec).ready()
    first = time.time() + 8
    cases = [f"p{n}" for n in range(10 * SECONDS)]
    due = {case: first + n / 10 for n, case in enumerate(cases)}
    # Until it is surely stuck, that partition has no deadlines, whose alerts would be counted.
    cases = [c for c in cases if owner_of(c.encode(), 4) != stuck or due[c] > first + 8]
    app.publish(Event(case, "a", timestamp=stamp(int((due[case] - 45) * 1e6))) for case in cases)
    eventually(lambda: worker.metric("guidewatch_timers") == len(cases))
    time.sleep(max(0.0, first + LATENESS - time.time()))
    fault()
    expected = sorted(due[c] + LATENESS for c in cases if owner_of(c.encode(), 4) != stuck)
    found: list[float] = []
    while len(found) < len(expected):
        rung = int(worker.metric("guidewatch_alerts_total", kind="deadline"))
        found += [time.time() - each for each in expected[len(found) : rung]]
        if time.time() > first + 300:
            raise SystemExit(f"only {len(found)} of {len(expected)} alerts came:\n{worker.log()}")
        if rung > len(expected):
            raise SystemExit("the partition was not stuck")
        time.sleep(0.1)
    return found


def healthy(folder: Path) -> None:
    with three_brokers(folder) as cluster, Deployment(cluster.address, folder) as app:
        say(
            "the latest deadline alert, on three healthy brokers", f"{max(delays(app, dict)):.1f} s"
        )


def _each_broker(folder: Path, fault: str) -> str:
    """One of them leads the cluster, one has the consumer group, and all have transactions."""
    worst = []
    for number in (1, 2, 3):
        (home := folder / f"{fault}-{number}").mkdir()
        with three_brokers(home) as cluster, Deployment(cluster.address, home) as app:
            worst.append(max(delays(app, getattr(cluster.nodes[number], fault))))
    return ", ".join(f"{each:.1f}" for each in worst) + " s"


def killed(folder: Path) -> None:
    say("  with each broker killed in turn", _each_broker(folder, "kill"))


def hung(folder: Path) -> None:
    say("  with each broker hung in turn", _each_broker(folder, "hang"))


def stuck(folder: Path) -> None:
    for name in ("alerts", "events"):
        (home := folder / name).mkdir()
        with three_brokers(home) as cluster, Deployment(cluster.address, home) as app:
            topic = getattr(app.topics, name)
            app.create(topic, on=STRANDED)
            late = max(delays(app, threading.Thread(target=cluster.nodes[3].stop).start, stuck=0))
        say(f"  of the other partitions, with one of {name} stuck", f"{late:.1f} s")


if __name__ == "__main__":
    sections = {each.__name__: each for each in (healthy, killed, hung, stuck)}
    run_sections(sections, list(sections))
