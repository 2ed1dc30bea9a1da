"""The conditions of advice."""

from spec_compiler import Event

SPEC = """
mode = "continuous"
unplanned = ["Gout"]
classes.relief = ["colchicine", "naproxen"]
states.on = { key = "drug", starts = "Start", ends = "Stop" }
states.gout.starts = "Gout"
component = [
  { name = "gout", goal = "on(relief)", while = "gout()", cost = 2 },
  { name = "dose", never = 'Start && drug == "digoxin" && mg > 100', cost = 1 },
  { name = "old", never = 'Start && drug == "naproxen" && age > 80', cost = 1 },
  { name = "wait", declare = "Not Response[Start, Start] |A.drug is 1 |T.drug is 2 |0,48,h", cost = 1 },
]
"""  # noqa: E501


def test_advice_is_worded_when_some_of_its_events_lack_a_value(monitor_of):
    monitor = monitor_of("spec.toml", SPEC)
    _, (assessment,) = monitor.step(None, Event("p", "Gout", timestamp="2026-03-10T08:00:00Z"))
    assert [each.because for each in assessment.recommended] == [("gout",)]
