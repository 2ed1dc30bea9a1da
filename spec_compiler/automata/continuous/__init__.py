"""Continuous mode: how each part goes on after a breach, and how a case moves with them.

The planner is not concerned. For each memory a part gives a state of an automaton that knows no
forgiveness, so to plan is still to look for a continuation without a breach.
"""
