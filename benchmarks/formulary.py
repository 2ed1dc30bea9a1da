"""A hospital's drug classes and interactions, and patients who are on many drugs."""

import json
import random
from pathlib import Path

from spec_compiler import Event
from spec_compiler.internal import SECOND, stamp
from worker.events.record import encode_event

_CLASSES, _RULES, _DRUGS, _CHANGES = 200, 2_000, 15, 15


def write(
    folder: Path, patients: int, *, largest: int = 2_000, goals: int = 0
) -> tuple[Path, Path]:
    """The manifest and a log. A tenth of each class's members are in another class too.

    Each of the `goals` asks for a class while the patient has some problem. A patient has three.
    """
    chance = random.Random(11)
    sizes = [max(2, round(largest * chance.random() ** 2)) for _ in range(_CLASSES - 1)] + [largest]
    own = [[f"drug{c}-{n}" for n in range(size - size // 10)] for c, size in enumerate(sizes)]
    every = [drug for members in own for drug in members]
    classes = [
        members + chance.sample(every, size // 10) for members, size in zip(own, sizes, strict=True)
    ]
    lines = ['mode = "continuous"', *['unplanned = ["Diagnosis"]'] * bool(goals), "[classes]"]
    lines += [f"class{c} = {json.dumps(members)}" for c, members in enumerate(classes)]
    lines += ["[states.on]", 'key = "drug"', 'starts = "Start"', 'ends = "Stop"']
    lines += ["[states.has]", 'key = "problem"', 'starts = "Diagnosis"'] * bool(goals)
    pairs: set[tuple[int, ...]] = set()
    while len(pairs) < _RULES:
        pairs.add(tuple(sorted(chance.sample(range(_CLASSES), 2))))
    rules = [f'never = "on(class{a}) && on(class{b})"' for a, b in sorted(pairs)]
    rules += [f"goal = 'on(class{g})'\nwhile = 'has(\"problem{g}\")'" for g in range(goals)]
    for n, rule in enumerate(rules):
        lines += ["[[component]]", f'name = "R{n}"', rule, f"cost = {chance.randint(2, 20)}"]
    spec, log = folder / "formulary.toml", folder / "formulary.jsonl"
    spec.write_text("\n".join(lines))
    events = [
        Event(f"p{patient}", activity, attributes, stamp(3_600 * SECOND * hour))
        for patient in range(patients)
        for hour, (activity, attributes) in enumerate(_stay(chance, classes, goals))
    ]
    log.write_bytes(b"\n".join(map(encode_event, events)))
    return spec, log


def _stay(chance: random.Random, classes: list[list[str]], goals: int) -> list[tuple[str, dict]]:
    """Nobody minds the advice, so some ten interactions stand at any time. Drugs keep changing."""
    story, drugs = [], []
    for goal in chance.sample(range(goals), min(goals, 3)):
        drugs.append(chance.choice(classes[goal]))
        story.append(("Diagnosis", {"problem": f"problem{goal}"}))
    drugs += [chance.choice(chance.choice(classes)) for _ in range(_DRUGS - len(drugs))]
    story += [("Start", {"drug": drug}) for drug in drugs]
    for _ in range(_CHANGES):
        story.append(("Stop", {"drug": drugs.pop(chance.randrange(len(drugs)))}))
        drugs.append(chance.choice(chance.choice(classes)))
        story.append(("Start", {"drug": drugs[-1]}))
    return story
