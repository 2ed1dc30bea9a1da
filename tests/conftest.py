import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

from spec_compiler import load

pytest.register_assert_rewrite(
    "tests.patient.comparison",
    "tests.stream.traffic",
    "tests.stream.ward",
    "tests.brokers.deployment",
)
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("GUIDEWATCH_EXAMPLES", "250")),
    suppress_health_check=list(HealthCheck),
    # Shrinking a failure against a brute-force oracle can take many minutes.
    phases=[Phase.generate] + [Phase.shrink] * ("GUIDEWATCH_SHRINK" in os.environ),
)
settings.load_profile("seeded")
gc.set_threshold(
    100_000, 20, 20
)  # as the commands do; by default it is for ever walking the caches


@pytest.fixture(scope="session")
def corpus():
    """The folder that holds `corpus/`, `workloads/` and `expected/`."""
    if not (folder := os.environ.get("GUIDEWATCH_CORPUS")):
        pytest.skip("GUIDEWATCH_CORPUS is not set")
    path = Path(folder).resolve()
    return path if (path / "corpus").is_dir() else path.parent


@pytest.fixture
def write(tmp_path):
    """Writes a file in the test's folder, and returns its path."""

    def write_file(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def monitor_of(write):
    """Loads a specification from one file's name and content."""
    return lambda name, content, **options: load(write(name, content), **options)
