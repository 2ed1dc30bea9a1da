"""Writes specifications of known shapes, returning each one's manifest, and logs for them."""

import json
import random
from collections.abc import Iterator
from pathlib import Path
from xml.sax.saxutils import quoteattr

Step = tuple[str, str, str, str]
"""A label, the place before, the place after, and a guard. A primed variable is written."""


def write_net(path: Path, steps: list[Step]) -> str:
    places = dict.fromkeys(place for step in steps for place in step[1:3])
    marks = {"start": '<initialMarking tokens="1"/>', "end": '<finalMarking tokens="1"/>'}
    xml = [f'<place id="{place}">{marks.get(place, "")}</place>' for place in places]
    xml += [
        f'<transition id="t{i}" guard={quoteattr(guard)}><name><text>{label}</text></name>'
        f'</transition><arc source="{before}" target="t{i}"/><arc source="t{i}" target="{after}"/>'
        for i, (label, before, after, guard) in enumerate(steps)
    ]
    path.write_text("\n".join(["<pnml><net>", *xml, "</net></pnml>"]))
    return path.name


def write_manifest(folder: Path, components: list[dict[str, object]]) -> Path:
    tables = [
        "[[component]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in each.items())
        for each in components
    ]
    (folder / "spec.toml").write_text("\n".join(tables))
    return folder / "spec.toml"


def hospital(folder: Path, guidelines: int = 60, rules: int = 600) -> Path:
    """Guidelines that start on a diagnosis and choose among three drugs, and bans between drugs."""
    return write_manifest(folder, _hospital(folder, guidelines, rules))


def chained(folder: Path, links: int = 100) -> Path:
    """The hospital, in which one guideline's drug can call for another's."""
    chance, components = random.Random(6), _hospital(folder, 60, 600)
    for n in range(links):
        rule = f"Response[{_two_drugs(chance, 60)}]"
        components.append({"name": f"F{n}", "cost": chance.randint(2, 6), "declare": rule})
    return write_manifest(folder, components)


def ward(folder: Path, *, windows: bool, binding: int = 0) -> Path:
    """The hospital with 120 follow-ups. With `windows` they and a quarter of the bans are timed.

    `binding` more rules set deadlines on the very drugs that are banned, so that time decides.
    """
    chance, components = random.Random(7), _hospital(folder, 60, 600)

    def window(*hours: int) -> str:
        return f" | | |0,{chance.choice(hours)},h" * windows

    for ban in components[60::4]:
        ban["declare"] = f"Not Response[{_two_drugs(chance, 60)}]{window(12, 24, 48)}"
    for n in range(120):
        drug = f"drug{chance.randrange(60)}{chance.choice('abc')}"
        rule = f"Response[{drug}, panel{chance.randrange(10)}]{window(6, 24, 72)}"
        components.append({"name": f"F{n}", "cost": chance.randint(2, 6), "declare": rule})
    for n in range(binding):
        g = chance.randrange(60)
        pair = _two_drugs(chance, 60) if n % 2 else f"diagnosis{g}, drug{g}a"
        rule = f"Response[{pair}]{window(12, 24)}"
        components.append({"name": f"D{n}", "cost": 9, "declare": rule})
    return write_manifest(folder, components)


def _two_drugs(chance: random.Random, guidelines: int) -> str:
    return ", ".join(f"drug{g}{chance.choice('abc')}" for g in chance.sample(range(guidelines), 2))


def _hospital(folder: Path, guidelines: int, rules: int) -> list[dict[str, object]]:
    chance = random.Random(1)
    components: list[dict[str, object]] = []
    for g in range(guidelines):
        steps = [
            (f"diagnosis{g}", "start", "due", ""),
            (f"test{g}", "due", "tested", f"lab{g}' >= 0"),
            (f"drug{g}a", "tested", "treated", f"lab{g} < 6"),
            (f"drug{g}b", "tested", "treated", f"lab{g} >= 4 && lab{g} < 8"),
            (f"drug{g}c", "tested", "treated", f"lab{g} >= 8"),
            (f"review{g}", "treated", "reviewed", ""),
            (f"repeat{g}", "reviewed", "due", ""),
            (f"done{g}", "reviewed", "end", ""),
        ]
        file = write_net(folder / f"G{g}.pnml", steps)
        cost = chance.randint(3, 20)
        components.append({"name": f"G{g}", "cost": cost, "file": file, "starts_on": steps[0][0]})
    for r in range(rules):
        drugs = _two_drugs(chance, guidelines)
        rule = f"{chance.choice(['Not Co-Existence', 'Not Succession'])}[{drugs}]"
        components.append({"name": f"I{r}", "cost": chance.randint(5, 30), "declare": rule})
    return components


def _intervention(n: int, start: str, end: str) -> list[Step]:
    kinds = {"mechanical": "device", "anticoagulant": "warfarin", "thrombolytic": "lysis"}
    decision = " || ".join(f'type{n}\' == "{kind}"' for kind in kinds)
    return [(f"decide{n}", start, f"decided{n}", decision)] + [
        (f"{therapy}{n}", f"decided{n}", end, f'type{n} == "{kind}"')
        for kind, therapy in kinds.items()
    ]


def _ulcer(n: int, start: str, end: str) -> list[Step]:
    return [
        (f"test{n}", start, f"tested{n}", ""),
        (f"result{n}", f"tested{n}", f"known{n}", f'r{n}\' == "positive" || r{n}\' == "negative"'),
        (f"amoxicillin{n}", f"known{n}", f"treated{n}", f'r{n} == "positive"'),
        (f"antacid{n}", f"known{n}", f"treated{n}", f'r{n} == "negative"'),
        (f"evaluate{n}", f"treated{n}", end, ""),
    ]


def ladder(folder: Path, guidelines: int = 40) -> Path:
    """Guidelines that are all active, with a ban between neighbours: one connected web."""
    chance = random.Random(2)
    components: list[dict[str, object]] = []
    for g in range(guidelines):
        file = write_net(folder / f"V{g}.pnml", _intervention(g, "start", "end"))
        components.append({"name": f"V{g}", "cost": chance.randint(3, 12), "file": file})
        if g:
            rule = f"Not Co-Existence[warfarin{g - 1}, warfarin{g}]"
            components.append({"name": f"B{g}", "cost": chance.randint(5, 15), "declare": rule})
    return write_manifest(folder, components)


def long_guidelines(folder: Path, rounds: int = 7, *, shared: bool = False) -> Path:
    """Two guidelines repeated in sequence, and one file with a ban for each round.

    With `shared`, each round of both also ends in one activity that they have in common.
    """
    places = ["start", *(f"round{n}" for n in range(1, rounds)), "end"]
    components: list[dict[str, object]] = []
    for name, cost, fragment in (("PU", 10, _ulcer), ("VT", 5, _intervention)):
        steps = []
        for n in range(rounds):
            steps += fragment(n, places[n], f"joint{n}" if shared else places[n + 1])
            steps += [(f"conference{n}", f"joint{n}", places[n + 1], "")] * shared
        file = write_net(folder / f"{name}.pnml", steps)
        components.append({"name": name, "cost": cost, "file": file})
    bans = [f"Not Co-Existence[amoxicillin{n}, warfarin{n}]" for n in range(rounds)]
    (folder / "bans.decl").write_text("\n".join(bans))
    return write_manifest(folder, [*components, {"name": "C", "cost": 15, "file": "bans.decl"}])


def declare_model(folder: Path, constraints: int, activities: int) -> Path:
    """A file of random constraints that one trace, each activity once and in order, satisfies."""
    chance = random.Random(3)
    templates = ["Response", "Precedence", "Choice", "Alternate Response", "Responded Existence"]
    lines = [f"activity step{n}" for n in range(activities)]
    for _ in range(constraints):
        a, b = sorted(chance.sample(range(activities), 2))
        shapes = [f"{template}[step{a}, step{b}] | | |" for template in templates]
        shapes += [f"{template}[step{a}] | |" for template in ("Existence", "Absence2", "Exactly1")]
        lines.append(chance.choice([*shapes, f"Not Response[step{b}, step{a}] | | |"]))
    (folder / "model.decl").write_text("\n".join(lines))
    return write_manifest(folder, [{"name": "model", "cost": 1, "file": "model.decl"}])


def linked_rules(folder: Path, rules: int = 100, activities: int = 33) -> Path:
    """Rules of order, each a component, that each activity once and in order satisfies."""
    chance = random.Random(8)
    shapes = [
        "Response[step{0}, step{1}]",
        "Precedence[step{0}, step{1}]",
        "Not Response[step{1}, step{0}]",
    ]
    lines: set[str] = set()
    while len(lines) < rules:
        lines.add(chance.choice(shapes).format(*sorted(chance.sample(range(activities), 2))))
    return _of_rules(folder, sorted(lines))


def restless(folder: Path) -> Path:
    """In continuous mode: a guideline, a deadline, a window and a ban, all on five activities."""
    steps = [("step0", "start", "a", ""), ("step1", "a", "b", ""), ("step2", "b", "end", "")]
    rules = ["Response[step3, step4] | | |0,1,h", "Not Response[step3, step3] | | |0,3,h"]
    rules += ["Not Co-Existence[step1, step2]", "Alternate Precedence[step0, step4]"]
    components: list[dict[str, object]] = [{"declare": rule} for rule in rules]
    components.append({"file": write_net(folder / "G.pnml", steps), "starts_on": "step0"})
    spec = write_manifest(
        folder, [{"name": f"R{n}", "cost": 1, **c} for n, c in enumerate(components)]
    )
    spec.write_text(f'mode = "continuous"\n{spec.read_text()}')
    return spec


def orders(folder: Path) -> Path:
    given = "Response[Order, Give] | |same drug and T.dose <= A.dose |0,6,h"
    return _of_rules(folder, [given, "Not Response[Order, Countersign] | |same user |"])


def same_drug(folder: Path) -> Path:
    return _of_rules(
        folder, [f"{t}[Order, Give] | |same drug |" for t in ("Response", "Precedence")]
    )


def _of_rules(folder: Path, rules: list[str]) -> Path:
    return write_manifest(
        folder, [{"name": f"R{n}", "cost": 1, "declare": rule} for n, rule in enumerate(rules)]
    )


def _stories(cases: int) -> Iterator[tuple[int, list[tuple[str, str]]]]:
    """For `declare_model`: 16 steps in order, but with some left out and some repeated anywhere."""
    chance = random.Random(4)
    for case in range(cases):
        steps = [step for step in range(16) if chance.random() < 0.8]
        for step in chance.choices(range(16), k=2):
            steps.insert(chance.randrange(len(steps)), step)
        yield (
            case,
            [(f"step{n}", f"2026-01-01T08:{minute:02}:00Z") for minute, n in enumerate(steps)],
        )


def xes_log(path: Path, cases: int) -> None:
    xml = []
    for case, story in _stories(cases):
        xml.append(f'<trace><string key="concept:name" value="{case}"/>')
        xml += [
            f'<event><string key="concept:name" value="{activity}"/>'
            f'<date key="time:timestamp" value="{time}"/></event>'
            for activity, time in story
        ]
        xml.append("</trace>")
    path.write_text("\n".join(["<log>", *xml, "</log>"]))


def csv_log(path: Path, cases: int) -> None:
    rows = [f"{case},{name},{time}" for case, story in _stories(cases) for name, time in story]
    path.write_text("\n".join(["case,activity,time", *rows]))


def many_attributes(folder: Path, attributes: int = 25) -> Path:
    """One activity, whose flags a net stores and reads together, and each of which has a rule."""
    flags = [f"flag{n}" for n in range(attributes)]
    raised = " || ".join(f"{flag} == true" for flag in flags)
    steps = [
        (
            "register",
            "start",
            "known",
            " && ".join(f"({f}' == true || {f}' == false)" for f in flags),
        ),
        ("admit", "known", "end", raised),
        ("discharge", "known", "end", f"!({raised})"),
    ]
    components: list[dict[str, object]] = [
        {"name": "triage", "cost": 50, "file": write_net(folder / "triage.pnml", steps)}
    ]
    for flag in flags:
        rule = f"Response[register, treat_{flag}] |A.{flag} is true"
        components.append({"name": flag, "cost": 2, "declare": rule})
    return write_manifest(folder, components)


def pigeonholes(folder: Path, holes: int) -> Path:
    """One more patient than beds: impossible, and hard to prove so."""
    components: list[dict[str, object]] = []
    for p in range(holes + 1):
        beds = " || ".join(f"p{p}_bed{h}" for h in range(holes))
        components.append(
            {"name": f"p{p}", "cost": 1, "formula": f"F ({beds})", "starts_on": "full"}
        )
    for h in range(holes):
        anyone = " || ".join(f"p{p}_bed{h}" for p in range(holes + 1))
        once = f"G (({anyone}) -> WX G !({anyone}))"
        components.append({"name": f"bed{h}", "cost": 1, "formula": once})
    components += [
        {"name": "needs", "cost": 2, "declare": "Response[ill, drug]"},
        {"name": "allergy", "cost": 3, "declare": "Not Co-Existence[allergic, drug]"},
    ]
    return write_manifest(folder, components)
