"""How soon a worker answers `order-sign`, with a JWT on each call, while events flow."""

import asyncio
import json
import random
import threading
import time
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path

from aiohttp import ClientSession

from benchmarks.kafka import broker, paced
from benchmarks.measuring import cpu_seconds, percentiles, run_sections, say, stolen_from_now
from spec_compiler import Event
from tests.brokers.deployment import Worker, eventually
from tests.stream.traffic import applied
from tests.web import cds

PATIENTS, CALLS_A_SECOND, EVENTS_A_SECOND, BACKLOG = 5_000, 50, 500, 200_000
WARMING_SECONDS, SECONDS, BACKLOG_SECONDS = 30, 60, 15
"""At first the broker's JVM takes a whole core to compile itself."""
PATH = "/cds-services/order-sign"
DRUGS = [cds.IBUPROFEN, cds.NAPROXEN, cds.OMEPRAZOLE, cds.PREDNISONE]


def ward() -> Iterator[Event]:
    """Every other patient is on warfarin, and all start and stop other drugs at random."""
    dice = random.Random(1)
    yield from (Event(f"p{n}", "Start", {"drug": cds.WARFARIN}) for n in range(0, PATIENTS, 2))
    for number in count():
        activity, drug = dice.choice(["Start", "Stop", "Stop"]), dice.choice(DRUGS)
        yield Event(f"p{dice.randrange(PATIENTS)}", activity, {"drug": drug}, id=f"e{number}")


async def answers(address: str, calls: list[tuple[str, str]], rate: int) -> list[tuple[float, int]]:
    """Each one's milliseconds and cards. Counting from when it was due shows a stall in full."""

    async def answer(due: float, body: str, bearer: str) -> tuple[float, int]:
        await asyncio.sleep(due - time.perf_counter())
        async with session.post(PATH, data=body, headers={"Authorization": bearer}) as response:
            cards = (await response.json())["cards"]
        return 1000 * (time.perf_counter() - due), len(cards)

    async with ClientSession(address, raise_for_status=True) as session:
        began = time.perf_counter() + 0.5
        asked = (answer(began + n / rate, *each) for n, each in enumerate(calls))
        return await asyncio.gather(*asked)


def signed_calls(client: cds.Client, seconds: int, dice: random.Random) -> list[tuple[str, str]]:
    calls = []
    for _ in range(seconds * CALLS_A_SECOND):
        drafts, patient = dice.sample(DRUGS, dice.randint(1, 3)), dice.randrange(PATIENTS)
        body = cds.call("order-sign", *drafts, patient=f"p{patient}")
        calls.append((json.dumps(body), client.bearer(PATH)))
    return calls


def measure(
    what: str, worker: Worker, calls: list[tuple[str, str]], rate: int = CALLS_A_SECOND
) -> None:
    events, used, stolen = applied(worker), cpu_seconds(worker.process.pid), stolen_from_now()
    began = time.perf_counter()
    delays, cards = zip(*asyncio.run(answers(worker.address(), calls, rate)), strict=True)
    seconds = time.perf_counter() - began
    flowed = (applied(worker) - events) / seconds
    say(f"{what}: {rate} calls/s and {flowed:.0f} events/s", percentiles(delays))
    share = (cpu_seconds(worker.process.pid) - used) / seconds
    say("  the worker's share of one core", f"{share:.0%}; {stolen()}")
    say("  calls that got a card", f"{sum(map(bool, cards)) / len(cards):.0%}")


def latency(folder: Path) -> None:
    client, dice, events = cds.Client(), random.Random(2), ward()
    (keys := folder / "keys.json").write_text(client.keys)
    options = ["--cds-keys", keys, "--cds-issuer", cds.ISSUER, "--cds-url", cds.PUBLIC_URL]
    options += ["--emit", "changes", "--session-timeout", "10s"]
    spec = cds.WARFARIN_EXAMPLE / "spec.toml"
    with broker(folder) as deployment, deployment() as app:
        app.publish(islice(events, 4 * PATIENTS))
        worker = app.start(*options, spec=spec)
        eventually(lambda: applied(worker) == 4 * PATIENTS, 300)
        for what, seconds in (("warming up", WARMING_SECONDS), ("steady", SECONDS)):
            calls = signed_calls(client, seconds, dice)
            flow = islice(events, (seconds + 1) * EVENTS_A_SECOND)
            sender = threading.Thread(target=paced, args=(app, flow, EVENTS_A_SECOND, {}))
            sender.start()
            measure(what, worker, calls)
            sender.join()
        calls, flood = (signed_calls(client, s, dice) for s in (BACKLOG_SECONDS, SECONDS))
        app.publish(islice(events, BACKLOG))
        measure("in a backlog", worker, calls)
        measure("  and with too many calls", worker, flood, 20 * CALLS_A_SECOND)
        if not worker.metric("guidewatch_consumer_lag"):
            raise SystemExit("the backlog ended before the calls did")


if __name__ == "__main__":
    run_sections({"latency": latency}, ["latency"])
