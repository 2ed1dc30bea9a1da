import pytest

from tests.continuous.cases import continuous
from tests.patient.cases import PATIENT


@pytest.fixture
def ward(monitor_of):
    def loaded(top=None, more="", **components):
        return monitor_of("s.toml", continuous(top, **components) + PATIENT + more)

    return loaded
