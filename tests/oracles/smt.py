"""The continuations of a timed history under Declare rules, as a problem for z3.

Rules are those of `timed`, without conditions. Times and windows are whole microseconds. A
continuation fills the first few of a bounded number of slots. Terms are SMT-LIB text, which is many
times faster to build than z3's objects, or Python's own values where the history settles them.
"""

from itertools import combinations

import z3

from tests.oracles.timed import PAIRED


def neg(term):
    return not term if isinstance(term, bool) else f"(not {term})"


def every(terms):
    terms = [term for term in terms if term is not True]
    return False not in terms and (not terms or f"(and {' '.join(terms)})")


def some(terms):
    terms = [term for term in terms if term is not False]
    return True in terms or (bool(terms) and f"(or {' '.join(terms)})")


def _at_least(count, terms):
    return some(every(chosen) for chosen in combinations(terms, count))


def _text(term):
    return str(term).lower() if isinstance(term, bool) else term


class Continuations:
    """Of `history`, with at most `bound` events, from `now` on.

    `rules` are by name. With `loose`, each distance that is still open may lie inside or outside
    each window as is needed, which takes time out of the problem.
    """

    def __init__(self, rules, history, now, bound, loose=False):
        self._history, self._loose = history, loose
        self._activities = sorted({name for rule in rules.values() for name in rule.activities})
        self._positions = range(len(history) + bound)
        self.slots = self._positions[len(history) :]
        self._flags = set()
        facts, earlier = [], now
        for i in self.slots:
            named = [self.is_(i, name) for name in self._activities]
            facts += [neg(every(pair)) for pair in combinations(named, 2)]
            facts.append(some([self.filled(i), neg(some(named))]))
            facts.append(some([self.filled(i - 1), neg(self.filled(i))]))
            facts.append(f"(<= {earlier} {self.time(i)})")
            earlier = self.time(i)
        facts += [f"(= {self.met(name)} {_text(self._holds(rules[name]))})" for name in rules]
        self._solver = z3.SimpleSolver()
        self._solver.from_string(
            "".join(f"(declare-const {flag} Bool)" for flag in sorted(self._flags))
            + "".join(f"(declare-const {self.time(i)} Int)" for i in self.slots)
            + f"(assert {every(facts)})"
        )

    def can(self, *terms):
        """Whether all the terms hold of some continuation."""
        return self._model(terms) is not None

    def find(self, *terms):
        """The events of such a continuation, or `None`."""
        if (model := self._model(terms)) is None:
            return None
        values = {each.name(): model[each] for each in model}
        true = {name for name, value in values.items() if z3.is_true(value)}
        return [
            (
                next((name for name in self._activities if self.is_(i, name) in true), None),
                {},
                values[self.time(i)].as_long(),
            )
            for i in self.slots
            if self.filled(i) in true
        ]

    def met(self, name):
        return self._flag(f"met.{name}")

    def meets(self, names):
        return every(map(self.met, names))

    def filled(self, i):
        if i not in self.slots:
            return i < len(self._history)
        return self._flag(f"filled.{i}")

    def is_(self, i, activity):
        """An `activity` that no rule names, or `None`, stands for all of those."""
        if i not in self.slots:
            return i < len(self._history) and self._history[i][0] == activity
        if activity in self._activities:
            return self._flag(f"is.{i}.{activity}")
        return every([self.filled(i), *(neg(self.is_(i, name)) for name in self._activities)])

    def time(self, i):
        return f"time.{i}" if i in self.slots else self._history[i][2]

    def next_is(self, activity, time):
        first = self.slots[0]
        return every([self.is_(first, activity), f"(= {self.time(first)} {time})"])

    def waits_until(self, time):
        return f"(>= {self.time(self.slots[0])} {time})"

    def first(self, activity, relation, time):
        """The continuation has the activity, and the time of the first stands in that relation."""
        found = [self.is_(i, activity) for i in self.slots]
        return some(
            every([found[n], neg(some(found[:n])), f"({relation} {self.time(i)} {time})"])
            for n, i in enumerate(self.slots)
        )

    def _model(self, terms):
        self._solver.push()
        self._solver.from_string(f"(assert {_text(every(terms))})")
        result = self._solver.check()
        assert result != z3.unknown
        model = self._solver.model() if result == z3.sat else None
        self._solver.pop()
        return model

    def _flag(self, name):
        self._flags.add(name)
        return name

    def _near(self, rule, i, j):
        if rule.window is None:
            return True
        (low, high), (i, j) = rule.window, sorted((i, j))
        if i == j:
            return low == 0
        if j not in self.slots:
            return low <= self.time(j) - self.time(i) <= high
        if self._loose:
            return self._flag(f"near.{id(rule)}.{i}.{j}")
        return f"(<= {low} (- {self.time(j)} {self.time(i)}) {high})"

    def _holds(self, rule):
        a, b = ([self.is_(i, name) for i in self._positions] for name in rule.activities)
        if rule.template in PAIRED:
            return self._pairs_hold(rule, rule.template, a, b)
        a, b = ([every([x, self._near(rule, 0, i)]) for i, x in enumerate(xs)] for xs in (a, b))
        name = rule.template.rstrip("0123456789")
        count = int(rule.template.removeprefix(name) or 1)
        match name.removeprefix("Not "):
            case "Init":
                term = a[0]
            case "End":
                term = some(every([x, neg(self.filled(i + 1))]) for i, x in enumerate(a))
            case "Existence":
                term = _at_least(count, a)
            case "Absence":
                term = neg(_at_least(count, a))
            case "Exactly":
                term = every([_at_least(count, a), neg(_at_least(count + 1, a))])
            case "Choice":
                term = some(a + b)
            case "Exclusive Choice":
                term = every([some(a + b), neg(every([some(a), some(b)]))])
        return neg(term) if name.startswith("Not ") else term

    def _pairs_hold(self, rule, template, a, b):
        if template.endswith("Succession"):
            halves = (template.replace("Succession", half) for half in ("Response", "Precedence"))
            return every(self._pairs_hold(rule, half, a, b) for half in halves)

        def partnered(own, other, fits):
            """For each position: it holds one of `own`; and one of `other` is its partner."""
            for i, x in enumerate(own):
                if x is not False:
                    pairs = (
                        every([y, fits(i, j), self._near(rule, i, j)]) for j, y in enumerate(other)
                    )
                    yield x, some(pairs)

        def each(own, other, fits=lambda _i, _j: True):
            return every(some([neg(x), found]) for x, found in partnered(own, other, fits))

        def never(fits=lambda _i, _j: True):
            return neg(some(map(every, partnered(a, b, fits))))

        match template:
            case "Responded Existence":
                return each(a, b)
            case "Co-Existence":
                return every([each(a, b), each(b, a)])
            case "Response":
                return each(a, b, lambda i, j: i <= j)
            case "Precedence":
                return each(b, a, lambda j, i: i <= j)
            case "Alternate Response":
                return each(a, b, lambda i, j: i < j and neg(some(a[i + 1 : j])))
            case "Alternate Precedence":
                return each(b, a, lambda j, i: i <= j and neg(some(b[i:j])))
            case "Chain Response":
                return each(a, b, lambda i, j: j == i + 1)
            case "Chain Precedence":
                return each(b, a, lambda j, i: j == i + 1)
            case "Not Responded Existence" | "Not Co-Existence":
                return never()
            case "Not Response" | "Not Precedence":
                return never(lambda i, j: i < j)
            case "Not Chain Response" | "Not Chain Precedence":
                return never(lambda i, j: j == i + 1)
            case "Not Alternate Response":
                return never(lambda i, j: i < j and some(a[j + 1 :]))
            case "Not Alternate Precedence":
                return never(lambda i, j: i < j and some(b[:i]))
        raise AssertionError(template)


def feasible_sets(space, names):
    """Each set of the rules that some continuation meets together."""
    found = set()
    for size in range(len(names), -1, -1):
        for chosen in map(frozenset, combinations(names, size)):
            if any(chosen < larger for larger in found) or space.can(space.meets(sorted(chosen))):
                found.add(chosen)
    return found


def deadlines(rule, history, activity):
    """Of each duty that the history left open and that `activity` meets."""
    if rule.window is None or rule.holds(history):
        return []
    (low, high), template = rule.window, rule.template
    if template not in PAIRED:
        targets = rule.activities if "Choice" in template else rule.activities[:1]
        return [history[0][2] + high] if activity in targets else []
    if template.startswith("Not ") or template.endswith("Precedence"):
        return []
    either_order = template.endswith("Existence")
    found = []
    for own, other in [rule.activities, rule.activities[::-1]][: 1 + (template == "Co-Existence")]:
        for i, (name, _, time) in enumerate(history):
            partners = history if either_order else history[i:]
            if (name, other) == (own, activity) and not any(
                partner == other and low <= abs(then - time) <= high
                for partner, _, then in partners
            ):
                found.append(time + high)
    return found
