"""A short way to chart one case. Times are in hours."""

from spec_compiler import Event
from tests.tracking.cases import HOUR, at, moment

ANTIBIOTICS = {"declare": "Response[Triage, Antibiotics] | | |0,1,h", "cost": 20}
POTASSIUM = {"declare": "Response[Potassium, ECG] |A.value > 6 | |0,1,h", "cost": 10}
ALLERGY = {"declare": "Not Response[Allergy, Amoxicillin]", "cost": 50}


def record(case_id, hours, activity=None, attributes=None, **fields):
    timestamp = None if hours is None else at(hours * HOUR)
    return Event(case_id, activity, attributes or {}, timestamp, **fields)


class Case:
    def __init__(self, monitor):
        self.monitor, self.state = monitor, None

    def step(self, *given, **fields):
        state, assessments = self.monitor.step(self.state, record("p", *given, **fields))
        self.state = self.monitor.unpack(self.monitor.pack(state))
        return assessments

    def chart(self, *given, **fields):
        """The one assessment."""
        (assessment,) = self.step(*given, **fields)
        assert self.monitor.latest(self.state, "p") == assessment
        return assessment

    def wait(self, hours):
        self.state, assessments = self.monitor.advance(self.state, "p", moment(hours * HOUR))
        return assessments
