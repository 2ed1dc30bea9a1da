"""Every field of an assessment, read off the explicit product by its definition."""

from functools import cache
from itertools import combinations, product

from tests.oracles import ltl
from tests.oracles.nets import VALUES, Net
from tests.oracles.tables import VERDICTS, FormulaRunner, joined, reachable, tabulate

LOST = "permanently_violated"
CALLING = "temporarily_violated"


class ExplicitProduct:
    """A state has, for each component, the state of its own table and those of its parts."""

    def __init__(self, specification, unplanned=()):
        self.events = [
            (activity, {name: v for name, v in zip(VALUES, values, strict=True) if v is not None})
            for activity in (None, *specification.activities())
            for values in product(*((None, *each) for each in VALUES.values()))
        ]
        carried = set().union(*(each.carried() for each in specification.components))
        self.complete = [
            i
            for i, (activity, attributes) in enumerate(self.events)
            if all(name in attributes for owner, name in carried if owner == activity)
        ]
        self.plannable = [i for i in self.complete if self.events[i][0] not in unplanned]
        ends_on = specification.ends_on
        self.last = {i for i, e in enumerate(self.events) if ends_on and ltl.meets(ends_on, e)}
        self.costs = {each.name: each.cost for each in specification.components}
        self.parts, self.tables, self.colours = {}, {}, {}
        for component in specification.components:
            name = component.name
            models = [component.model] if isinstance(component.model, Net) else component.formulas()
            self.parts[name] = [self._table(model, component.starts_on) for model in models]
            self.tables[name] = joined(self.parts[name])
            self.colours[name] = self.tables[name].verdicts()
        self.start = (0,) * len(self.tables)
        self.achievable = cache(self._achievable)
        self._successors = cache(self._distinct_successors)

    def _table(self, model, starts_on):
        watched = None
        if isinstance(model, Net):
            runner, start = model, model.start()
        else:
            watched = next((a[2] for a in ltl.subformulas(model) if a[0] == "verdict"), None)
            runner = FormulaRunner(model)
            start = runner.start([(a, d | {watched: v}) for a, d in self.events for v in VERDICTS])

        readings = [runner.reading((a, d | {watched: None})) for a, d in self.events]
        starting = [starts_on and ltl.meets(starts_on, event) for event in self.events]
        watched_rows = self.tables[watched].rows if watched else ()

        def step(state, i):
            own, other = state
            activity, attributes = self.events[i]
            if watched:
                other = watched_rows[other][i]
                attributes = attributes | {watched: self.colours[watched][other]}
            if own == "waiting" and not starting[i]:
                return own, other
            return runner.step(start if own == "waiting" else own, (activity, attributes)), other

        return tabulate(
            ("waiting" if starts_on else start, 0),
            step,
            lambda state: state[0] == "waiting" or runner.accepts(state[0]),
            list(zip(readings, starting, *watched_rows, strict=True)),
        )

    def index(self, activity, attributes):
        """The listed event that no test can tell from this one."""
        plain = {}
        if "x" in attributes:
            x = attributes["x"]
            plain["x"] = 0 if x < 1 else 4 if x > 3 else x if x in (1, 3) else 2
        if "y" in attributes:
            plain["y"] = attributes["y"] if attributes["y"] in ("p", "q") else "z"
        known = any(activity == name for name, _ in self.events)
        return self.events.index((activity if known else None, plain))

    def step(self, state, i):
        return tuple(t.rows[s][i] for t, s in zip(self.tables.values(), state, strict=True))

    def verdicts(self, state):
        return {name: self.colours[name][s] for name, s in zip(self.tables, state, strict=True)}

    def satisfied(self, state):
        return frozenset(n for n, v in self.verdicts(state).items() if v.endswith("_satisfied"))

    def cost(self, kept):
        return sum(cost for name, cost in self.costs.items() if name not in kept)

    def _distinct_successors(self, situation):
        state, ended = situation
        rows = [table.rows[own] for table, own in zip(self.tables.values(), state, strict=True)]
        after = list(zip(*rows, strict=True))
        return set() if ended else {(after[i], i in self.last) for i in self.plannable}

    def _achievable(self, state, ended=False):
        """The sets of components that some continuation satisfies."""
        return {self.satisfied(each) for each, _ in reachable((state, ended), self._successors)}

    def can_meet(self, components, state, ended=False):
        return any(kept >= set(components) for kept in self.achievable(state, ended))

    def cost_best(self, state, ended=False):
        return min(map(self.cost, self.achievable(state, ended)))

    def verdict(self, state):
        local = set(self.verdicts(state).values())
        if not self.can_meet(self.costs, state):
            return LOST
        if local == {"permanently_satisfied"}:
            return "permanently_satisfied"
        return CALLING if CALLING in local else "temporarily_satisfied"

    def conflicts(self, state, ended=False):
        alive = sorted(name for name, verdict in self.verdicts(state).items() if verdict != LOST)
        return sorted(
            list(subset)
            for size in range(1, len(alive) + 1)
            for subset in combinations(alive, size)
            if not self.can_meet(subset, state, ended)
            and all(self.can_meet(fewer, state, ended) for fewer in combinations(subset, size - 1))
        )

    def options(self, state):
        """Pairs of a cost and what is given up, cheapest first; the empty option included."""
        sets = self.achievable(state)
        largest = [kept for kept in sets if not any(kept < other for other in sets)]
        options = [(self.cost(kept), sorted(set(self.costs) - kept)) for kept in largest]
        return sorted(options, key=lambda option: (option[0], len(option[1]), option[1]))

    def advice(self, state, history):
        """The events to recommend with whom each serves, and to avoid with the cost after each."""
        best = self.cost_best(state)
        cheapest = [set(self.costs) - set(o) for cost, o in self.options(state) if cost == best]
        violated = [name for name, verdict in self.verdicts(state).items() if verdict == CALLING]
        rows = {
            name: [(_run(part, history), part) for part in self.parts[name]] for name in violated
        }
        recommended, avoid = {}, {}
        for i in self.plannable:
            after, ended = self.step(state, i), i in self.last
            callers = {
                name
                for name in violated
                if any(part.rows[s][i] != s for s, part in rows[name])
                and self.verdicts(after)[name] != LOST
            }
            if served := {
                name
                for kept in cheapest
                for name in callers & kept
                if self.can_meet(kept, after, ended)
                and any(self._helps(part, s, i) for s, part in rows[name] if not part.accepting[s])
            }:
                recommended[i] = served
            if callers and self.cost_best(after, ended) > best:
                avoid[i] = self.cost_best(after, ended)
        return recommended, avoid

    def _helps(self, part, state, i):
        pairs = reachable(
            (state, part.rows[state][i]),
            lambda pair: {(part.rows[pair[0]][j], part.rows[pair[1]][j]) for j in self.plannable},
        )
        return any(part.accepting[new] and not part.accepting[old] for old, new in pairs)

    def victims(self, state, i):
        """The components that the event violates, and those of the conflicts that it brings."""
        after = self.step(state, i)
        was, now = self.verdicts(state), self.verdicts(after)
        new = [c for c in self.conflicts(after, i in self.last) if c not in self.conflicts(state)]
        return {name for name in now if now[name] == LOST != was[name]}.union(*new)

    def needed_values(self, history, i):
        """Pairs of a component and an absent attribute on which its next state depends."""
        activity, given = self.events[i]
        alike = [
            j
            for j, e in enumerate(self.events)
            if e[0] == activity and given.items() <= e[1].items()
        ]
        needed = set()
        for name, parts in self.parts.items():
            for part in parts:
                state = _run(part, history)
                row = part.rows[state]
                unnamed = [row[j] for j, event in enumerate(self.events) if event[0] is None]
                named = [row[j] for j, event in enumerate(self.events) if event[0] == activity]
                if named == unnamed and row[i] == state:
                    continue
                for j, k in combinations(alike, 2):
                    differing = {
                        v for v in VALUES if self.events[j][1].get(v) != self.events[k][1].get(v)
                    }
                    if len(differing) == 1 and row[j] != row[k]:
                        needed.add((name, differing.pop()))
        return needed


def _run(table, history):
    state = 0
    for i in history:
        state = table.rows[state][i]
    return state
