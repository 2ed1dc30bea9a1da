"""Clean cases, the same cases as a ward would chart them, and what has to come of both."""

from collections import Counter
from itertools import count

from msgspec.structs import replace

from spec_compiler import Event
from tests.cases import pnml
from tests.continuous.cases import continuous
from tests.tracking.cases import MINUTE, at, seconds_at

PATHWAY = pnml(("Triage", "start", "a"), ("Culture", "a", "b"), ("Antibiotics", "b", "end"))
UNTIMED = {
    "pathway": {"file": "pathway.pnml", "starts_on": "Triage", "cost": 2},
    "allergy": {
        "declare": "Not Response[Allergy, Antibiotics]",
        "stops_on": "Cleared",
        "cost": 50,
        "severity": "critical",
    },
    "order": {"declare": "Precedence[Culture, Antibiotics]", "cost": 3},
    "review": {"formula": "G(breached(allergy) -> F Review)", "cost": 4},
}
TIMED = UNTIMED | {
    "antibiotics": {"declare": "Response[Triage, Antibiotics] | | |0,1,h", "cost": 20},
    "potassium": {"declare": "Response[Potassium, ECG] |A.value > 6 | |0,2,h", "cost": 10},
    "gap": {"declare": "Not Response[Antibiotics, Antibiotics] | | |0,90,m", "cost": 7},
}
STATES = UNTIMED | {
    "high": {"never": "covered() && latest(Potassium, value, 3h) > 6", "cost": 9},
    "often": {"never": "Antibiotics && count(Antibiotics, 4h) > 2", "cost": 6},
    "recheck": {"every": "2h", "do": "Potassium", "while": "allergic()", "cost": 5},
    "rounds": {"every": "5h", "do": "Review", "overdue": False, "cost": 1},
    "cover": {"goal": "covered()", "within": "1h", "while": "latest(Potassium, value) < 5"},
}
"""Under these, states end and values grow old by time alone."""
_STATES = """
[states.allergic]
starts = "Allergy"
ends = "Cleared"
[states.covered]
starts = "Antibiotics"
lasts = "2h"
"""
ACTIVITIES = [
    "Triage",
    "Culture",
    "Antibiotics",
    "Allergy",
    "Cleared",
    "Potassium",
    "ECG",
    "Review",
]
BREACHES = ("violation", "deadline")


def write_ward(folder, components=TIMED, name="ward.toml"):
    (folder / "pathway.pnml").write_text(PATHWAY)
    (folder / name).write_text(continuous(**components) + _STATES * (components is STATES))
    return folder / name


def charted(random, case_id, length, *, ties=True, ends=True):
    """The clean log, and its records with all their mistakes, in their order of arrival."""
    ids, seconds = (f"e{n}" for n in count()), count(1)

    def anything(time):
        fields = {"timestamp": at(time), "id": next(ids)}
        if random.random() < 0.06:
            override = {"component": random.choice(list(UNTIMED)), "reason": "agreed"}
            if random.random() < 0.8:
                override["until"] = at(time + random.randrange(1, 300) * MINUTE + 0.5)
            return Event(case_id, override=override, **fields)
        if random.random() < 0.03 and ends:
            return Event(case_id, end=True, **fields)
        activity = random.choice(ACTIVITIES)
        values = {"value": random.choice([4.1, 7.1])} if activity == "Potassium" else {}
        return Event(case_id, activity, values, **fields)

    times, time = [], 0
    for _ in range(length):
        times.append(time := time + random.choice([0 if ties else 5, 10, 10, 30, 60, 90]) * MINUTE)
    pairs, records = [], []
    for time in times:
        versions = [anything(time)]
        while random.random() < 0.2:  # a wrong time has a second of its own, so it never ties
            is_mistimed = times.count(time) == 1 and random.random() < 0.5
            wrong = time + is_mistimed * (random.randint(-200, 200) * MINUTE + next(seconds) / 100)
            versions.insert(0, anything(wrong))
        right = versions[-1]
        for number in range(1, len(versions)):
            versions[number] = replace(versions[number], replaces=versions[number - 1].id)
        pairs.append((right, versions[0]))
        records += versions
        if random.random() < 0.15:
            stray = anything(time + random.randint(-100, 100) * MINUTE)
            when = random.choice([None, stray.timestamp, at(time)])
            records += [stray, Event(case_id, retracts=stray.id, timestamp=when)]
        if random.random() < 0.1:
            records.append(random.choice(records))
    delay = random.choice([0, 3, 10, 1_000])
    places = [n + delay * random.random() * (random.random() < 0.4) for n in range(len(records))]
    records = [records[n] for n in sorted(range(len(records)), key=places.__getitem__)]
    pairs.sort(key=lambda pair: (seconds_at(pair[0].timestamp), records.index(pair[1])))
    return [right for right, _ in pairs], records


def under_several_ids(random, case_id, length):
    """Like `charted`, for a patient who has up to three cases until they are merged."""
    clean, records = charted(random, case_id, length, ties=False)
    names = [case_id, f"{case_id}-ed", f"{case_id}-lab"][: random.choice([2, 3])]
    records = [replace(each, case_id=random.choice(names)) for each in records]
    for number, name in enumerate(names[1:], 1):
        merge = Event(name, merge_into=random.choice(names[:number]))
        records.insert(random.randint(0, len(records)), merge)
    return clean, records


def horizon(records):
    """In seconds. No clock can have gone further."""
    return max(seconds_at(each.timestamp) for each in records if each.timestamp) + 1


def standing(assessments):
    """The breaches raised less those withdrawn. Nothing that stands is raised again."""
    alerts, others = {}, set()
    for alert in (alert for each in assessments for alert in each["alerts"]):
        if alert["kind"] == "withdrawn":
            assert alerts.pop(alert["key"])["components"] == alert["components"]
        elif alert["kind"] in BREACHES:
            assert alerts.setdefault(alert["key"], alert) is alert
        elif alert["kind"] != "due_soon":  # a deadline that went and came back is due again
            assert alert["key"] not in others
            others.add(alert["key"])
    return Counter((a["kind"], *a["components"], a.get("due")) for a in alerts.values())


def findings(assessment):
    """All that it says of the case, as opposed to its own event."""
    own = ("id", "activity", "timestamp", "alerts", "warnings", "revised", "done_late")
    return {name: value for name, value in assessment.items() if name not in own}
