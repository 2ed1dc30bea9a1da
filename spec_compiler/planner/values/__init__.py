"""Finds real values for advice that rests on related values, and so proves it."""
