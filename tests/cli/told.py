"""Whether a reader of a report learns all the advice that the JSON has, and only once."""

from collections import defaultdict
from datetime import datetime

TITLES = {"recommended": ["Do now", "Do next"], "avoid": ["Avoid", "Banned"], "banned": ["Banned"]}


def by_case(records):
    stories = defaultdict(list)
    for record in records:
        stories[record["case_id"]].append(record)
    return stories


def _words(entry, descriptions):
    times = [entry[name] for name in ("due", "not_before", "until") if name in entry]
    return [
        entry["activity"] or "unrelated activity",
        entry["when"] or "",
        f"would be {entry['cost_best']}" if "cost_best" in entry else "",
        *(f"{datetime.fromisoformat(time):%Y-%m-%d %H:%M}" for time in times),
        *(descriptions.get(name, name) for name in entry.get("because", ())),
    ]


def assert_told(story, rows, descriptions):
    """`rows` has, for each record, the title and text of each line of advice under it."""
    before = {}
    assert any(rows)
    for record, lines in zip(story, rows, strict=True):
        for field, titles in TITLES.items():
            for entry in record.get(field, ()):
                if entry not in before.get(field, ()):
                    words = _words(entry, descriptions)
                    found = [
                        t for title, t in lines if title in titles and all(w in t for w in words)
                    ]
                    assert found, (entry, lines)
        is_same = all(record.get(field) == before.get(field) for field in TITLES)
        if is_same and all(e["activity"] != record["activity"] for e in record["recommended"]):
            assert lines == []
        before = record
