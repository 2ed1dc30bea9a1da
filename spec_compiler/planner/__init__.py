"""Exact answers about all continuations of a case, without building the product of its parts.

From the outside in: `outlook` is the one door. `clusters` finds the few parts that matter and
splits them into independent sets, and `dispatch` passes each to `advice`, through `timed` if it has
windows and `values` if it relates values. `advice` asks `solver` for conflicts and options, which
checks guesses from `hitting_sets` against a `schedule`, which calls `search` on small products.
"""
