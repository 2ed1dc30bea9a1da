"""Short ways to write specifications and run cases."""

import io
import json
import os
import shutil
from pathlib import Path

import pytest

from spec_compiler import Event
from worker.events.logs import mapped, read_log
from worker.events.options import LogOptions

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "examples" / "comorbidity"
SEPSIS = ROOT / "examples" / "sepsis"
SEPSIS_TRACE = ROOT / "tests" / "sepsis_trace.toml"


def cannot_run(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def program(name):
    return shutil.which(name) or cannot_run(f"needs {name}")


def manifest(top=None, **components):
    """Each component is a dict of its keys, or a line of Declare. The cost is 1 unless given."""
    lines = [f"{key} = {json.dumps(value)}" for key, value in (top or {}).items()]
    for name, keys in components.items():
        given = {"declare": keys} if isinstance(keys, str) else keys
        lines.append("[[component]]")
        lines += [f"{k} = {json.dumps(v)}" for k, v in {"name": name, "cost": 1, **given}.items()]
    return "\n".join(lines)


def continuous(**components):
    return manifest({"mode": "continuous"}, **components)


def continuous_example():
    """The paper's example in continuous mode, with a deadline that is often missed."""
    text = (EXAMPLE / "spec.toml").read_text().replace('file = "', f'file = "{EXAMPLE}/')
    result = "Response[Helicobacter pylori test, Helicobacter pylori result] | | |0,30,m"
    review = manifest(review={"declare": result, "severity": "critical"})
    return f'mode = "continuous"\n{text.partition("[fhir]")[0]}\n{review}'


def pnml(*transitions, variables="", end="end"):
    """A net from `start` to `end`. A transition is `(label, from, to, attributes, children)`."""
    places = dict.fromkeys(p for each in transitions for p in f"{each[1]} {each[2]}".split())
    marks = {"start": '<initialMarking tokens="1"/>', end: '<finalMarking tokens="1"/>'}
    xml = [f'<place id="{place}">{marks.get(place, "")}</place>' for place in places]
    for i, (label, sources, targets, *extras) in enumerate(transitions):
        attributes, children = (*extras, "", "")[:2]
        xml.append(
            f'<transition id="t{i}" {attributes}><name><text>{label}</text></name>{children}'
            "</transition>"
            + "".join(f'<arc source="{place}" target="t{i}"/>' for place in sources.split())
            + "".join(f'<arc source="t{i}" target="{place}"/>' for place in targets.split())
        )
    return "\n".join(["<pnml><net>", *xml, f"<variables>{variables}</variables></net></pnml>"])


def variable(name, kind, more=""):
    return f'<variable type="{kind}" {more}><name>{name}</name></variable>'


def writes(*names):
    return "".join(f"<writeVariable>{name}</writeVariable>" for name in names)


def read(data, notes=None, mapping=None, **options):
    """The events of a log, given as a path or as its content. Notes are added to `notes`."""
    data = data.read_bytes() if isinstance(data, Path) else data
    stream = io.BufferedReader(io.BytesIO(data.encode() if isinstance(data, str) else data))
    note = ([] if notes is None else notes).append
    return list(mapped(read_log(stream, "log", LogOptions(**options), note), mapping, note))


def run(monitor, trace, *, close=False):
    """The assessments of one case. An event is an activity, or one with its attributes."""
    events = [Event("case", *((each,) if isinstance(each, str) else each)) for each in trace]
    return replayed(monitor, events + [Event("case", end=True)] * close)


def replayed(monitor, events):
    states, assessments = {}, []
    for event in events:
        states[event.case_id], new = monitor.step(states.get(event.case_id), event)
        assessments += new
    return assessments


def accepts(monitor, trace):
    return run(monitor, trace, close=True)[-1].verdict == "permanently_satisfied"
