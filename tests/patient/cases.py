"""A ward's classes and states, and short ways to chart under them."""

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


def listed(entries):
    return [(each.activity, each.when) for each in entries]
