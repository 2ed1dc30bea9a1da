"""A small ward whose rules can be met in more than one way."""

SEDATION = """
mode = "continuous"
unplanned = ["Sepsis"]
classes.opioid = ["morphine", "oxycodone"]
classes.statin = ["atorvastatin", "pravastatin", "simvastatin"]
states.on = { key = "drug", starts = "Start", ends = "Stop" }

[[component]]
name = "breathing"
never = 'on(opioid) && on("lorazepam")'
cost = 30

[[component]]
name = "duplicate"
never = "count(on(statin)) >= 2"
cost = 5

[[component]]
name = "stomach"
never = 'on("naproxen") && !on("omeprazole")'
cost = 5

[[component]]
name = "hour"
when = "Sepsis"
do = "Antibiotic"
within = "1h"
cost = 50
severity = "critical"
"""
