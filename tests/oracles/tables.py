"""Automata as full tables over a finite list of concrete events."""

from functools import cache
from typing import NamedTuple

from hypothesis import assume

from tests.oracles import ltl

VERDICTS = [f"{a}_{b}" for a in ("temporarily", "permanently") for b in ("satisfied", "violated")]


class Table(NamedTuple):
    """State 0 is the initial one. `rows[state][i]` is the state after the i-th event."""

    rows: list[tuple[int, ...]]
    accepting: list[bool]

    def verdicts(self):
        futures = [reachable(state, self.rows.__getitem__) for state in range(len(self.rows))]
        return [
            ("permanently" if len({self.accepting[s] for s in future}) == 1 else "temporarily")
            + ("_satisfied" if accepting else "_violated")
            for future, accepting in zip(futures, self.accepting, strict=True)
        ]


def reachable(start, successors):
    found, pending = {start}, [start]
    while pending:
        new = set(successors(pending.pop())) - found
        found |= new
        pending += new
    return found


def tabulate(start, step, accepts, kinds):
    """The minimal table, by Moore's algorithm. `step` takes a state and an event's index.

    `kinds` has for each event all that `step` can see of it, so one of each kind is tried.
    """
    tried = {kind: i for i, kind in enumerate(kinds)}
    columns = list(map({kind: n for n, kind in enumerate(tried)}.get, kinds))
    states, numbers, rows = [start], {start: 0}, []
    for state in states:
        targets = [step(state, i) for i in tried.values()]
        for target in targets:
            if numbers.setdefault(target, len(states)) == len(states):
                states.append(target)
        assume(len(states) <= 120)  # brute force would take minutes
        rows.append([numbers[target] for target in targets])
    classes, count = [accepts(state) for state in states], 0
    while len(set(classes)) != count:
        count, names = len(set(classes)), {}
        signatures = [(c, *(classes[t] for t in row)) for c, row in zip(classes, rows, strict=True)]
        classes = [names.setdefault(signature, len(names)) for signature in signatures]
    members = [classes.index(each) for each in range(count)]
    return Table(
        [tuple(classes[rows[member][n]] for n in columns) for member in members],
        [accepts(states[member]) for member in members],
    )


def joined(tables):
    """Accepts what all of `tables` accept."""
    return tabulate(
        (0,) * len(tables),
        lambda states, i: tuple(t.rows[s][i] for t, s in zip(tables, states, strict=True)),
        lambda states: all(t.accepting[s] for t, s in zip(tables, states, strict=True)),
        list(zip(*(row for table in tables for row in table.rows), strict=True)),
    )


class FormulaRunner:
    """Reads a formula forwards by first reading it backwards.

    What holds at a position follows from its event and what holds at the next position. A state
    is the set of those next-position outcomes under which the whole formula is true. Parts go by
    their numbers.
    """

    def __init__(self, formula):
        self._formula = formula
        self._parts = ltl.subformulas(formula)
        self._atoms = {n: part for n, part in enumerate(self._parts) if part[0] in ltl.ATOMS}
        self._whole = len(self._parts) - 1
        self._operands = [
            () if part[0] in ltl.ATOMS else tuple(map(self._parts.index, part[1:]))
            for part in self._parts
        ]
        self._before = cache(self._true_before)
        self._step = cache(self._next_state)

    def start(self, events):
        readings = {self.reading(event) for event in events}
        self._outcomes = reachable(None, lambda after: {self._before(r, after) for r in readings})
        on_empty = {None} if ltl.holds(self._formula, []) else set()
        return frozenset(on_empty | {o for o in self._outcomes if o and self._whole in o})

    def step(self, state, event):
        return self._step(state, self.reading(event))

    def accepts(self, state):
        return None in state

    def reading(self, event):
        return frozenset(n for n, atom in self._atoms.items() if ltl.atom_holds(atom, event))

    def _next_state(self, state, reading):
        return frozenset(o for o in self._outcomes if self._before(reading, o) in state)

    def _true_before(self, reading, after):
        true = set(reading)
        for n, operands in enumerate(self._operands):
            if operands and _unfold(n, self._parts[n][0], operands, true, after):
                true.add(n)
        return frozenset(true)


def _unfold(part, kind, operands, now, after):
    first, last = operands[0] in now, operands[-1] in now
    carries_on = kind in ("WX", "G", "W", "R") if after is None else part in after
    match kind:
        case "X" | "WX":
            return carries_on if after is None else operands[0] in after
        case "F":
            return first or carries_on
        case "G":
            return first and carries_on
        case "U" | "W":
            return last or (first and carries_on)
        case "R":
            return last and (first or carries_on)
    return ltl.CONNECT[kind](*(operand in now for operand in operands))
