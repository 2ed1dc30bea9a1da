"""Declare with time windows and related values, evaluated directly on a whole trace.

An event is `(activity, attributes, seconds)`.
"""

from typing import NamedTuple

from tests.oracles.declare import BINARY, UNARY


def _known(*values):
    return None not in values


def _numbers(*values):
    return all(isinstance(each, int | float) for each in values)


# On one event; `_` stands for its prefix.
OWN = {
    "": lambda e: True,
    "_.x > 0": lambda e: _numbers(e.get("x")) and e["x"] > 0,
    "_.x <= _.y": lambda e: _numbers(e.get("x"), e.get("y")) and e["x"] <= e["y"],
}

# On an activation and a target.
LINKS = {
    "": lambda a, t: True,
    "same x": lambda a, t: _known(a.get("x"), t.get("x")) and a["x"] == t["x"],
    "different x": lambda a, t: _known(a.get("x"), t.get("x")) and a["x"] != t["x"],
    "not same x": lambda a, t: not (_known(a.get("x"), t.get("x")) and a["x"] == t["x"]),
    "T.x > A.x": lambda a, t: _known(a.get("x"), t.get("x")) and t["x"] > a["x"],
    "A.x + 1 == T.y": lambda a, t: _known(a.get("x"), t.get("y")) and a["x"] + 1 == t["y"],
    "(A.x == 0 or T.x == 2)": lambda a, t: a.get("x") == 0 or t.get("x") == 2,
}

UNPAIRED = [*UNARY, "Choice", "Not Choice", "Exclusive Choice", "Not Exclusive Choice"]
PAIRED = [name for name in BINARY if name not in UNPAIRED]


class Rule(NamedTuple):
    template: str
    activities: tuple[str, str]
    conditions: tuple[str, str] = ("", "")
    """The activation's, then the target's."""
    link: str = ""
    window: tuple[int, int] | None = None
    starts_on: str | None = None

    def line(self):
        first, second = (c.replace("_", p) for c, p in zip(self.conditions, "AT", strict=True))
        window = "{},{},s".format(*self.window) if self.window else ""
        if self.template in UNARY:
            return f"{self.template}[{self.activities[0]}] |{first} |{window}"
        second = " and ".join(filter(None, (second, self.link)))
        return f"{self.template}[{', '.join(self.activities)}] |{first} |{second} |{window}"

    def holds(self, trace):
        if self.starts_on is not None:
            starts = [i for i, event in enumerate(trace) if event[0] == self.starts_on]
            return not starts or self._replace(starts_on=None).holds(trace[starts[0] :])
        turned = self.template.endswith("Precedence")
        conditions = self.conditions[::-1] if turned else self.conditions
        a, b = (
            [i for i, event in enumerate(trace) if event[0] == name and OWN[condition](event[1])]
            for name, condition in zip(self.activities, conditions, strict=True)
        )

        def near(i, j):
            distance = max(0, trace[max(i, j)][2] - trace[min(i, j)][2])
            return not self.window or self.window[0] <= distance <= self.window[1]

        def paired(i, j):
            activation, target = (j, i) if turned else (i, j)
            return near(i, j) and LINKS[self.link](trace[activation][1], trace[target][1])

        if self.template in PAIRED:
            return _pairs_hold(self.template, a, b, {(i, j) for i in a for j in b if paired(i, j)})
        a, b = ([i for i in positions if near(0, i)] for positions in (a, b))
        if self.template in UNARY:
            return UNARY[self.template](a, len(trace))
        return BINARY[self.template](a, b)


def _pairs_hold(template, a, b, pairs):
    if template.endswith("Succession"):
        halves = (template.replace("Succession", half) for half in ("Response", "Precedence"))
        return all(_pairs_hold(half, a, b, pairs) for half in halves)

    def each_a(fits):
        return set(a) == {i for i, j in pairs if fits(i, j)}

    def each_b(fits):
        return set(b) == {j for i, j in pairs if fits(i, j)}

    def no_pair(fits):
        return not any(fits(i, j) for i, j in pairs)

    def anywhere(_i, _j):
        return True

    match template:
        case "Responded Existence":
            return each_a(anywhere)
        case "Co-Existence":
            return each_a(anywhere) and each_b(anywhere)
        case "Not Responded Existence" | "Not Co-Existence":
            return not pairs
        case "Response":
            return each_a(lambda i, j: i <= j)
        case "Precedence":
            return each_b(lambda i, j: i <= j)
        case "Alternate Response":
            return each_a(lambda i, j: i < j and not any(i < k < j for k in a))
        case "Alternate Precedence":
            return each_b(lambda i, j: i <= j and not any(i <= k < j for k in b))
        case "Chain Response":
            return each_a(lambda i, j: j == i + 1)
        case "Chain Precedence":
            return each_b(lambda i, j: j == i + 1)
        case "Not Response" | "Not Precedence":
            return no_pair(lambda i, j: i < j)
        case "Not Chain Response" | "Not Chain Precedence":
            return no_pair(lambda i, j: j == i + 1)
        case "Not Alternate Response":
            return no_pair(lambda i, j: i < j < a[-1])
        case "Not Alternate Precedence":
            return no_pair(lambda i, j: b[0] < i < j)
    raise AssertionError(template)
