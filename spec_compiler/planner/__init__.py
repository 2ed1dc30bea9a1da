"""Exact answers about the product of all automata, without building it.

From the outside in: `clusters` finds the few automata that matter and splits them into
independent sets. For each set, `advice` asks `solver` for conflicts and options, which checks
guesses from `hitting_sets` against a `schedule`, which calls `search` on small products only.
"""
