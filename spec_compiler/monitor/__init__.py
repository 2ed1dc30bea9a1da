"""Follows cases: a state and an event in, a new state and assessments out."""
