"""Continuations with times: exact advice for a cluster that has time windows."""
