"""Logs that `simulate` would not make: it follows the advice, and these follow a habit."""

import json
import random
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from itertools import count, islice
from pathlib import Path

Story = Iterable[tuple[int, str, Mapping[str, object]]]
"""Events, each with its minute."""

_START = datetime(2026, 1, 5, tzinfo=UTC)


def write_log(folder: Path, stories: Iterable[Story]) -> Path:
    events = [(case, *event) for case, story in enumerate(stories) for event in story]
    records = [
        {
            "case_id": f"case-{case}",
            "activity": activity,
            "attributes": attributes,
            "timestamp": (_START + timedelta(minutes=minute)).isoformat(),
        }
        for case, minute, activity, attributes in sorted(events, key=lambda event: event[1])
    ]
    (folder / "events.jsonl").write_text("\n".join(map(json.dumps, records)))
    return folder / "events.jsonl"


def in_order(chance: random.Random, length: int, activities: int = 33) -> Story:
    """For `linked_rules`: the steps in order, round after round, with a tenth left out."""
    steps = (n % activities for n in count() if chance.random() < 0.9)
    return [(minute, f"step{n}", {}) for minute, n in enumerate(islice(steps, length))]


def stay(chance: random.Random, guidelines: int = 60) -> Story:
    """For `ward`: a patient on three guidelines, with an event every few hours."""
    courses = [list(_course(chance, g)) for g in chance.sample(range(guidelines), 3)]
    minute = chance.randrange(30 * 24 * 60)
    while courses := [course for course in courses if course]:
        minute += chance.randint(15, 360)
        if chance.random() < 0.1:
            yield minute, f"panel{chance.randrange(10)}", {}
        else:
            yield minute, *chance.choice(courses).pop(0)


def _course(chance: random.Random, g: int) -> Iterator[tuple[str, Mapping[str, object]]]:
    yield f"diagnosis{g}", {}
    for rounds_left in reversed(range(chance.randint(1, 3))):
        lab = round(chance.uniform(0, 12), 1)
        yield f"test{g}", {f"lab{g}": lab}
        yield f"drug{g}{'a' if lab < 5 else 'b' if lab < 8 else 'c'}", {}
        yield f"review{g}", {}
        yield f"repeat{g}" if rounds_left else f"done{g}", {}


def left_open(orders: int) -> Story:
    """For `orders`: each is for another drug, and none is carried out."""
    return [(n, "Order", {"drug": f"d{n}", "dose": 1, "user": "u"}) for n in range(orders)]


def given_at_once(orders: int) -> Story:
    """For `same_drug`: never more than one order is open."""
    return [(n, "Give" if n % 2 else "Order", {"drug": n // 2}) for n in range(2 * orders)]


def restless(length: int) -> list[tuple[str, str]]:
    """Activities and their times, for the workload of that name. Most of them are breaches."""
    chance, gap = random.Random(12), timedelta(minutes=20)
    return [(f"step{chance.randrange(5)}", (_START + n * gap).isoformat()) for n in range(length)]
