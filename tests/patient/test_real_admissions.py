"""Real admissions, under a check for harmful advice that follows each patient by itself."""

import subprocess
import sys

from spec_compiler import load
from tests.cases import read, replayed


def test_no_advice_is_harmful_and_every_assessment_is_exact(corpus):
    folder = corpus / "workloads" / "mimic"
    spec, log = folder / "spec.toml", folder / "events.jsonl"
    assessments = replayed(load(spec), read(log))
    assert len({each.case_id for each in assessments}) > 100
    assert all(each.exact for each in assessments)
    lines = b"\n".join(each.to_json() for each in assessments)
    done = subprocess.run(
        [sys.executable, "-B", folder / "harms.py", spec, log], input=lines, capture_output=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
