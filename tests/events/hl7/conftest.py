import pytest

from spec_compiler.readers.specification import read_specification
from tests.cases import manifest
from tests.events.feeds import in_a_file, on_the_topic, published
from tests.events.hl7.messages import ENTRIES, EVENTS


@pytest.fixture
def spec(write):
    def specification(keys="", top=None, entries=ENTRIES):
        rules = manifest({"mode": "continuous", **(top or {})}, A="Init[Admission]")
        return read_specification(write("s.toml", f"{rules}\n[hl7]\n{EVENTS}\n{keys}{entries}"))

    return specification


@pytest.fixture(params=["file", "published"])
def run(request, spec):
    """Each message is sent again at the end, which must change nothing."""

    def run_messages(*messages, **options):
        specification = spec(**options)
        data = b"".join(each if isinstance(each, bytes) else each.encode() for each in messages * 2)
        if request.param == "published":
            return on_the_topic(published(data, specification), hl7=specification.hl7)
        errors = []
        result = in_a_file(data, specification, errors.append)
        return result._replace(problems=[*result.problems, *map(str, errors)])

    return run_messages
