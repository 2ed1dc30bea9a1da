"""Simulated patients as live traffic."""

import time
from collections.abc import Iterator

from msgspec.structs import replace

from spec_compiler import Event
from spec_compiler.internal import Simulator, stamp


def live(
    simulator: Simulator, cases: int, at_once: int, rate: float, *, close: bool
) -> Iterator[Event]:
    """`rate` events a second, each stamped as it goes. Cases are named after when this began."""
    prefix, due = f"case-{int(time.time()) % 16**6:06x}", time.monotonic()
    for event in simulator.events(cases, at_once, close=close, prefix=prefix):
        time.sleep(max(0.0, due - time.monotonic()))
        due = max(due, time.monotonic() - 1) + 1 / rate
        yield replace(event, timestamp=stamp(time.time_ns() // 10**6 * 1000))
