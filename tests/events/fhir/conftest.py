import json

import pytest

from spec_compiler.readers.specification import read_specification
from tests.cases import manifest
from tests.events.feeds import in_a_file, on_the_topic, published
from tests.events.fhir.resources import ENTRIES, STAYS


@pytest.fixture
def spec(write):
    def specification(fhir="", mode="continuous", more=""):
        rules = manifest({"mode": mode}, A={"formula": 'G !(Culture && grew == "pos")'})
        return read_specification(
            write("s.toml", f"{rules}\n[fhir]\n{fhir}{ENTRIES}{STAYS}\n{more}")
        )

    return specification


@pytest.fixture(params=["file", "published"])
def run(request, spec):
    def run_documents(*documents, **options):
        data, specification = "\n".join(map(json.dumps, documents)), spec(**options)
        if request.param == "file":
            return in_a_file(data, specification, lambda error: None)
        return on_the_topic(published(data, specification), specification.fhir)

    return run_documents
