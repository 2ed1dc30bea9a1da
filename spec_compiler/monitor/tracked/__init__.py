"""Assessing cases under a specification that has trackers.

The planner answers for the relaxed automata. `rehearsal` then plays its answers through on real
times and values, and `advice` adds those to them. What does not play through is not exact.
"""
