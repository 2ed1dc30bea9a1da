"""A ward's classes and states, and short ways to chart under them."""

import json

from tests.continuous.cases import continuous

PATIENT = """
[classes]
nsaid = ["ibuprofen", "naproxen"]
anticoagulant = ["Warfarin", "apixaban"]
analgesic = { classes = ["nsaid"], members = ["paracetamol"] }

[states.on]
key = "drug"
starts = "Start"
ends = "Stop"
"""
BLEEDING = {"never": "on(nsaid) && on(anticoagulant)", "cost": 15}


def start(hours, drug):
    return hours, "Start", {"drug": drug}


def stop(hours, drug):
    return hours, "Stop", {"drug": drug}


def formulary(size):
    """One of the drugs m0, m1, … is needed. They are listed last first, and w forbids 30."""
    classes = "".join(f'c{n} = ["m{n}", "other{n}"]\n' for n in range(30))
    rules = {f"R{n}": {"never": f'on("w") && on(c{n})'} for n in range(30)}
    text = continuous(need={"goal": "on(big)"}, keep={"goal": 'on("w")'}, **rules)
    big = json.dumps([f"m{n}" for n in reversed(range(size))])
    return text + PATIENT.replace("[classes]", f"[classes]\nbig = {big}\n{classes}")


def listed(entries):
    return [(each.activity, each.when) for each in entries]
