"""Breaches of Declare in continuous mode, evaluated directly on a whole trace.

A breach is `("event", position)`, `("deadline", seconds)` or `("close",)`.
"""

import math
import re

from tests.oracles.timed import LINKS, OWN, PAIRED

CLOSE = ("close",)


def breaches(rule, trace, *, overdue=True):
    """The case closes at the time of its last event."""
    turned = rule.template.endswith("Precedence")
    conditions = rule.conditions[::-1] if turned else rule.conditions
    a, b = (
        [i for i, event in enumerate(trace) if event[0] == name and OWN[condition](event[1])]
        for name, condition in zip(rule.activities, conditions, strict=True)
    )
    judge = _Judge(rule, trace, overdue, turned)
    return set((judge.pairs if rule.template in PAIRED else judge.counts)(rule.template, a, b))


class _Judge:
    def __init__(self, rule, trace, overdue, turned):
        self.rule, self.trace, self.overdue, self.turned = rule, trace, overdue, turned
        self.times = [time for _, _, time in trace]
        self.least, self.most = rule.window or (0, math.inf)

    def linked(self, i, j):
        """`i` is the first argument and `j` the second."""
        activation, target = (j, i) if self.turned else (i, j)
        return i != j and LINKS[self.rule.link](self.trace[activation][1], self.trace[target][1])

    def near(self, i, j):
        return self.least <= abs(self.times[j] - self.times[i]) <= self.most

    def paired(self, i, j):
        return self.linked(i, j) and self.near(i, j)

    def unanswered(self, i, answers, end=None):
        """`end` is the event that takes its last chance. Late, any of `answers` will do."""
        due = self.times[i] + self.most
        if end is not None and self.times[end] <= due:
            yield "event", end
        elif self.times[-1] <= due:
            yield CLOSE
        else:
            yield "deadline", due
            if self.overdue and not any(self.times[j] > due for j in answers):
                yield CLOSE

    def pairs(self, template, a, b):
        if template.endswith("Succession"):
            for half in ("Response", "Precedence"):
                yield from self.pairs(template.replace("Succession", half), a, b)
            return
        pairs = {(i, j) for i in a for j in b if self.paired(i, j)}
        ahead = {(i, j) for i, j in pairs if i < j}
        following = range(len(self.trace))
        match template:
            case "Response" | "Alternate Response" | "Chain Response":
                enders = {"R": (), "A": a, "C": following}[template[0]]
                for i in a:
                    end = next((k for k in enders if k > i), None)
                    if not any((i, j) in ahead and (end is None or j <= end) for j in b):
                        yield from self.unanswered(i, [j for j in b if self.linked(i, j)], end)
            case "Responded Existence" | "Co-Existence":
                for i in set(a) - {i for i, _ in pairs}:
                    yield from self.unanswered(i, [j for j in b if self.linked(i, j)])
                for j in set(b) - {j for _, j in pairs} if template == "Co-Existence" else ():
                    yield from self.unanswered(j, [i for i in a if self.linked(i, j)])
            case "Precedence" | "Alternate Precedence" | "Chain Precedence":
                enders = {"P": (), "A": b, "C": following}[template[0]]
                for j in b:
                    start = max([k for k in enders if k < j], default=0)
                    if not any((i, j) in ahead and i >= start for i in a):
                        yield "event", j
            case "Not Responded Existence" | "Not Co-Existence":
                yield from (("event", max(pair)) for pair in pairs)
            case "Not Response" | "Not Precedence":
                yield from (("event", j) for _, j in ahead)
            case "Not Chain Response" | "Not Chain Precedence":
                yield from (("event", j) for i, j in ahead if j == i + 1)
            case "Not Alternate Response":
                yield from (("event", k) for k in a for _, j in ahead if j < k)
            case "Not Alternate Precedence":
                yield from (("event", j) for i, j in ahead if b[0] < i)
            case _:
                raise AssertionError(template)

    def counts(self, template, a, b):
        name, digits = re.fullmatch(r"(\D+)(\d*)", template).groups()
        count, last = int(digits or 1), len(self.trace) - 1
        x, y = ([i for i in each if self.near(0, i)] for each in (a, b))
        missing, answers = 0, a
        match name:
            case "Existence":
                missing = count - len(x)
            case "Absence":
                yield from (("event", i) for i in x[count - 1 :])
            case "Exactly":
                yield from (("event", i) for i in x[count:])
                missing = count - len(x)
            case "Init":
                yield from [("event", 0)] * (0 not in x)
            case "End":
                inside = [i for i in range(last + 1) if self.times[i] <= self.times[0] + self.most]
                if inside[-1] in x:
                    yield from [("event", inside[-1] + 1)] * (inside[-1] < last)
                missing = int(inside[-1] not in x)
            case "Choice":
                missing, answers = int(not (x or y)), sorted({*a, *b})
            case "Not Choice":
                yield from (("event", i) for i in x + y)
            case "Exclusive Choice":
                both = max(x[0], y[0]) if x and y else math.inf
                yield from (("event", i) for i in x + y if i >= both)
                missing, answers = int(not (x or y)), sorted({*a} ^ {*b})
            case "Not Exclusive Choice":
                missing, answers = int(bool(x) != bool(y)), b if x else a
        if missing > 0:
            late = [j for j in answers if self.times[j] > self.times[0] + self.most]
            yield from self.unanswered(0, late[missing - 1 :])
