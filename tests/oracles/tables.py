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


def tabulate(start, step, accepts, events):
    """The minimal table, by Moore's algorithm. `step` takes a state and an event's index."""
    states, numbers, rows = [start], {start: 0}, []
    for state in states:
        targets = [step(state, i) for i in range(len(events))]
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
        [tuple(classes[target] for target in rows[member]) for member in members],
        [accepts(states[member]) for member in members],
    )


def joined(tables, events):
    """Accepts what all of `tables` accept."""
    return tabulate(
        (0,) * len(tables),
        lambda states, i: tuple(t.rows[s][i] for t, s in zip(tables, states, strict=True)),
        lambda states: all(t.accepting[s] for t, s in zip(tables, states, strict=True)),
        events,
    )


class FormulaRunner:
    """Reads a formula forwards by first reading it backwards.

    What holds at a position follows from its event and what holds at the next position. A state
    is the set of those next-position outcomes under which the whole formula is true.
    """

    def __init__(self, formula):
        self._formula = formula
        self._parts = ltl.subformulas(formula)
        self._atoms = [part for part in self._parts if part[0] in ltl.ATOMS]
        self._before = cache(self._true_before)
        self._step = cache(self._next_state)

    def start(self, events):
        readings = {self._reading(event) for event in events}
        self._outcomes = reachable(None, lambda after: {self._before(r, after) for r in readings})
        on_empty = {None} if ltl.holds(self._formula, []) else set()
        return frozenset(on_empty | {o for o in self._outcomes if o and self._formula in o})

    def step(self, state, event):
        return self._step(state, self._reading(event))

    def accepts(self, state):
        return None in state

    def _reading(self, event):
        return frozenset(atom for atom in self._atoms if ltl.atom_holds(atom, event))

    def _next_state(self, state, reading):
        return frozenset(o for o in self._outcomes if self._before(reading, o) in state)

    def _true_before(self, reading, after):
        true = set(reading)
        for part in self._parts:
            if part[0] not in ltl.ATOMS and _unfold(part, true, after):
                true.add(part)
        return frozenset(true)


def _unfold(formula, now, after):
    kind, first, last = formula[0], formula[1] in now, formula[-1] in now
    carries_on = kind in ("WX", "G", "W", "R") if after is None else formula in after
    match kind:
        case "X" | "WX":
            return carries_on if after is None else formula[1] in after
        case "F":
            return first or carries_on
        case "G":
            return first and carries_on
        case "U" | "W":
            return last or (first and carries_on)
        case "R":
            return last and (first or carries_on)
    return ltl.CONNECT[kind](*(operand in now for operand in formula[1:]))
